package geometry

import (
	"math"

	"gonum.org/v1/gonum/blas"
	"gonum.org/v1/gonum/blas/blas64"
	"gonum.org/v1/gonum/floats"

	"dopt/internal/host/memory"
	"dopt/internal/linalg/dense"
)

// Congruence is the map X ↦ F·X·Fᵀ on symmetric matrices, which are packed as their upper
// triangles by rows, with the off-diagonals times √2. It serves as the Basis of a matrix
// cone on the central path, with every direction curved and D = 1. It is not orthonormal.
type Congruence struct {
	Order   int
	F       []float64
	Backend dense.Backend
	// Triangular says that F is upper triangular.
	Triangular bool
	// Dual is the transpose of the inverse map, where that is known.
	Dual *Congruence
}

// Unpack sets the full matrix of order n to the one that packed stands for.
func Unpack(full, packed []float64, n int) {
	for i := range n {
		row := full[i*n+i : (i+1)*n]
		row[0] = packed[0]
		for j := 1; j < len(row); j++ {
			value := packed[j] * (1 / math.Sqrt2)
			row[j], full[(i+j)*n+i] = value, value
		}
		packed = packed[len(row):]
	}
}

// UnpackHalf sets full to the upper triangular H such that packed stands for (H + Hᵀ)/√2.
func UnpackHalf(full, packed []float64, n int) {
	for i := range n {
		clear(full[i*n : i*n+i])
		packed = packed[copy(full[i*n+i:(i+1)*n], packed):]
		full[i*n+i] *= 1 / math.Sqrt2
	}
}

// PackSum sets packed to stand for (full + fullᵀ)/√2.
func PackSum(packed, full []float64, n int) {
	for i := range n {
		row := full[i*n+i : (i+1)*n]
		packed[0] = math.Sqrt2 * row[0]
		for j := 1; j < len(row); j++ {
			packed[j] = row[j] + full[(i+j)*n+i]
		}
		packed = packed[len(row):]
	}
}

// Dim implements Basis.
func (c *Congruence) Dim() int { return c.Order * (c.Order + 1) / 2 }

// In implements Basis, for all the coordinates. dst may be src.
func (c *Congruence) In(dst, src []float64, _ int) { c.apply(dst, src, blas.NoTrans, blas.Trans) }

// Out implements Basis, for all the coordinates. dst may be src.
func (c *Congruence) Out(dst, src []float64, _ int) { c.apply(dst, src, blas.Trans, blas.NoTrans) }

func (c *Congruence) apply(dst, src []float64, left, right blas.Transpose) {
	n := c.Order
	work := memory.Get(2 * n * n)
	full, half := work[:n*n], work[n*n:]
	UnpackHalf(full, src, n)
	// By strips of columns, the first product skips most of the triangle's zeros.
	strip := max(32, (n/4+7)&^7)
	for lo := 0; lo < n; lo += strip {
		hi := min(lo+strip, n)
		c.Backend.Dgemm(left, blas.NoTrans, n, hi-lo, hi, 1, c.F, n, full[lo:], n, 0, half[lo:], n)
	}
	c.Backend.Dgemm(blas.NoTrans, right, n, n, n, 1, half, n, c.F, n, 0, full, n)
	PackSum(dst, full, n)
	memory.Put(work)
}

// Weak implements Basis. The central path has no kinks.
func (*Congruence) Weak(float64, []float64) []int { return nil }

// Flops implements Basis.
func (c *Congruence) Flops(int) float64 {
	n := float64(c.Order)
	return 4 * n * n * n
}

// InColumns applies In to every column of src. The columns' index runs fastest, so
// unpacking copies whole rows and the second product writes straight to dst.
func (c *Congruence) InColumns(dst, src blas64.General) {
	n, w := c.Order, src.Cols
	slab, half := memory.Get(n*w), memory.Get(n*n*w)
	defer memory.Put(slab, half)
	start := func(i int) int { return i*n - i*(i-1)/2 }
	// The matrices are taken times √2, which packing wants off the diagonal.
	for j := range n {
		for i := range n {
			copy(slab[i*w:(i+1)*w], src.Data[(start(min(i, j))+max(i, j)-min(i, j))*src.Stride:])
		}
		floats.Scale(math.Sqrt2, slab[j*w:(j+1)*w])
		rows := n
		if c.Triangular {
			rows = j + 1 // the second product reads no others
		}
		c.Backend.Dgemm(blas.NoTrans, blas.NoTrans, rows, w, n, 1, c.F, n, slab, w, 0, half[j*w:], n*w)
	}
	for i := range n {
		out := dst.Data[start(i)*dst.Stride:]
		first := 0
		if c.Triangular {
			first = i
		}
		c.Backend.Dgemm(blas.NoTrans, blas.NoTrans, n-i, w, n-first, 1, c.F[i*n+first:], n, half[(i*n+first)*w:], w, 0, out, dst.Stride)
		floats.Scale(1/math.Sqrt2, out[:w])
	}
}
