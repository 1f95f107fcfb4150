//go:build cgo && (unix || windows)

package dense

import (
	"sync/atomic"

	"gonum.org/v1/gonum/blas"

	"dopt/internal/host/memory"
	"dopt/internal/host/parallel"
	"dopt/internal/linalg/simd"
)

// spread runs all but the largest operations of a host BLAS as tiles that it keeps on
// the calling thread, and shares the tiles out itself.
//
// A BLAS's own threads spin for tens of milliseconds after their work, and so take the
// cores from dOPT's passes over the data, and from the host's other threads. Tiles run
// at nine tenths of a core's best rate with AVX-512 (two thirds with AVX2), and leave nothing spinning.
type spread struct {
	*Host
	workers int
}

// Spread returns a back end like be for a call that may use so many threads. Its
// results do not depend on that number.
func Spread(be Backend, workers int) Backend {
	wanted := spread{workers: workers}
	switch be := be.(type) {
	case *Host:
		wanted.Host = be
	case spread:
		wanted.Host = be.Host
	default:
		return be
	}
	if known := latestSpread.Load(); known != nil && *known == wanted {
		return *known
	}
	made := Backend(wanted)
	latestSpread.Store(&made)
	return made
}

// latestSpread spares the items of a batch an allocation each.
var latestSpread atomic.Pointer[Backend]

// For returns the back end for a series of operations with so many flops in all.
func For(be Backend, flops float64) Backend {
	if be, ok := be.(spread); ok && flops > 4*largeWork {
		return be.Host
	}
	return be
}

const (
	stripRows, stripCols, stripDepth = 24, 96, 112
	// Operations with fewer multiplications stay on one thread.
	worthSharing = 1 << 22
	// Those with more are left to the BLAS, whose spinning is short beside them.
	largeWork = 1 << 31
)

// tiled reports whether an operation is of the middle size, and its threads if so.
func (s spread) tiled(m, n, k int) (workers int, ok bool) {
	work := float64(m) * float64(n) * float64(k)
	if work < worthSharing {
		return 1, work > serialGemm
	}
	return s.workers, work < largeWork
}

// strip is Dgemm for a few rows, tile by tile.
func (s spread) strip(tA, tB blas.Transpose, m, n, k int, alpha float64, a []float64, lda int, b []float64, ldb int, beta float64, c []float64, ldc int) {
	cols := stripCols * (stripRows / m)
	for l := 0; l < k; l, beta = l+stripDepth, 1 {
		for j := 0; j < n; j += cols {
			s.Host.Dgemm(tA, tB, m, min(cols, n-j), min(stripDepth, k-l), alpha, from(tA, a, lda, 0, l), lda, from(tB, b, ldb, l, j), ldb, beta, c[j:], ldc)
		}
	}
}

func pieces(n, size int) int { return (n + size - 1) / size }

// Dgemm implements Backend.
func (s spread) Dgemm(tA, tB blas.Transpose, m, n, k int, alpha float64, a []float64, lda int, b []float64, ldb int, beta float64, c []float64, ldc int) {
	workers, ok := s.tiled(m, n, k)
	if !ok {
		s.Host.Dgemm(tA, tB, m, n, k, alpha, a, lda, b, ldb, beta, c, ldc)
		return
	}
	const cols = 2 * stripCols
	down := pieces(m, stripRows)
	parallel.For(workers, down*pieces(n, cols), func(task int) {
		i, j := task%down*stripRows, task/down*cols
		s.strip(tA, tB, min(stripRows, m-i), min(cols, n-j), k, alpha, from(tA, a, lda, i, 0), lda, from(tB, b, ldb, 0, j), ldb, beta, c[i*ldc+j:], ldc)
	})
}

// Dsyrk implements Backend.
func (s spread) Dsyrk(ul blas.Uplo, t blas.Transpose, n, k int, alpha float64, a []float64, lda int, beta float64, c []float64, ldc int) {
	workers, ok := s.tiled(n, n, k/2)
	if !ok {
		s.Host.Dsyrk(ul, t, n, k, alpha, a, lda, beta, c, ldc)
		return
	}
	// A deep product is cut along its depth, so that each thread reads its own part of a.
	if parts := min(8, k/(2*n)); parts > 1 && n*n*k >= 2*worthSharing {
		partial := memory.Get(parts * n * n)
		defer memory.Put(partial)
		parallel.Ranges(workers, parts, k, func(part, lo, hi int) {
			spread{s.Host, 1}.triangle(ul, t, n, hi-lo, alpha, from(t, a, lda, 0, lo), lda, 0, partial[part*n*n:], n)
		})
		scale(ul, n, n, beta, c, ldc)
		for i := range n {
			lo, hi := span(ul, i, n)
			for part := range parts {
				simd.AddScaled(c[i*ldc+lo:i*ldc+hi], 1, partial[(part*n+i)*n+lo:])
			}
		}
		return
	}
	spread{s.Host, workers}.triangle(ul, t, n, k, alpha, a, lda, beta, c, ldc)
}

// span returns the columns that row i of a triangle of order n has.
func span(ul blas.Uplo, i, n int) (lo, hi int) {
	if ul == blas.Upper {
		return i, n
	}
	return 0, i + 1
}

// triangle is Dsyrk by strips of rows, the longest first.
func (s spread) triangle(ul blas.Uplo, t blas.Transpose, n, k int, alpha float64, a []float64, lda int, beta float64, c []float64, ldc int) {
	const rows = stripRows
	other, strips := blas.NoTrans, pieces(n, rows)
	if t == blas.NoTrans {
		other = blas.Trans
	}
	// The corners on the diagonal are done in full, apart from c.
	corners := memory.Zeros(strips * rows * rows)
	defer memory.Put(corners)
	depth := stripDepth
	if s.workers > 1 {
		depth *= 6
	}
	for l, keep := 0, beta; l < k; l, keep = l+depth, 1 {
		parallel.For(s.workers, strips, func(task int) {
			if ul == blas.Lower {
				task = strips - 1 - task
			}
			i, deep := task*rows, min(depth, k-l)
			m, own := min(rows, n-i), from(t, a, lda, i, l)
			s.strip(t, other, m, m, deep, alpha, own, lda, own, lda, 1, corners[i*rows:], rows)
			if ul == blas.Lower && i > 0 {
				s.strip(t, other, m, i, deep, alpha, own, lda, from(t, a, lda, 0, l), lda, keep, c[i*ldc:], ldc)
			} else if ul == blas.Upper && i+m < n {
				s.strip(t, other, m, n-i-m, deep, alpha, own, lda, from(t, a, lda, i+m, l), lda, keep, c[i*ldc+i+m:], ldc)
			}
		})
	}
	for first := 0; first < n; first += rows {
		m, corner := min(rows, n-first), c[first*ldc+first:]
		scale(ul, m, m, beta, corner, ldc)
		for i := range m {
			lo, hi := span(ul, i, m)
			simd.AddScaled(corner[i*ldc+lo:i*ldc+hi], 1, corners[(first+i)*rows+lo:])
		}
	}
}

// Dtrsm implements Backend.
func (s spread) Dtrsm(side blas.Side, ul blas.Uplo, t blas.Transpose, d blas.Diag, m, n int, alpha float64, a []float64, lda int, b []float64, ldb int) {
	const share = 2 * stripRows
	size := order(side, m, n)
	workers, ok := s.tiled(m, n, size/2)
	switch {
	case !ok:
		s.Host.Dtrsm(side, ul, t, d, m, n, alpha, a, lda, b, ldb)
	case size > 512:
		halveTrsm(s, side, ul, t, d, m, n, alpha, a, lda, b, ldb)
	case side == blas.Left:
		parallel.For(workers, pieces(n, share), func(task int) {
			j := task * share
			halveTrsm(s.Host, side, ul, t, d, m, min(share, n-j), alpha, a, lda, b[j:], ldb)
		})
	default:
		parallel.For(workers, pieces(m, share), func(task int) {
			i := task * share
			halveTrsm(s.Host, side, ul, t, d, min(share, m-i), n, alpha, a, lda, b[i*ldb:], ldb)
		})
	}
}

// Dpotrf implements Backend.
func (s spread) Dpotrf(ul blas.Uplo, n int, a []float64, lda int) bool {
	if _, ok := s.tiled(n, n, n/6); ok {
		return halvePotrf(s, ul, n, a, lda)
	}
	return s.Host.Dpotrf(ul, n, a, lda)
}

// Dgemv implements Backend. A large one is bound by memory, so needs no BLAS.
func (s spread) Dgemv(t blas.Transpose, m, n int, alpha float64, a []float64, lda int, x []float64, incX int, beta float64, y []float64, incY int) {
	if m*n < 1<<16 || n < 32 || incX != 1 || incY != 1 {
		s.Host.Dgemv(t, m, n, alpha, a, lda, x, incX, beta, y, incY)
		return
	}
	outputs, _ := stored(t, m, n)
	scale(blas.All, 1, outputs, beta, y, outputs)
	parts := parallel.Parts(m * n)
	if t == blas.NoTrans {
		parallel.Ranges(s.workers, parts, m, func(_, lo, hi int) {
			for i := lo; i < hi; i++ {
				y[i] += alpha * simd.Dot(a[i*lda:][:n], x)
			}
		})
		return
	}
	parallel.Sum(s.workers, parts, m, y[:n], func(sum []float64, lo, hi int) {
		for i := lo; i < hi; i++ {
			if x[i] != 0 {
				simd.AddScaled(sum, alpha*x[i], a[i*lda:])
			}
		}
	})
}
