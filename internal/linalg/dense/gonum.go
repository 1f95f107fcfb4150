package dense

import (
	"gonum.org/v1/gonum/blas"
	blasimpl "gonum.org/v1/gonum/blas/gonum"
	"gonum.org/v1/gonum/lapack"
	lapackimpl "gonum.org/v1/gonum/lapack/gonum"

	"dopt/internal/host/memory"
	"dopt/internal/host/parallel"
)

// Gonum is the pure Go back end.
type Gonum struct{}

var (
	goBLAS   blasimpl.Implementation
	goLAPACK lapackimpl.Implementation
)

const (
	// gonum starts goroutines, which recover no panic, for a product with four
	// or more 64×64 blocks. A tile has at most three.
	tileRows, tileCols, tileDepth = 64, 192, 128
	// Below this many multiplications, waking a thread costs more than it saves.
	parallelWork = 1 << 20
)

// Name implements Backend.
func (Gonum) Name() string { return "gonum" }

// Dgemm implements Backend.
func (Gonum) Dgemm(tA, tB blas.Transpose, m, n, k int, alpha float64, a []float64, lda int, b []float64, ldb int, beta float64, c []float64, ldc int) {
	if m == 0 || n == 0 || k == 0 {
		scale(blas.All, m, n, beta, c, ldc)
		return
	}
	if m <= tileRows && n <= tileCols {
		goBLAS.Dgemm(tA, tB, m, n, k, alpha, a, lda, b, ldb, beta, c, ldc)
		return
	}
	workers, across := 1, (n+tileCols-1)/tileCols
	if m*n*k >= parallelWork {
		workers = parallel.Workers(0)
	}
	parallel.For(workers, (m+tileRows-1)/tileRows*across, func(tile int) {
		i, j, keep := tile/across*tileRows, tile%across*tileCols, beta
		for l := 0; l < k; l, keep = l+tileDepth, 1 {
			goBLAS.Dgemm(tA, tB, min(tileRows, m-i), min(tileCols, n-j), min(tileDepth, k-l),
				alpha, from(tA, a, lda, i, l), lda, from(tB, b, ldb, l, j), ldb, keep, c[i*ldc+j:], ldc)
		}
	})
}

// Dsyrk implements Backend. Like Dtrsm and Dpotrf it halves a large matrix, so
// that most of the work is in Dgemm, which alone is blocked for the cache.
func (g Gonum) Dsyrk(ul blas.Uplo, t blas.Transpose, n, k int, alpha float64, a []float64, lda int, beta float64, c []float64, ldc int) {
	if n > tileRows && k > 0 {
		halveSyrk(g, ul, t, n, k, alpha, a, lda, beta, c, ldc)
		return
	}
	scale(ul, n, n, beta, c, ldc)
	if n != 0 && k != 0 {
		goBLAS.Dsyrk(ul, t, n, k, alpha, a, lda, 1, c, ldc)
	}
}

// Dtrsm implements Backend.
func (g Gonum) Dtrsm(side blas.Side, ul blas.Uplo, t blas.Transpose, d blas.Diag, m, n int, alpha float64, a []float64, lda int, b []float64, ldb int) {
	switch {
	case m == 0 || n == 0:
	case order(side, m, n) > tileRows:
		halveTrsm(g, side, ul, t, d, m, n, alpha, a, lda, b, ldb)
	default:
		goBLAS.Dtrsm(side, ul, t, d, m, n, alpha, a, lda, b, ldb)
	}
}

// Dgemv implements Backend.
func (Gonum) Dgemv(t blas.Transpose, m, n int, alpha float64, a []float64, lda int, x []float64, incX int, beta float64, y []float64, incY int) {
	outputs, _ := stored(t, m, n)
	scale(blas.All, outputs, 1, beta, y, incY)
	if m != 0 && n != 0 {
		goBLAS.Dgemv(t, m, n, alpha, a, lda, x, incX, 1, y, incY)
	}
}

// Dtrsv implements Backend.
func (Gonum) Dtrsv(ul blas.Uplo, t blas.Transpose, d blas.Diag, n int, a []float64, lda int, x []float64, incX int) {
	if n != 0 {
		goBLAS.Dtrsv(ul, t, d, n, a, lda, x, incX)
	}
}

// Dpotrf implements Backend.
func (g Gonum) Dpotrf(ul blas.Uplo, n int, a []float64, lda int) bool {
	if n > tileRows {
		return halvePotrf(g, ul, n, a, lda)
	}
	return n == 0 || goLAPACK.Dpotrf(ul, n, a, lda) && finite(a, n, lda+1)
}

// Eigen implements Backend.
func (Gonum) Eigen(n int, a, w []float64) bool {
	ok := dsyev(lapack.EVCompute, n, a, w)
	for i := range n {
		for j := range i {
			a[i*n+j], a[j*n+i] = a[j*n+i], a[i*n+j]
		}
	}
	return ok
}

// Eigenvalues implements Backend.
func (Gonum) Eigenvalues(n int, a, w []float64) bool { return dsyev(lapack.EVNone, n, a, w) }

func dsyev(job lapack.EVJob, n int, a, w []float64) bool {
	if n == 0 {
		return true
	}
	if !finite(a, n*n, 1) {
		return false
	}
	work := memory.Get(34 * n) // (block size + 2)·n
	defer memory.Put(work)
	return goLAPACK.Dsyev(job, blas.Upper, n, a, n, w, work, len(work))
}
