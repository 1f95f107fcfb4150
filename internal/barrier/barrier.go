// Package barrier has the barriers of the exponential and power cones, and the primal-dual
// scaling that the interior-point method makes from them.
package barrier

import "math"

// Function is a logarithmically homogeneous barrier F. Its methods take the gap of s
// apart from s, because near the boundary a caller may know it better than s shows.
type Function interface {
	// Degree returns the barrier's parameter.
	Degree() float64
	// Unit sets e to the point where e = −∇F(e).
	Unit(e []float64)
	// Gap returns the term of F that vanishes on the cone's curved boundary. It is positive
	// if, and only if, s is inside the cone.
	Gap(s []float64) float64
	// DualGap is positive if, and only if, y is inside the dual cone.
	DualGap(y []float64) float64
	// Hessian sets h, which is zero, to the factor of ∇²F(s).
	Hessian(h Triangle, s []float64, gap float64)
	// Third sets dst = ∇³F(s)[p, q].
	Third(dst, s []float64, gap float64, p, q []float64)
	// Shadow sets s to the point with −∇F(s) = y, and returns its gap. That is 0 if y is
	// not inside the dual cone.
	Shadow(s, y []float64) (gap float64)
	// Value returns F(s).
	Value(s []float64, gap float64) float64
	// Smooth splits v as s − y with y = −μ·∇F(s), each to its own relative accuracy, and
	// returns the gap of s.
	Smooth(s, y, v []float64, mu float64) (gap float64)
}

// logTerm holds what the third derivative of −log ψ along p and q needs of ψ: its
// reciprocal, its slopes along p and q over ψ, and its curvature along both over ψ.
type logTerm struct{ inverse, p, q, both float64 }

// third returns an entry of that derivative from the entries of ψ′, ψ″p, ψ″q and ψ‴[p, q].
func (t logTerm) third(first, secondP, secondQ, third float64) float64 {
	return t.inverse * (secondP*t.q + secondQ*t.p + first*(t.both-2*t.p*t.q) - third)
}

// Split returns the positive s and y with s − y = v and s·y = product.
func Split(v, product float64) (s, y float64) {
	large := (math.Abs(v) + math.Hypot(v, 2*math.Sqrt(product))) / 2
	if v < 0 {
		return product / large, large
	}
	return large, product / large
}
