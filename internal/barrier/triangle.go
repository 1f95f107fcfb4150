package barrier

import (
	"math"

	"dopt/internal/geometry"
)

// Triangle is a small upper triangular matrix U, by rows, that stands for UᵀU.
type Triangle struct {
	N int
	U []float64
	// Row is the row that Add takes. It is zero before and after.
	Row []float64
}

// NewTriangle returns a zero triangle of order n, in the n·(n + 1) numbers of room.
func NewTriangle(n int, room []float64) Triangle {
	clear(room)
	return Triangle{n, room[:n*n], room[n*n:][:n]}
}

// Add adds Row·Rowᵀ to UᵀU by Givens rotations. Near the boundary a Hessian's eigenvalues
// span 1/μ², and forming it would lose the small ones.
func (t Triangle) Add() {
	for i, entry := range t.Row {
		if entry == 0 {
			continue
		}
		own, rest := t.U[i*t.N+i:(i+1)*t.N], t.Row[i:]
		length := math.Sqrt(own[0]*own[0] + entry*entry)
		if length > 0 {
			cosine, sine := own[0]/length, entry/length
			for j, value := range own {
				own[j], rest[j] = cosine*value+sine*rest[j], cosine*rest[j]-sine*value
			}
		}
		rest[0] = 0
	}
}

// factor replaces a symmetric matrix in U by its Cholesky factor, and reports whether it
// was positive definite.
func (t Triangle) factor() bool {
	n := t.N
	for i := range n {
		row := t.U[i*n : (i+1)*n]
		if !(row[i] > 0) {
			return false
		}
		clear(row[:i])
		inverse := 1 / math.Sqrt(row[i])
		for j := i; j < n; j++ {
			row[j] *= inverse
		}
		for k := i + 1; k < n; k++ {
			for j := k; j < n; j++ {
				t.U[k*n+j] -= row[k] * row[j]
			}
		}
	}
	return true
}

// times sets x = U·x.
func (t Triangle) times(x []float64) {
	for i := range x {
		x[i] = dot(t.U[i*t.N+i:(i+1)*t.N], x[i:])
	}
}

// timesTransposed sets x = Uᵀ·x.
func (t Triangle) timesTransposed(x []float64) {
	for i := t.N - 1; i >= 0; i-- {
		value := x[i]
		x[i] = 0
		for j := i; j < t.N; j++ {
			x[j] += t.U[i*t.N+j] * value
		}
	}
}

// solve sets x = U⁻¹·x.
func (t Triangle) solve(x []float64) {
	for i := t.N - 1; i >= 0; i-- {
		x[i] = (x[i] - dot(t.U[i*t.N+i+1:(i+1)*t.N], x[i+1:])) / t.U[i*t.N+i]
	}
}

// solveTransposed sets x = U⁻ᵀ·x.
func (t Triangle) solveTransposed(x []float64) {
	for i := range x {
		x[i] /= t.U[i*t.N+i]
		for j := i + 1; j < t.N; j++ {
			x[j] -= t.U[i*t.N+j] * x[i]
		}
	}
}

// Describe adds to g directions with Σ w·ttᵀ = weight·UᵀU, or its inverse if asked.
func (t Triangle) Describe(g *geometry.Split, weight float64, inverse bool) {
	if inverse {
		weight = 1 / weight
	}
	for i := range t.N {
		lo, hi := i, t.N
		if inverse {
			lo, hi = 0, i+1
			t.Row[i] = 1
			t.solve(t.Row)
		} else {
			copy(t.Row, t.U[i*t.N:])
		}
		square := dot(t.Row, t.Row)
		scale := 1 / math.Sqrt(square)
		for j := lo; j < hi; j++ {
			g.Entry(j, scale*t.Row[j])
		}
		g.End(weight * square)
		clear(t.Row)
	}
}

// dot is for vectors so short that a call into a kernel would cost more.
func dot(a, b []float64) (sum float64) {
	for i, value := range a {
		sum += value * b[i]
	}
	return sum
}
