package kkt

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/blas"
	"gonum.org/v1/gonum/floats"

	"dopt/internal/host/memory"
	"dopt/internal/host/parallel"
	"dopt/internal/linalg/dense"
	"dopt/internal/linalg/simd"
	"dopt/internal/tolerance"
)

// nullSpace factors a saddle that has many stiff rows B in under half the flops, if
// it is regular, its Q₀ is diagonal, and those rows are exact equalities.
//
// LU with column pivoting gives B = B₁·[I W], so Bz = g fixes z₁ = B₁⁻¹g − Wz₂. The
// soft rows become [G₁ Ĝ], with Ĝ = G₂ − G₁W, and z₂ has a definite system of its own.
type nullSpace struct {
	*saddle
	order    []int32   // the unknown in each column
	soft     []int     // the saddle's row for each of rows
	b        []float64 // B₁'s factors, with a unit upper triangle, beside W
	rows     []float64 // [G₁ Ĝ]
	diagonal []float64 // Q₀, in the new order
	reduced  []float64 // the Cholesky factor for z₂
}

// suitsNullSpace reports whether rows with these e, on n unknowns, qualify and gain.
func suitsNullSpace(n int, e []float64) bool {
	p := countBelow(e, tolerance.NullSpaceStiffRow)
	inexact := func(e float64) bool { return e < tolerance.NullSpaceStiffRow && math.Abs(e) > tolerance.NullEigenvalue }
	return p >= 32 && 6*p >= n && p <= n && len(e) <= 12*p && !slices.ContainsFunc(e, inexact)
}

func (f *nullSpace) factor(s *saddle, env Env) error {
	be, n, p := env.Backend, s.n, len(s.stiff)
	*f = nullSpace{saddle: s, order: s.arena.Indices(n), b: s.arena.Get(p * n), diagonal: s.arena.Get(n)}
	for j := range f.order {
		f.order[j] = int32(j)
	}
	for k, i := range s.stiff {
		copy(f.b[k*n:], s.row(i))
	}
	if !f.eliminate(0, p, be) {
		return errNotApplicable
	}
	if env.Stopped() {
		return ErrCancelled
	}
	f.soft = memory.Records[int](&s.arena, len(s.e)-p)[:0]
	for i, e := range s.e {
		if e >= tolerance.NullSpaceStiffRow {
			f.soft = append(f.soft, i)
		}
	}
	m, k := len(f.soft), n-p
	f.rows, f.reduced = s.arena.Get(m*n), s.arena.Zeros(k*k)
	parallel.Over(env.Workers, parallel.Parts(m*n), m, f, func(f *nullSpace, lo, hi int) {
		for r := lo; r < hi; r++ {
			f.permute(f.rows[r*f.n:(r+1)*f.n], f.row(f.soft[r]))
		}
	})
	s.releaseRows()
	f.permute(f.diagonal, s.diagonal)
	if k == 0 {
		return nil
	}
	be.Dtrsm(blas.Left, blas.Upper, blas.NoTrans, blas.Unit, p, k, 1, f.b, n, f.b[p:], n)
	if m > 0 {
		be.Dgemm(blas.NoTrans, blas.NoTrans, m, k, p, -1, f.rows, n, f.b[p:], n, 1, f.rows[p:], n)
		if env.Stopped() {
			return ErrCancelled
		}
		be.Dsyrk(blas.Upper, blas.Trans, k, m, 1, f.rows[p:], n, 1, f.reduced, k)
	}
	f.addDiagonal(be)
	if !be.Dpotrf(blas.Upper, k, f.reduced, k) {
		return errNotApplicable
	}
	for j := range k {
		if f.reduced[j*k+j] < tolerance.NullSpacePivot {
			return errNotApplicable
		}
	}
	return nil
}

func (f *nullSpace) permute(dst, src []float64) {
	for j, from := range f.order {
		dst[j] = src[from]
	}
}

// eliminate factors rows lo to hi of b by halves, and reports whether it could.
func (f *nullSpace) eliminate(lo, hi int, be dense.Backend) bool {
	n, b := f.n, f.b
	if hi-lo > 16 {
		mid := lo + (hi-lo+15)/16*8
		if !f.eliminate(lo, mid, be) {
			return false
		}
		be.Dtrsm(blas.Right, blas.Upper, blas.NoTrans, blas.Unit, hi-mid, mid-lo, 1, b[lo*n+lo:], n, b[mid*n+lo:], n)
		be.Dgemm(blas.NoTrans, blas.NoTrans, hi-mid, n-mid, mid-lo, -1, b[mid*n+lo:], n, b[lo*n+mid:], n, 1, b[mid*n+mid:], n)
		return f.eliminate(mid, hi, be)
	}
	var swaps [16]int
	for r := lo; r < hi; r++ {
		row, pivot, size := b[r*n:(r+1)*n], r, 0.0
		for j, value := range row[r:] {
			value = math.Abs(value)
			if value > size {
				pivot, size = r+j, value
			}
		}
		if size < tolerance.NullSpacePivot {
			return false
		}
		swaps[r-lo], f.order[r], f.order[pivot] = pivot, f.order[pivot], f.order[r]
		for i := lo; i < hi; i++ {
			b[i*n+r], b[i*n+pivot] = b[i*n+pivot], b[i*n+r]
		}
		floats.Scale(1/row[r], row[r+1:])
		for i := r + 1; i < hi; i++ {
			simd.AddScaled(b[i*n+r+1:(i+1)*n], -b[i*n+r], row[r+1:])
		}
	}
	for i := range f.stiff {
		if i < lo || i >= hi {
			row := b[i*n : (i+1)*n]
			for r, pivot := range swaps[:hi-lo] {
				row[lo+r], row[pivot] = row[pivot], row[lo+r]
			}
		}
	}
	return true
}

// addDiagonal adds [−W; I]ᵀ·Q₀·[−W; I] to the system for z₂.
func (f *nullSpace) addDiagonal(be dense.Backend) {
	n, p := f.n, len(f.stiff)
	k, count := n-p, 0
	scaled := memory.Get(p * k)
	defer memory.Put(scaled)
	for r, d := range f.diagonal[:p] {
		if d > tolerance.Rounding {
			floats.ScaleTo(scaled[count*k:(count+1)*k], math.Sqrt(d), f.b[r*n+p:(r+1)*n])
			count++
		}
	}
	be.Dsyrk(blas.Upper, blas.Trans, k, count, 1, scaled, k, 1, f.reduced, k)
	for j, d := range f.diagonal[p:] {
		f.reduced[j*k+j] += d
	}
}

// solve is the saddle's, for a g that is already scaled by the roots.
func (f *nullSpace) solve(force, g []float64, be dense.Backend) {
	n, m, p := f.n, len(f.soft), len(f.stiff)
	var arena memory.Arena
	defer arena.Release()
	z, load, pull, nu := arena.Zeros(n), arena.Get(n), arena.Get(n), arena.Get(m)
	f.permute(load, force)
	for r, i := range f.stiff {
		z[r] = g[i]
	}
	for r, i := range f.soft {
		nu[r] = -g[i]
	}
	// gemv multiplies by so many columns of a matrix, from first on.
	gemv := func(t blas.Transpose, a []float64, first, columns int, alpha float64, x, y []float64) {
		if len(a) > 0 && columns > 0 {
			be.Dgemv(t, len(a)/n, columns, alpha, a[first:], n, x, 1, 1, y, 1)
		}
	}
	be.Dtrsv(blas.Lower, blas.NoTrans, blas.NonUnit, p, f.b, n, z, 1)
	be.Dtrsv(blas.Upper, blas.NoTrans, blas.Unit, p, f.b, n, z, 1)
	gemv(blas.NoTrans, f.rows, 0, p, 1, z, nu)
	k := n - p
	if k > 0 {
		floats.SubTo(pull, load, floats.MulTo(pull, f.diagonal, z))
		copy(z[p:], pull[p:])
		gemv(blas.Trans, f.b, p, k, -1, pull, z[p:])
		gemv(blas.Trans, f.rows, p, k, -1, nu, z[p:])
		be.Dtrsv(blas.Upper, blas.Trans, blas.NonUnit, k, f.reduced, k, z[p:], 1)
		be.Dtrsv(blas.Upper, blas.NoTrans, blas.NonUnit, k, f.reduced, k, z[p:], 1)
		gemv(blas.NoTrans, f.rows, p, k, 1, z[p:], nu)
		gemv(blas.NoTrans, f.b, p, k, -1, z[p:], z)
	}
	// The first p equations give the stiff rows' multipliers.
	floats.SubTo(pull, load, floats.MulTo(pull, f.diagonal, z))
	gemv(blas.Trans, f.rows, 0, p, -1, nu, pull)
	be.Dtrsv(blas.Upper, blas.Trans, blas.Unit, p, f.b, n, pull, 1)
	be.Dtrsv(blas.Lower, blas.Trans, blas.NonUnit, p, f.b, n, pull, 1)
	for j, to := range f.order {
		force[to] = z[j]
	}
	for r, i := range f.stiff {
		g[i] = pull[r]
	}
	for r, i := range f.soft {
		g[i] = nu[r]
	}
}
