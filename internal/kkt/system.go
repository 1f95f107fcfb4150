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
	"errors"

	"gonum.org/v1/gonum/floats"

	"dopt/internal/geometry"
	"dopt/internal/host/memory"
	"dopt/internal/linalg/dense"
	"dopt/internal/linalg/matrix"
	"dopt/internal/linalg/sparse"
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
	// factor may be called again with another rung.
	factor(r rung, env Env) error
	// solve sets z = M⁻¹z. It may be called concurrently.
	solve(z []float64, env Env)
	release()
}

// rung is a choice of regularisation.
type rung struct {
	delta float64
	// gamma weighs the stiff rows in the dense eliminations.
	gamma float64
	// faithful forbids shortcuts that change M by as much as Δ. They are harmless
	// unless K is singular.
	faithful bool
}

// directRung has next to no regularisation. It is for regular systems that suit the
// null-space method.
var directRung = rung{1e-30, 1, false}

// System is a factored reduced system. Its solves may run concurrently.
type System struct {
	Method Method
	// PrimalUnique and DualUnique say that K has no null vector in dx, and in λ.
	PrimalUnique, DualUnique bool

	Model
	d        []float64     // D in the system's own scale
	touched  matrix.Subset // the rows of A that T reads
	blocks   []variableBlock
	elim     elimination
	symbolic *sparse.Symbolic // the last sparse analysis
	rung     rung
	blurred  bool    // whether solves go through the filter
	accuracy float64 // the relative residual that solves aim for
	// The rows and columns where degenerate inequalities make a kink.
	fragileRows, fragileCols []int32
	arena                    memory.Arena
}

// Analyse returns a system that is ready for Refactor. It chooses the elimination,
// and for a sparse one finds the pattern, the ordering and the shape of the factor.
func Analyse(m Model, env Env) (*System, error) {
	s := new(System)
	return s.unless(s.adopt(m, env))
}

// Factor is Analyse and Refactor in one pass. Before Solve, it needs Probe.
func Factor(m Model, env Env) (*System, error) {
	s := new(System)
	return s.unless(s.Refactor(m, env))
}

// unless returns the system, or releases it if there is an error.
func (s *System) unless(err error) (*System, error) {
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
	return s.climb(env)
}

// adopt forgets the last model, scales the new one, and chooses its elimination.
func (s *System) adopt(m Model, env Env) error {
	m.Split.Hold()
	s.forget()
	s.Model, s.DualUnique = m, false
	s.equilibrate(env)
	return s.choose(env)
}

// forget recycles all that depends on the model's values.
func (s *System) forget() {
	if s.elim != nil {
		s.elim.release()
	}
	s.arena.Release()
	if s.Split != nil {
		s.Split.Release()
	}
	*s = System{symbolic: s.symbolic, DualUnique: s.DualUnique}
}

// ladder lists the regularisations to try. δ = 1e-10 suits most problems. A larger
// one serves when rounding in the factors drowns Δ, as it does in a singular
// sparse system, where a pivot of size δ makes errors of size ε/δ.
func (s *System) ladder() []rung {
	switch s.Method {
	case Sparse:
		if s.elim.(*sparseLDL).firm {
			return []rung{{1e-12, 1, true}, {1e-9, 1, true}, {1e-7, 1, true}, {1e-5, 1, true}}
		}
		if s.P == nil { // every variable has such a pivot
			return []rung{{1e-8, 1, true}, {1e-7, 1, true}, {1e-5, 1, true}}
		}
		return []rung{{1e-10, 1, true}, {1e-7, 1, true}, {1e-5, 1, true}}
	case ConeVariables:
		return []rung{directRung, {1e-10, 1, false}, {1e-10, 1, true}, {1e-8, 1, true}, {1e-6, 1e3, true}}
	}
	return []rung{directRung, {1e-10, 1, true}, {1e-8, 1, true}, {1e-6, 1e3, true}}
}

var errTopRung = errors.New("no rung is left")

// climb factors at the next rung that allows it.
func (s *System) climb(env Env) error {
	err := errTopRung
	above := s.rung == rung{}
	for _, r := range s.ladder() {
		if !above {
			above = r == s.rung
			continue
		}
		if env.Stopped() {
			return ErrCancelled
		}
		s.rung = r
		err = s.elim.factor(r, env)
		if !errors.Is(err, ErrIndefinite) {
			break
		}
	}
	return err
}

// Release recycles the system, which must not be touched again.
func (s *System) Release() { s.forget() }

// order returns the order of K.
func (s *System) order() int { return s.A.N + len(s.d) }

// apply sets dst = K·z.
func (s *System) apply(dst, z []float64, env Env) {
	if e, ok := s.elim.(*sparseLDL); ok && len(s.Split.Deflations) == 0 {
		e.product(dst, z)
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
// but is wild along the null space, if there is one.
func (s *System) Approximate(dx, dy, r1, r2 []float64, env Env) {
	z := memory.Get(s.order())
	defer memory.Put(z)
	s.load(z, r1, r2)
	s.elim.solve(z, env)
	s.store(dx, dy, z)
}
