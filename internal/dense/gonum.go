package dense

import (
	"gonum.org/v1/gonum/blas"
	blasimpl "gonum.org/v1/gonum/blas/gonum"
	"gonum.org/v1/gonum/lapack"
	lapackimpl "gonum.org/v1/gonum/lapack/gonum"
)

// Gonum is the pure Go back end.
type Gonum struct{ blasimpl.Implementation }

// Name implements Backend.
func (Gonum) Name() string { return "gonum" }

// Dpotrf implements Backend.
func (Gonum) Dpotrf(ul blas.Uplo, n int, a []float64, lda int) bool {
	return n == 0 || lapackimpl.Implementation{}.Dpotrf(ul, n, a, lda)
}

// Eigen implements Backend.
func (Gonum) Eigen(n int, a, w []float64) bool {
	if n == 0 {
		return true
	}
	var impl lapackimpl.Implementation
	var size [1]float64
	impl.Dsyev(lapack.EVCompute, blas.Upper, n, a, n, w, size[:], -1)
	work := make([]float64, int(size[0]))
	ok := impl.Dsyev(lapack.EVCompute, blas.Upper, n, a, n, w, work, len(work))
	for i := range n {
		for j := range i {
			a[i*n+j], a[j*n+i] = a[j*n+i], a[i*n+j]
		}
	}
	return ok
}
