// Package conic declares what a cone can do. Every cone of the package cones is a
// Projector and has a Barrier. The other interfaces say more about some cones, and
// their users ask for them by type assertion.
package conic

import "dopt/internal/geometry"

// Projector is what differentiation and Newton's method need.
type Projector interface {
	// Interior sets e to a point of the relative interior, with entries near 1.
	Interior(e []float64)
	// Project sets s = Π(v) and y = s − v, each to its own relative accuracy, and adds the
	// directions and the kinks at v to g. Once g has been used, it allocates nothing.
	Project(s, y, v []float64, g *geometry.Split)
}

// Rowwise is a product of one-row cones, each of which may be scaled alone.
type Rowwise interface {
	// Rowwise reports whether the rows are equalities.
	Rowwise() (equality bool)
}

// Packed is a cone of real symmetric matrices.
type Packed interface {
	// Packing returns the order, and the row that holds each entry of the matrix.
	Packing() (order int, row func(i, j int) int)
}

// Barrier is what the interior-point method needs. The method knows a few basic cones,
// each with its standard barrier, and every other cone is stated in terms of those.
type Barrier interface {
	// AppendParts appends parts such that s lies in the cone if, and only if, its image
	// lies in every part. The cone's barrier is the sum of theirs.
	AppendParts(parts []Part) []Part
}
