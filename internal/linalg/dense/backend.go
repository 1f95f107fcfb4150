// Package dense is the narrow interface to dense linear algebra. It has two
// implementations: the host's BLAS and LAPACK, and gonum, which needs nothing.
package dense

import (
	"sync/atomic"

	"gonum.org/v1/gonum/blas"
)

// Backend holds the dense kernels, in gonum's terms: matrices are row-major.
// Every method accepts empty dimensions and concurrent calls, does not read an
// output whose beta is 0, and panics in the caller if a slice is too short.
type Backend interface {
	Name() string
	Dgemm(tA, tB blas.Transpose, m, n, k int, alpha float64, a []float64, lda int, b []float64, ldb int, beta float64, c []float64, ldc int)
	Dsyrk(ul blas.Uplo, t blas.Transpose, n, k int, alpha float64, a []float64, lda int, beta float64, c []float64, ldc int)
	Dtrsm(side blas.Side, ul blas.Uplo, t blas.Transpose, d blas.Diag, m, n int, alpha float64, a []float64, lda int, b []float64, ldb int)
	Dgemv(t blas.Transpose, m, n int, alpha float64, a []float64, lda int, x []float64, incX int, beta float64, y []float64, incY int)
	Dtrsv(ul blas.Uplo, t blas.Transpose, d blas.Diag, n int, a []float64, lda int, x []float64, incX int)
	// Dpotrf factors a as UᵀU or LLᵀ, and reports whether it was positive definite.
	Dpotrf(ul blas.Uplo, n int, a []float64, lda int) bool
	// Eigen replaces the full symmetric n×n matrix a by its eigenvectors, one
	// per row, and puts the eigenvalues in w in ascending order. It reports
	// false if a is not finite or the iteration fails.
	Eigen(n int, a, w []float64) bool
	// Eigenvalues is Eigen without the vectors. It destroys a.
	Eigenvalues(n int, a, w []float64) bool
}

var current atomic.Pointer[Backend]

// Use makes b the back end of later reductions.
func Use(b Backend) { current.Store(&b) }

// Current returns the back end last given to Use, or else the system's.
func Current() Backend {
	if b := current.Load(); b != nil {
		return *b
	}
	return System()
}
