package geometry

import "gonum.org/v1/gonum/blas/blas64"

// Basis is an orthonormal basis of a cone's rows that is too dense to store:
// pinned directions first, then curved, then free. Its methods may be called
// concurrently, and their outputs do not overlap their inputs.
type Basis interface {
	Dim() int
	// In sets dst to the coordinates of src from lo on, as many as dst holds.
	In(dst, src []float64, lo int)
	// Out is the transpose of In: src holds the coordinates from lo on.
	Out(dst, src []float64, lo int)
	// Weak lists the weakly active directions: those whose distance from a
	// kink of the projection is at most tol plus their coordinate of blur.
	Weak(tol float64, blur []float64) []int
	// Flops estimates the cost of In, for so many coordinates.
	Flops(coordinates int) float64
}

// BulkBasis is a Basis with fast paths for the columns of a matrix.
type BulkBasis interface {
	Basis
	// InColumns applies In to every column of src, on so many threads.
	InColumns(dst, src blas64.General, lo, workers int)
	// InSparse is In for a vector given by its nonzeros.
	InSparse(dst []float64, idx []int32, val []float64, lo int)
}
