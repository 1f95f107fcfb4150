package kkt

import (
	"math"

	"gonum.org/v1/gonum/blas"
	"gonum.org/v1/gonum/floats"

	"dopt/internal/host/memory"
	"dopt/internal/linalg/dense"
	"dopt/internal/tolerance"
)

// saddle factors the dense system
//
//	Q₀z + Gᵀν = f,   Gz − diag(e)·ν = g
//
// by two Cholesky factorisations, which run near the speed of GEMM and need no
// pivoting. Soft rows are eliminated into Q = Q₀ + Σ gᵢgᵢᵀ/eᵢ. A stiff row, whose eᵢ is tiny, adds only
// γ·gᵢgᵢᵀ, which makes Q definite even where Q₀ is not, and the rest of its weight
// goes into the Schur complement. Both steps are exact.
type saddle struct {
	n        int
	e        []float64
	root     []float64 // the square root of each row's weight in Q
	g        []float64 // G, each row times its root
	diagonal []float64 // of Q₀, and added to q
	q        []float64 // the upper triangle of the rest of Q₀, then U with Q = UᵀU
	stiff    []int
	w        []float64 // the stiff rows of g, times U⁻¹
	schur    []float64
	direct   nullSpace // stands in for the factors if there is no q
	arena    memory.Arena
}

// saddleCost returns the flops and the bytes for so many unknowns and rows.
func saddleCost(unknowns, rows, stiff int) (flops, bytes float64) {
	n, m, p := float64(unknowns), float64(rows), float64(stiff)
	numbers := (m+n+p)*n + p*p
	return n*n*(m+n/3+p) + p*p*(n+p/3) + passCost*numbers, 8 * numbers
}

// reset prepares for new data: the caller then sets diagonal, adds to q, and fills g.
// Without regularisation there is no q.
func (s *saddle) reset(n int, e []float64, r regularisation) {
	s.release()
	s.n, s.e = n, s.arena.Clone(e)
	s.stiff = memory.Records[int](&s.arena, len(e))[:0]
	s.root, s.diagonal, s.g = s.arena.Get(len(e)), s.arena.Get(n), memory.Get(len(e)*n)
	if r != tolerance.Unregularised {
		s.q = s.arena.Zeros(n * n)
	}
	for i, ei := range e {
		if ei >= tolerance.StiffRow || r == tolerance.Unregularised && ei >= tolerance.NullSpaceStiffRow {
			s.root[i] = 1 / math.Sqrt(ei)
		} else {
			s.root[i], s.stiff = math.Sqrt(r.Gamma), append(s.stiff, i)
		}
	}
}

func (s *saddle) releaseRows() {
	memory.Put(s.g)
	s.g = nil
}

func (s *saddle) release() {
	s.releaseRows()
	s.arena.Release()
	*s = saddle{}
}

func (s *saddle) row(i int) []float64 { return s.g[i*s.n : (i+1)*s.n] }

// share returns the part of a stiff row's multiplier that is not in Q.
func (s *saddle) share(i int) float64 { return 1 - s.root[i]*s.root[i]*s.e[i] }

func (s *saddle) factor(env Env) error {
	flops, _ := saddleCost(s.n, len(s.e), len(s.stiff))
	env.Backend = dense.For(env.Backend, flops)
	if s.q == nil {
		return s.direct.factor(s, env)
	}
	be, n, p := env.Backend, s.n, len(s.stiff)
	for j, d := range s.diagonal {
		s.q[j*n+j] += d
	}
	s.w, s.schur = s.arena.Get(p*n), s.arena.Zeros(p*p)
	for k, i := range s.stiff {
		copy(s.w[k*n:], s.row(i))
		s.schur[k*p+k] = s.root[i] * s.root[i] * s.e[i] / s.share(i)
	}
	// Long products go in slices, so that a cancelled call stops soon.
	slice := max(1024, 1<<35/(n*n+1))
	for lo := 0; lo < len(s.e) && n > 0; lo += slice {
		be.Dsyrk(blas.Upper, blas.Trans, n, min(slice, len(s.e)-lo), 1, s.g[lo*n:], n, 1, s.q, n)
		if env.Stopped() {
			return ErrCancelled
		}
	}
	if !be.Dpotrf(blas.Upper, n, s.q, max(n, 1)) {
		return ErrIndefinite
	}
	if env.Stopped() {
		return ErrCancelled
	}
	if n > 0 && p > 0 {
		be.Dtrsm(blas.Right, blas.Upper, blas.NoTrans, blas.NonUnit, p, n, 1, s.q, n, s.w, n)
		be.Dsyrk(blas.Upper, blas.NoTrans, p, n, 1, s.w, n, 1, s.schur, p)
	}
	if !be.Dpotrf(blas.Upper, p, s.schur, max(p, 1)) {
		return ErrIndefinite
	}
	return nil
}

// solve replaces f by z and g by ν.
func (s *saddle) solve(f, g []float64, be dense.Backend) {
	n, m, p := s.n, len(g), len(s.stiff)
	if n == 0 {
		for i, e := range s.e {
			g[i] /= -e
		}
		return
	}
	floats.Mul(g, s.root)
	defer floats.Mul(g, s.root)
	if s.q == nil {
		s.direct.solve(f, g, be)
		return
	}
	if m > 0 {
		be.Dgemv(blas.Trans, m, n, 1, s.g, n, g, 1, 1, f, 1)
	}
	be.Dtrsv(blas.Upper, blas.Trans, blas.NonUnit, n, s.q, n, f, 1)
	nu := memory.Get(p)
	defer memory.Put(nu)
	if p > 0 {
		for k, i := range s.stiff {
			nu[k] = g[i]
		}
		be.Dgemv(blas.NoTrans, p, n, 1, s.w, n, f, 1, -1, nu, 1)
		be.Dtrsv(blas.Upper, blas.Trans, blas.NonUnit, p, s.schur, p, nu, 1)
		be.Dtrsv(blas.Upper, blas.NoTrans, blas.NonUnit, p, s.schur, p, nu, 1)
		be.Dgemv(blas.Trans, p, n, -1, s.w, n, nu, 1, 1, f, 1)
	}
	be.Dtrsv(blas.Upper, blas.NoTrans, blas.NonUnit, n, s.q, n, f, 1)
	if m > p {
		be.Dgemv(blas.NoTrans, m, n, 1, s.g, n, f, 1, -1, g, 1)
	}
	for k, i := range s.stiff {
		g[i] = nu[k] / s.share(i)
	}
}
