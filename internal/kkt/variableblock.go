package kkt

import (
	"math"

	"dopt/internal/geometry"
	"dopt/internal/tolerance"
)

// variableBlock is a matrix cone whose rows of A are a scaled permutation of some
// variables, as for the constraint Z ⪰ 0. Once scaled, its entries are ±1.
type variableBlock struct {
	geometry.Block
	index  int       // among the split's blocks
	cols   []int32   // the variable in each of its rows
	signs  []float64 // and its entry
	pinned int       // the number of its pinned directions
}

// findVariableBlocks lists such cones and scales their variables to suit. It does
// so for every elimination, so that all share one notion of least squares.
func (s *System) findVariableBlocks() {
	var taken []bool
	for k, b := range s.Split.Blocks {
		if taken == nil {
			taken = s.arena.Flags(s.A.N)
		}
		dim := b.Basis.Dim()
		if dim > s.A.N || s.A.Stored(b.Offset) != 1 {
			continue
		}
		v := variableBlock{Block: b, index: k, cols: s.arena.Indices(dim)[:0], signs: s.arena.Get(dim)[:0]}
		if !s.claim(&v, taken) {
			for _, j := range v.cols {
				taken[j] = false
			}
			continue
		}
		for i, j := range v.cols {
			s.Col[j] = 1 / math.Abs(s.Row[b.Offset]*v.signs[i])
			v.signs[i] = math.Copysign(1, v.signs[i])
		}
		for v.pinned < b.Active && s.Split.D[b.First+v.pinned] == 0 {
			v.pinned++
		}
		s.blocks = append(s.blocks, v)
	}
}

// claim fills in v's variables and entries, and reports whether they qualify: P
// must be a multiple of the identity in the cone's own coordinates.
func (s *System) claim(v *variableBlock, taken []bool) bool {
	first := 0.0
	for i := range v.Basis.Dim() {
		idx, val := s.A.Row(v.Offset + i)
		if len(idx) != 1 || taken[idx[0]] || s.coupled(int(idx[0])) {
			return false
		}
		if s.P != nil {
			curvature := s.P.Diagonal[idx[0]] / (val[0] * val[0])
			if i == 0 {
				first = curvature
			}
			if math.Abs(curvature-first) > tolerance.EqualCurvature*first {
				return false
			}
		}
		taken[idx[0]] = true
		v.cols, v.signs = append(v.cols, idx[0]), append(v.signs, val[0])
	}
	return true
}
