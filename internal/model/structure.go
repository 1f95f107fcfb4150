// Package model holds a problem, its scale, and points with their residuals.
//
// A Structure is what follows from sizes, patterns and cones. It is never changed, and
// any number of problems share it. A Problem adds the values, and a Frame the scale.
// Whatever has a Release method owns pooled buffers, and must not be used after it.
package model

import (
	"slices"
	"sync/atomic"

	"dopt/cones"
	"dopt/internal/conic"
	"dopt/internal/fault"
	"dopt/internal/host/memory"
	"dopt/internal/kkt"
	"dopt/internal/linalg/matrix"
)

// maxSize bounds m + n, so that every index fits in 32 bits.
const maxSize = 1 << 30

// Names are what the caller calls the parts of a problem.
type Names struct{ A, B, C, P, X string }

// The names in a conic program, and in a nonlinear program's local model.
var (
	ConicNames     = &Names{"A", "b", "c", "P", "x"}
	NonlinearNames = &Names{"jacobian", "constraints", "z", "hessian", "z"}
)

// Input is a problem as the caller stores it. Nothing in it has been checked.
type Input struct {
	Names      *Names
	A, P       matrix.Input
	HasA, HasP bool
	B, C       []float64
	Cones      []cones.Cone
}

// Structure is a problem without its values.
type Structure struct {
	Names              *Names
	M, N               int
	APattern, PPattern *matrix.Pattern
	// HasP says that there is a P. If not, PPattern is dense, for the gradient in P.
	HasP bool
	// PAbove and PBelow say on which sides of its diagonal P is stored.
	PAbove, PBelow bool

	Cones []cones.Cone
	// Offsets holds each cone's first row, and M.
	Offsets []int
	// Groups are the rows of the cones that are not products of one-row cones.
	Groups [][2]int
	// Equality and Inequality mark the rows of the zero and the nonnegative cones.
	Equality, Inequality []bool

	// Leading marks the rows of those cones whose factors an automorphism is free to choose, such as
	// the diagonal of a matrix. The factors of the other rows follow from theirs.
	Leading []bool

	// ActiveSet holds what the active-set method works out from the structure, at its first use.
	ActiveSet atomic.Value
	// Engine holds what package engine does.
	Engine atomic.Value

	// patterns is never released: the collector frees a structure.
	patterns memory.Arena
}

// withCones returns the structure with other cones of the same sizes and kinds of row.
func (s *Structure) withCones(list []cones.Cone) *Structure {
	return &Structure{
		Names: s.Names, M: s.M, N: s.N, APattern: s.APattern, PPattern: s.PPattern, HasP: s.HasP, PAbove: s.PAbove, PBelow: s.PBelow,
		Cones: list, Offsets: s.Offsets, Groups: s.Groups, Equality: s.Equality, Inequality: s.Inequality,
		Leading: leadingRows(list, s.Offsets),
	}
}

// Nonlinear reports whether this is the local model of a nonlinear program.
func (s *Structure) Nonlinear() bool { return s.Names == NonlinearNames }

// Triangular reports whether P is stored as one of its triangles.
func (s *Structure) Triangular() bool { return s.PAbove != s.PBelow }

// A batch, or a training loop, passes one structure again and again. So the latest
// few are kept, unless they are so large that holding them would be felt.
var (
	recent     [4]atomic.Pointer[Structure]
	nextRecent atomic.Uint32
)

const largestKept = 1 << 22 // rows, variables and sparse entries

// Analyse checks everything about a problem but its values, and returns its structure.
func Analyse(in *Input, env kkt.Env) (*Structure, error) {
	if err := in.checkSizes(env); err != nil {
		return nil, err
	}
	for k := range recent {
		if s := recent[k].Load(); s != nil && s.describes(in) {
			return s, nil
		}
	}
	s := &Structure{Names: in.Names, M: len(in.B), N: len(in.C), HasP: in.HasP, Cones: slices.Clone(in.Cones)}
	if err := s.layOutCones(); err != nil {
		return nil, err
	}
	if err := s.readPatterns(in, env); err != nil {
		return nil, fault.Input("%v", err)
	}
	if s.M+s.N+len(in.A.RowIdx)+len(in.P.RowIdx) <= largestKept {
		recent[nextRecent.Add(1)%uint32(len(recent))].Store(s)
	}
	return s, nil
}

func (in *Input) checkSizes(env kkt.Env) error {
	m, n, name := len(in.B), len(in.C), in.Names
	switch {
	case n == 0:
		return fault.Input("%s is empty; the problem needs at least one variable", name.C)
	case m+n > maxSize:
		return fault.Input("%s and %s have %d entries together; the most is %d", name.B, name.C, m+n, maxSize)
	case !in.HasA && m > 0:
		return fault.Input("%s is missing; pass a %d by %d matrix", name.A, m, n)
	}
	return memory.Check("holding the problem", in.Bytes(), env.MemoryLimit)
}

// Bytes bounds the memory that holding the problem takes.
func (in *Input) Bytes() float64 {
	const bytesPerRow = 400
	return bytesPerRow*float64(len(in.B)+len(in.C)) + storedBytes(in.A) + storedBytes(in.P)
}

// storedBytes bounds the memory that storing a matrix takes.
func storedBytes(in matrix.Input) float64 {
	if in.Layout == matrix.CSC {
		return 24 * float64(len(in.Values))
	}
	return 10 * float64(len(in.Values))
}

func (s *Structure) describes(in *Input) bool {
	return s.Names == in.Names && s.HasP == in.HasP && s.M == len(in.B) && s.N == len(in.C) &&
		slices.Equal(s.Cones, in.Cones) && s.APattern.Describes(in.A) && (!in.HasP || s.PPattern.Describes(in.P))
}

func (s *Structure) layOutCones() error {
	s.Offsets = make([]int, len(s.Cones)+1)
	for k, cone := range s.Cones {
		if cone == nil {
			return fault.Input("cones[%d] is nil; use a constructor of the package cones", fault.Position(k))
		}
		if err := cone.Check(); err != nil {
			return fault.Input("cones[%d] (%v) is invalid: %v", fault.Position(k), cone, err)
		}
		s.Offsets[k+1] = s.Offsets[k] + cone.Dim()
	}
	if total := s.Offsets[len(s.Cones)]; total != s.M {
		return fault.Input("cones add up to %d rows, but %s and %s have %d; every row must belong to one cone, and a PSD cone of order k takes k(k+1)/2", total, s.Names.A, s.Names.B, s.M)
	}
	s.Leading = leadingRows(s.Cones, s.Offsets)
	s.Equality, s.Inequality = make([]bool, s.M), make([]bool, s.M)
	for k, cone := range s.Cones {
		lo, hi := s.Offsets[k], s.Offsets[k+1]
		product, ok := cone.(conic.Rowwise)
		if !ok {
			s.Groups = append(s.Groups, [2]int{lo, hi})
			continue
		}
		for i := lo; i < hi; i++ {
			s.Equality[i], s.Inequality[i] = product.Rowwise(), !product.Rowwise()
		}
	}
	return nil
}

func leadingRows(list []cones.Cone, offsets []int) []bool {
	leading := make([]bool, offsets[len(list)])
	for k, cone := range list {
		rows := leading[offsets[k]:offsets[k+1]]
		switch cone := cone.(type) {
		case conic.Rowwise:
		case conic.Tied:
			for i := range rows {
				rows[i] = true
			}
			cone.Ties(func(row, _ int, _ float64) { rows[row] = false })
		default:
			if len(rows) > 0 {
				rows[0] = true
			}
		}
	}
	return leading
}

func (s *Structure) readPatterns(in *Input, env kkt.Env) (err error) {
	s.APattern, err = in.A.Pattern(&s.patterns, env.Workers)
	if err != nil {
		return err
	}
	if !in.HasP {
		s.PPattern = matrix.DensePattern(s.N, s.N)
		return nil
	}
	s.PPattern, err = in.P.Pattern(&s.patterns, env.Workers)
	if err != nil {
		return err
	}
	s.PAbove, s.PBelow = true, true
	if in.P.Layout == matrix.CSC {
		s.PAbove, s.PBelow = s.PPattern.Sides(nil)
	}
	return nil
}

// Inward returns a point of each cone's relative interior.
func (s *Structure) Inward(arena *memory.Arena) []float64 {
	inward := arena.Get(s.M)
	for k, cone := range s.Cones {
		cone.Interior(inward[s.Offsets[k]:s.Offsets[k+1]])
	}
	return inward
}
