package dense

import "gonum.org/v1/gonum/blas"

// Each function here does one operation as smaller ones of the same back end.
// The dimension that it cuts must be at least 2.

// half returns about n/2, and a multiple of the vector width where n allows.
func half(n int) int {
	if n < 16 {
		return n / 2
	}
	return (n/2 + 7) &^ 7
}

// from returns an operand from its entry (i, j), counted after t, on.
func from(t blas.Transpose, a []float64, ld, i, j int) []float64 {
	i, j = stored(t, i, j)
	return a[i*ld+j:]
}

// halveGemm cuts the longest dimension.
func halveGemm(be Backend, tA, tB blas.Transpose, m, n, k int, alpha float64, a []float64, lda int, b []float64, ldb int, beta float64, c []float64, ldc int) {
	switch h := half(max(m, n, k)); max(m, n, k) {
	case m:
		be.Dgemm(tA, tB, h, n, k, alpha, a, lda, b, ldb, beta, c, ldc)
		be.Dgemm(tA, tB, m-h, n, k, alpha, from(tA, a, lda, h, 0), lda, b, ldb, beta, c[h*ldc:], ldc)
	case k:
		be.Dgemm(tA, tB, m, n, h, alpha, a, lda, b, ldb, beta, c, ldc)
		be.Dgemm(tA, tB, m, n, k-h, alpha, from(tA, a, lda, 0, h), lda, from(tB, b, ldb, h, 0), ldb, 1, c, ldc)
	default:
		be.Dgemm(tA, tB, m, h, k, alpha, a, lda, b, ldb, beta, c, ldc)
		be.Dgemm(tA, tB, m, n-h, k, alpha, a, lda, from(tB, b, ldb, 0, h), ldb, beta, c[h:], ldc)
	}
}

// halveSyrk cuts c into two triangles and a rectangle, or else the inner dimension.
func halveSyrk(be Backend, ul blas.Uplo, t blas.Transpose, n, k int, alpha float64, a []float64, lda int, beta float64, c []float64, ldc int) {
	if n <= 32 && k > 1 {
		h := half(k)
		be.Dsyrk(ul, t, n, h, alpha, a, lda, beta, c, ldc)
		be.Dsyrk(ul, t, n, k-h, alpha, from(t, a, lda, 0, h), lda, 1, c, ldc)
		return
	}
	h, other := half(n), blas.NoTrans
	if t == blas.NoTrans {
		other = blas.Trans
	}
	rest := from(t, a, lda, h, 0)
	be.Dsyrk(ul, t, h, k, alpha, a, lda, beta, c, ldc)
	be.Dsyrk(ul, t, n-h, k, alpha, rest, lda, beta, c[h*ldc+h:], ldc)
	if ul == blas.Lower {
		be.Dgemm(t, other, n-h, h, k, alpha, rest, lda, a, lda, beta, c[h*ldc:], ldc)
	} else {
		be.Dgemm(t, other, h, n-h, k, alpha, a, lda, rest, lda, beta, c[h:], ldc)
	}
}

// order returns that of the triangular matrix in Dtrsm.
func order(side blas.Side, m, n int) int {
	if side == blas.Left {
		return m
	}
	return n
}

// halveTrsm cuts the triangle, or the right-hand sides if that is small already.
func halveTrsm(be Backend, side blas.Side, ul blas.Uplo, t blas.Transpose, d blas.Diag, m, n int, alpha float64, a []float64, lda int, b []float64, ldb int) {
	left, size := side == blas.Left, order(side, m, n)
	switch {
	case size > 16:
	case left:
		be.Dtrsm(side, ul, t, d, m, half(n), alpha, a, lda, b, ldb)
		be.Dtrsm(side, ul, t, d, m, n-half(n), alpha, a, lda, b[half(n):], ldb)
		return
	default:
		be.Dtrsm(side, ul, t, d, half(m), n, alpha, a, lda, b, ldb)
		be.Dtrsm(side, ul, t, d, m-half(m), n, alpha, a, lda, b[half(m)*ldb:], ldb)
		return
	}
	// Solve for the p unknowns from i on, which do not depend on the q from j on.
	i, p, j, q := 0, half(size), half(size), size-half(size)
	if lower := (ul == blas.Lower) == (t == blas.NoTrans); lower != left {
		i, p, j, q = j, q, i, p
	}
	if left {
		be.Dtrsm(side, ul, t, d, p, n, alpha, a[i*lda+i:], lda, b[i*ldb:], ldb)
		be.Dgemm(t, blas.NoTrans, q, n, p, -1, from(t, a, lda, j, i), lda, b[i*ldb:], ldb, alpha, b[j*ldb:], ldb)
		be.Dtrsm(side, ul, t, d, q, n, 1, a[j*lda+j:], lda, b[j*ldb:], ldb)
		return
	}
	be.Dtrsm(side, ul, t, d, m, p, alpha, a[i*lda+i:], lda, b[i:], ldb)
	be.Dgemm(blas.NoTrans, t, m, q, p, -1, b[i:], ldb, from(t, a, lda, i, j), lda, alpha, b[j:], ldb)
	be.Dtrsm(side, ul, t, d, m, q, 1, a[j*lda+j:], lda, b[j:], ldb)
}

// halvePotrf factors the leading block, and then its Schur complement.
func halvePotrf(be Backend, ul blas.Uplo, n int, a []float64, lda int) bool {
	h := half(n)
	if !be.Dpotrf(ul, h, a, lda) {
		return false
	}
	corner := a[h*lda+h:]
	if ul == blas.Upper {
		be.Dtrsm(blas.Left, ul, blas.Trans, blas.NonUnit, h, n-h, 1, a, lda, a[h:], lda)
		be.Dsyrk(ul, blas.Trans, n-h, h, -1, a[h:], lda, 1, corner, lda)
	} else {
		be.Dtrsm(blas.Right, ul, blas.Trans, blas.NonUnit, n-h, h, 1, a, lda, a[h*lda:], lda)
		be.Dsyrk(ul, blas.NoTrans, n-h, h, -1, a[h*lda:], lda, 1, corner, lda)
	}
	return be.Dpotrf(ul, n-h, corner, lda)
}
