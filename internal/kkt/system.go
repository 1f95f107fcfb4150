// Package kkt factors and solves the reduced system
//
//	[ P   AᵀTᵀ ] [dx]   [   r₁ ]
//	[ TA   −D  ] [ λ] = [ T·r₂ ],   dy = Tᵀλ,
//
// where T and D come from the cones. Call its matrix, once scaled, K. It is often
// singular, so an elimination factors M = K + Δ, with Δ = δ·diag(I, −I), and an
// iteration against K itself finds the least-squares solution of least norm.
package kkt

import (
	"sync"

	"gonum.org/v1/gonum/floats"

	"dopt/internal/geometry"
	"dopt/internal/host/memory"
	"dopt/internal/linalg/dense"
	"dopt/internal/linalg/matrix"
)

// Scale takes a problem to one with entries near 1: x = Col∘x̂, ŝ = Row∘s, and
// the objective is multiplied by Cost, so that ŷ = Cost·y/Row.
type Scale struct {
	Col, Row []float64
	Cost     float64
}

// Model is what the system is made from. The split is that of the scaled point.
type Model struct {
	A     *matrix.Rows
	P     *matrix.Symmetric // nil if there is none
	Split *geometry.Split
	Scale
	// Groups are the ranges of rows that share a scale: cones of several rows.
	Groups [][2]int
	// Rigid marks the rows that never limit a move: equalities, which always
	// hold, and rows with an infinite bound.
	Rigid []bool
	// Uncertainty is the relative error in the split.
	Uncertainty float64
	// RoundingA and RoundingP are the relative uncertainty of the entries of A and P, beyond that of float64.
	RoundingA, RoundingP float64
	// splitRow and splitCol are the scale in which the split was made, if that has been left.
	splitRow, splitCol []float64
}

// Env is what one call may use.
type Env struct {
	Backend     dense.Backend
	Method      Method
	Workers     int
	MemoryLimit int64
	Cancelled   func() bool
}

// Stopped reports whether the call was cancelled.
func (e Env) Stopped() bool { return e.Cancelled != nil && e.Cancelled() }

// elimination is one way to factor M.
type elimination interface {
	// schedule lists the regularisations to try, in order.
	schedule() []regularisation
	// factor may be called again with another regularisation.
	factor(r regularisation, env Env) error
	// solve sets z = M⁻¹z. It may be called concurrently.
	solve(z []float64, env Env)
	// release recycles the buffers, after which the elimination can be set up anew.
	release()
}

// System is a reduced system and its factors. Its solves may run concurrently.
//
// It holds the model's split, and reads the rest of the model, until the next Refactor
// or Release. Every other buffer is its own.
type System struct {
	Method Method
	// PrimalUnique and DualUnique say that K has no null vector in dx, and in λ.
	PrimalUnique, DualUnique bool
	// InverseNorm estimates the Frobenius norm of K's inverse, or of its pseudo-inverse.
	InverseNorm float64
	// Dropped is the relative size of the images of the directions that the solves treat as null, if
	// the data's uncertainty does not explain it, and else 0.
	Dropped float64
	// RoundedRows says that some active rows are dependent only within the rounding of a coarse A.
	RoundedRows bool

	operator
	given          Model // as it was before this system scaled it
	elim           elimination
	regularisation regularisation
	gapless        bool    // K has no spectral gap, so solves go through the filter
	rounded        bool    // what is treated as null is so within the rounding of coarse data
	rowAngle       float64 // between the nearly parallel rows that are dropped, or 0
	accuracy       float64 // the relative residual that solves aim for
	// The rows and columns where degenerate inequalities make a kink.
	degenerateRows, degenerateCols []int32

	*workspace
}

// workspace is what a System keeps from one model to the next: the sparse analysis, and
// room for lists. No result depends on what it held before.
type workspace struct {
	blocks []variableBlock
	// The eliminations, of which System.elim is one.
	byCondensing    condensed
	byConeVariables coneVariables
	bySparseLDL     sparseLDL
}

var systems = sync.Pool{New: func() any { return &System{workspace: new(workspace)} }}

func newSystem() *System { return systems.Get().(*System) }

// Factor chooses the elimination for a model, and factors it. Before Solve, the system needs Probe.
func Factor(m Model, env Env) (*System, error) {
	s := newSystem()
	err := s.Refactor(m, env)
	if err != nil {
		s.Release()
		return nil, err
	}
	return s, nil
}

// Refactor factors another model in place of the last. It keeps the sparse analysis
// unless the pattern has changed, and its result is that of Factor to the last bit.
// After an error the system is fit only for Refactor and Release.
func (s *System) Refactor(m Model, env Env) error {
	err := s.adopt(m, env)
	if err != nil {
		return err
	}
	return s.factorNext(env)
}

// adopt forgets the last model, scales the new one, and chooses its elimination. The
// choice is made anew since a dense elimination's size depends on how many rows are stiff.
func (s *System) adopt(m Model, env Env) error {
	m.Split.Hold()
	s.forget()
	s.Model, s.given = m, m
	s.equilibrate(env)
	s.findSupports()
	for _, b := range s.blocks {
		s.supports[b.index].variables = true
	}
	return s.choose(env)
}

// forget recycles all that depends on the model's values.
func (s *System) forget() {
	if s.elim != nil {
		s.elim.release()
	}
	s.operator.forget()
	s.blocks = emptied(s.blocks)
	*s = System{operator: s.operator, workspace: s.workspace}
}

// emptied returns a list with no items and the same room, which keeps nothing alive.
func emptied[T any](list []T) []T {
	clear(list)
	return list[:0]
}

// Release recycles the system, which must not be touched again.
func (s *System) Release() {
	s.forget()
	s.bySparseLDL.symbolic = nil
	systems.Put(s)
}

// apply sets dst = K·z.
func (s *System) apply(dst, z []float64, env Env) {
	if s.Method == Sparse && len(s.Split.Deflations) == 0 {
		s.bySparseLDL.product(dst, z)
		return
	}
	m, n := s.A.M, s.A.N
	x, y, ax := memory.Get(n), memory.Get(m), memory.Zeros(m)
	defer memory.Put(x, y, ax)
	floats.MulTo(x, z[:n], s.Col)
	s.Split.Out(y, z[n:])
	floats.Mul(y, s.Row)
	s.A.Products(ax, dst[:n], x, y, s.touched, env.Workers)
	if s.P != nil {
		floats.Scale(s.Cost, x)
		s.P.AddProduct(dst[:n], x, env.Workers)
	}
	floats.Mul(dst[:n], s.Col)
	floats.Mul(ax, s.Row)
	s.Split.In(dst[n:], ax)
	for r, d := range s.d {
		dst[n+r] -= d * z[n+r]
	}
}

// load sets z to the scaled right-hand side for r1 and r2.
func (s *System) load(z, r1, r2 []float64) {
	n := s.A.N
	floats.Scale(s.Cost, floats.MulTo(z[:n], r1, s.Col))
	if r2 == nil {
		clear(z[n:])
		return
	}
	scaled := memory.Get(len(r2))
	defer memory.Put(scaled)
	s.Split.In(z[n:], floats.MulTo(scaled, r2, s.Row))
}

// store sets dx and dy from the scaled solution z.
func (s *System) store(dx, dy, z []float64) {
	n := s.A.N
	floats.MulTo(dx, z[:n], s.Col)
	s.Split.Out(dy, z[n:])
	floats.Mul(dy, s.Row)
	floats.Scale(1/s.Cost, dy)
}

// Approximate is Solve with M in place of K: one cheap step. It needs no Probe,
// but is unbounded along the null space, if there is one.
func (s *System) Approximate(dx, dy, r1, r2 []float64, env Env) {
	z := memory.Get(s.order())
	defer memory.Put(z)
	s.load(z, r1, r2)
	s.elim.solve(z, env)
	s.store(dx, dy, z)
}
