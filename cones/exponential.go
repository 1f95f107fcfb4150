package cones

import (
	"math"

	"dopt/internal/barrier"
	"dopt/internal/geometry"
	"dopt/internal/root"
	"dopt/internal/tolerance"
)

type exponential struct{ solid }

// Exponential returns the closure of {(u, t, w): t·exp(u/t) ≤ w, t > 0}.
func Exponential() Cone { return exponential{} }

func (exponential) String() string       { return "exponential" }
func (exponential) Check() error         { return nil }
func (exponential) Interior(e []float64) { e[0], e[1], e[2] = -1, 1, 1 }

func (k exponential) Project(s, y, v []float64, g *geometry.Split) {
	if g.Smoothing > 0 {
		smooth(barrier.Exponential{}, k.dual, s, y, v, g)
		return
	}
	u, m := k.enter(v, g)
	f := exponentialFrame(u, m)
	k.leave(s, y, &f, m)
}

// exponentialFrame finds which of four regions v is in. The curved boundaries
// of the cone and its dual are made of the orthogonal pairs of rays
//
//	s = a·(ρ, 1, exp ρ),   y = b·(−1, ρ − 1, exp −ρ).
//
// They meet the flat faces at ρ = ±∞.
func exponentialFrame(v triple, m marker) frame {
	u, t, w := v[0], v[1], v[2]
	// The half-planes that bound the region u, t ≤ 0, and the one that cuts it.
	m.corner(length(u, max(t, 0)), 0, 1)
	m.corner(length(t, max(u, 0)), 1, 1)
	if u <= 0 || t <= 0 {
		m.corner(triple{max(u, 0), max(t, 0), w}.norm(), 2, 1)
	}

	pinned := geometry.Pinned
	switch {
	case u <= 0 && t <= 0:
		return axisFrame(v, triple{0, weight(0, -t), weight(0, max(-w, 0))})
	case t > 0 && w > 0:
		if rho := math.Log(w / t); u <= t*rho {
			markNearer(m, v, raysAt(rho).normal, raysAt(u/t).normal)
			return axisFrame(v, triple{})
		}
	case u > 0 && w < 0:
		if rho := math.Log(-u / w); t <= u*(1-rho) {
			markNearer(m, v, raysAt(rho).ray, raysAt(1-t/u).ray)
			return axisFrame(v, triple{pinned, pinned, pinned})
		}
	}

	r := raysAt(exponentialRatio(u, t, w))
	sNorm, yNorm := max(v.dot(r.ray), 0), max(-v.dot(r.normal), 0)
	m.kink(yNorm, r.normal[:])
	m.kink(sNorm, r.ray[:])
	return boundaryFrame(r.ray.times(sNorm), r.normal.times(yNorm), r.ray, r.normal,
		r.ray.cross(r.normal), weight(sNorm*r.down, yNorm*r.up))
}

// markNearer records the boundary for a point inside the cone or its polar: the
// nearer of the planes that touch it where moves along two axes arrive.
func markNearer(m marker, v, first, second triple) {
	if math.Abs(v.dot(second)) < math.Abs(v.dot(first)) {
		first = second
	}
	m.kink(math.Abs(v.dot(first)), first[:])
}

// rays holds the unit vectors along s and y for one ρ. The direction across
// both has the weight (‖y‖·up)/(‖s‖·down).
type rays struct {
	ray, normal triple
	up, down    float64
}

// raysAt writes exp ρ as p/q, with the larger of the two 1, so that nothing
// overflows. The weight is that of −H* = (b/a)·hhᵀ, h = (1, −ρ, 0), on the
// tangent plane.
func raysAt(rho float64) rays {
	p, q := 1.0, math.Exp(-math.Abs(rho))
	if rho < 0 {
		p, q = q, p
	}
	ray, normal := triple{rho * q, q, p}, triple{-p, (rho - 1) * p, q}
	rayScale, normalScale := 1/ray.norm(), 1/normal.norm()
	along := (q*q*(1+rho*rho) + p*p) * rayScale * normalScale // |h·across|
	return rays{ray.times(rayScale), normal.times(normalScale), p * normalScale * along * along, q * rayScale}
}

// exponentialRatio returns the ρ at which (u, t, w) = s − y with a, b ≥ 0. The
// first two rows give a and b for any ρ. Where both are positive,
// a·exp ρ − b·exp −ρ increases, and the third row sets it to w.
func exponentialRatio(u, t, w float64) float64 {
	lo, hi := -float64(tolerance.FarRatio), float64(tolerance.FarRatio)
	if u > 0 {
		lo = max(lo, 1-t/u)
	}
	if t > 0 {
		hi = min(hi, u/t)
	}
	switch {
	case lo >= tolerance.FarRatio:
		return lo
	case hi <= -tolerance.FarRatio:
		return hi
	}
	inset := min((hi-lo)/2, 0.5)
	return root.Find(lo, hi, max(lo+inset, min(0.5, hi-inset)), func(rho float64) root.Probe {
		inverse, slope := 1/(rho*(rho-1)+1), 2*rho-1
		a, b := max((rho-1)*u+t, 0)*inverse, max(u-rho*t, 0)*inverse
		da, db := (u-slope*a)*inverse, (-t-slope*b)*inverse
		up := math.Exp(rho)
		down := 1 / up
		// The equation is plus = minus, where plus rises and minus falls.
		plus, minus := a*up+max(-w, 0), b*down+max(w, 0)
		dPlus, dMinus := (a+da)*up, (b-db)*down
		rate := 1 / (dPlus + dMinus)
		newton := (minus - plus) * rate
		if plus > 0 && minus > 0 && math.Abs(newton) > 0.5 {
			// Far from the root the logarithms are nearly linear: Newton's step on them.
			return root.Probe{Below: plus < minus, Step: math.Log(minus/plus) / (dPlus/plus + dMinus/minus)}
		}
		dda, ddb := -2*(slope*da+a)*inverse, -2*(slope*db+b)*inverse
		bend := (a+2*da+dda)*up - (b-2*db+ddb)*down
		halley := newton / max(1+newton*bend*rate/2, 0.5)
		return root.Probe{Below: plus < minus, Step: halley, Last: math.Abs(newton) < tolerance.LastRootStep}
	})
}
