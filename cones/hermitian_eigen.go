package cones

import (
	"math"
	"math/cmplx"

	"gonum.org/v1/gonum/blas"
	blasimpl "gonum.org/v1/gonum/blas/gonum"
	"gonum.org/v1/gonum/cmplxs"

	"dopt/internal/geometry"
	"dopt/internal/tolerance"
)

// hermitianEigen returns the eigenvalues, ascending, of the Hermitian matrix whose
// upper triangle is in a, which it overwrites. Each row of vectors is the real
// and then the imaginary part of an eigenvector.
//
// The back end's eigensolver is real. In the real form of twice the order every
// eigenvalue is double, and clusters mix; a real tridiagonal form has no such flaw.
func hermitianEigen(g *geometry.Split, n int, a []complex128) (values, vectors []float64) {
	tridiagonal := g.Scratch(n * n)
	clear(tridiagonal)
	phases, u := geometry.KeepAs[complex128](g, n), geometry.KeepAs[complex128](g, n)
	tridiagonalize(n, a, tridiagonal, phases, u)
	values, vectors = g.Keep(n), g.Keep(2*n*n)
	if !g.Backend.Eigen(n, tridiagonal, values) {
		panic("the eigensolver failed on a finite tridiagonal matrix")
	}
	for q := range n {
		for i, phase := range phases {
			u[i] = phase * complex(tridiagonal[q*n+i], 0)
		}
		for k := n - 2; k >= 0; k-- {
			mirror := a[k*n+k+1 : (k+1)*n]
			cmplxs.AddScaled(u[k+1:], -2*cmplxs.Dot(mirror, u[k+1:]), mirror)
		}
		cmplxs.Real(vectors[2*q*n:(2*q+1)*n], u)
		cmplxs.Imag(vectors[(2*q+1)*n:(2*q+2)*n], u)
	}
	return values, vectors
}

// tridiagonalize writes a as Q·t·Qᴴ, with t real and Q = H₀·H₁⋯diag(phases).
// Hₖ = I − 2wwᴴ acts on the entries after k, and w, a unit vector or zero, is left
// to the right of the diagonal in row k of a.
func tridiagonalize(n int, a []complex128, t []float64, phases, work []complex128) {
	var impl blasimpl.Implementation
	phases[0] = 1
	for k := range n - 1 {
		w, rest, m := a[k*n+k+1:(k+1)*n], a[(k+1)*n+k+1:], n-k-1
		for i := range w {
			w[i] = cmplx.Conj(w[i]) // now the column below the diagonal
		}
		norm := impl.Dznrm2(m, w, 1)
		t[k*n+k], phases[k+1] = real(a[k*n+k]), phases[k]
		if norm < tolerance.NegligibleEntry {
			clear(w)
			continue
		}
		// Hₖ takes the column to −sign·norm·e₀, and the next phase makes that real.
		sign := cmplx.Rect(1, cmplx.Phase(w[0]))
		t[k*n+k+1], t[(k+1)*n+k] = norm, norm
		phases[k+1] = cmplx.Rect(1, cmplx.Phase(-sign*phases[k]))
		size := math.Sqrt(2 * norm * (norm + cmplx.Abs(w[0])))
		w[0] += sign * complex(norm, 0)
		cmplxs.ScaleReal(1/size, w)

		// H·A·H = A − w·pᴴ − p·wᴴ, with p = 2(Aw − (wᴴAw)·w).
		p := work[:m]
		impl.Zhemv(blas.Upper, m, 2, rest, n, w, 1, 0, p, 1)
		cmplxs.AddScaled(p, -cmplxs.Dot(w, p), w)
		impl.Zher2(blas.Upper, m, -1, w, 1, p, 1, rest, n)
	}
	t[n*n-1] = real(a[n*n-1])
}
