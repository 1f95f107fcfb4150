// Package core differentiates the solutions of convex conic programs,
//
//	minimize ½xᵀPx + cᵀx   subject to   Ax + s = b,  s ∈ K,
//
// which are optimal when Px + Aᵀy + c = 0, y ∈ K* and ⟨s, y⟩ = 0.
//
// Reduce takes a problem and a solution from any solver. The Reduction that it
// returns gives any number of JVPs and VJPs from one factorisation. Inputs are
// never changed, and outputs must not overlap them. A nil direction or seed is
// zero, and a nil output is not wanted.
package core

import "dopt/cones"

// Layout says how a Matrix stores its values.
type Layout int

// The layouts of a Matrix.
const (
	RowMajor Layout = iota
	ColMajor
	CSC
)

// Matrix is a matrix whose shape follows from its role. In the CSC layout,
// indices start at 0, rows may be unsorted or repeated (repeats add up), and
// stored zeros keep their place.
type Matrix struct {
	Layout Layout
	Values []float64
	ColPtr []int
	RowIdx []int32
}

// Problem is a conic program with len(B) rows and len(C) variables.
type Problem struct {
	A *Matrix
	// B may be +Inf on a nonnegative row.
	B, C []float64
	// P is nil for a linear objective. A CSC matrix stored on one side of its
	// diagonal is that triangle of P; any other counts by its symmetric part.
	P *Matrix
	// Cones take their rows in order.
	Cones []cones.Cone
}

// Point is a primal-dual solution, a change of one, or a seed for one.
type Point struct{ X, Y, S []float64 }

// Direction is a change of the data. A and P may have any layout and pattern.
type Direction struct {
	A    *Matrix
	B, C []float64
	P    *Matrix
}

// Gradient receives a gradient in the data. A and P are laid out like the
// problem's Values; if the problem has no P, that one is n by n.
type Gradient struct{ A, B, C, P []float64 }

// NLP is a nonlinear program, minimize f(z) subject to G(z) ∈ K, evaluated at a
// solution. Its Lagrangian is L = f − yᵀG, and its equalities are zero cones.
type NLP struct {
	// Hessian is that of L in z, stored like Problem.P.
	Hessian *Matrix
	// Jacobian is that of G in z.
	Jacobian *Matrix
	// Constraints is G(z).
	Constraints []float64
	// Gradient is that of f. If it is nil, stationarity is taken on trust.
	Gradient []float64
	Cones    []cones.Cone
}
