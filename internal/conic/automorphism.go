package conic

// Tied is a cone that more diagonal maps preserve than the multiples of the identity.
// Its leading rows take any positive factors, and those fix the others.
type Tied interface {
	// Ties visits, for each other row, the terms of its factor's logarithm:
	// each is power times that of a leading row, or of a row that was visited before.
	Ties(visit func(row, to int, power float64))
}

// Sheared is a Tied cone whose automorphisms are not quite diagonal. Before the factors
// apply, row gains from times the logarithm of the ratio of over's factor to from's.
type Sheared interface {
	Shear() (row, from, over int)
}

// Lorentz is the second-order cone, whose hyperbolic rotations are diagonal in other
// coordinates: (t + uₖ, (t − uₖ)/2, the rest of u) lies in the rotated cone.
type Lorentz interface {
	Lorentz()
}
