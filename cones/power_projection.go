package cones

import (
	"math"
	"slices"

	"dopt/internal/geometry"
	"dopt/internal/root"
	"dopt/internal/tolerance"
)

// This file projects onto ∏uᵢ^aᵢ ≥ ‖w‖ for all the power cones. The rows of u
// are the head, and those of w the tail.

// powerPoint says where on a power cone a projection lies.
type powerPoint struct {
	// curved is set on the smooth boundary. Elsewhere the directions are the axes.
	curved bool
	// apex is set inside the polar cone.
	apex bool
	// tailWeight is that of the tail's directions; if curved, of those normal to w.
	tailWeight float64
}

// headWeight returns the weight of a row of the head, off the smooth boundary.
func (p powerPoint) headWeight(v float64) float64 {
	if v < 0 || p.apex {
		return geometry.Pinned
	}
	return 0
}

// projectPower projects a normalised v and records its kinks. On the smooth
// boundary the tails of s and y have lengths r and μ that add up to ‖w‖, and
// their leading rows satisfy sᵢ·yᵢ = aᵢ·r·μ.
func projectPower(s, y, v, a, scratch []float64, m marker) powerPoint {
	k := len(a)
	head, tail := v[:k], v[k:]
	norm := euclidean(tail)
	lowest, highest := slices.Min(head), slices.Max(head)
	nearest := math.Inf(1)
	for _, u := range head {
		nearest = min(nearest, math.Abs(u))
	}
	// Faces and edges meet where the tail and an entry of the head vanish.
	tailMargin := length(nearest, norm)

	if inside, polar := lowest >= 0, highest <= 0; inside || polar {
		if mean := powerMean(head, a, !inside); mean >= norm {
			markPowerInterior(m, v, a, scratch, mean, norm)
			m.corner(tailMargin, k, len(tail))
			clear(s)
			clear(y)
			if inside {
				copy(s, v)
				return powerPoint{}
			}
			scaleTo(y, -1, v)
			return powerPoint{apex: true, tailWeight: geometry.Pinned}
		}
	}

	at := powerPoint{curved: norm > 0}
	if norm < nearest || norm == 0 {
		var reach float64
		at.tailWeight, reach = powerFace(head, a)
		tailMargin = min(tailMargin, max(norm, reach))
	}
	m.corner(tailMargin, k, len(tail))
	var kept, removed float64 // r/‖w‖ and μ/‖w‖
	if at.curved {
		kept, removed = logistic(powerLogit(head, a, norm))
		at.tailWeight = removed / kept
	}
	for i, u := range head {
		s[i], y[i] = splitEntry(u, a[i]*kept*removed*norm*norm)
		// The row turns from free to pinned within this distance: a kink, or all but.
		m.corner(s[i]+y[i], i, 1)
	}
	scaleTo(s[k:], kept, tail)
	scaleTo(y[k:], -removed, tail)
	if at.curved {
		for _, part := range [][]float64{s, y} {
			size := euclidean(part)
			m.kink(size, scaleTo(scratch, 1/size, part))
		}
	}
	return at
}

// splitEntry is clip for numbers whose squares are in range, and faster.
func splitEntry(v, product float64) (s, y float64) {
	large := (math.Abs(v) + math.Sqrt(v*v+4*product)) / 2
	switch {
	case product == 0:
		return max(v, 0), max(-v, 0)
	case v < 0:
		return product / large, large
	}
	return large, product / large
}

// powerMean returns ∏|uᵢ|^aᵢ, or for the dual cone ∏(|uᵢ|/aᵢ)^aᵢ.
func powerMean(head, a []float64, dual bool) float64 {
	sum := 0.0
	for i, u := range head {
		if dual {
			u /= a[i]
		}
		sum += a[i] * math.Log(math.Abs(u))
	}
	return math.Exp(sum)
}

// markPowerInterior records the boundary for a point inside the cone or its
// polar, by planes that touch it: each uᵢ = 0, and the one where the tail has
// grown to the head's mean.
func markPowerInterior(m marker, v, a, normal []float64, mean, norm float64) {
	for i := range a {
		m.corner(math.Abs(v[i]), i, 1)
	}
	if norm == 0 {
		return
	}
	for i, u := range v {
		if i < len(a) {
			normal[i] = a[i] * mean / u
		} else {
			normal[i] = -u / norm
		}
	}
	size := euclidean(normal)
	m.kink((mean-norm)/size, scaleTo(normal, 1/size, normal))
}

// powerFace returns the limit of μ/r as the tail vanishes. With A the sum of the
// exponents of the head's negative entries, r^(1−A) = C·μ^A near there: the tail
// is free if A < ½ and pinned if A > ½, and has the weight 1/C² between.
//
// The projection is differentiable there, but its derivative stays within drift
// of the limit only up to the length reach, which can be so short that the face
// is as bad as a kink.
func powerFace(head, a []float64) (w, reach float64) {
	var negative, positive, logC float64
	for i, u := range head {
		if u < 0 {
			negative, u = negative+a[i], -a[i]/u
		} else {
			positive += a[i]
		}
		logC += a[i] * math.Log(u)
	}
	excess := positive - negative // 1 − 2A
	switch {
	case excess > tolerance.TiedExponents:
		return 0, math.Exp((logC + negative*math.Log(tolerance.Inaccurate)) / excess)
	case excess < -tolerance.TiedExponents:
		return geometry.Pinned, math.Exp((logC - positive*math.Log(tolerance.Inaccurate)) / excess)
	}
	return math.Exp(-2 * logC), math.Inf(1)
}

// logistic splits 1 into two parts with the ratio exp τ.
func logistic(tau float64) (first, second float64) {
	ratio := math.Exp(tau)
	second = 1 / (1 + ratio)
	return ratio * second, second
}

// powerLogit returns the τ = log(r/μ) at which F = Σ aᵢ·log(r/sᵢ) vanishes. F
// increases, and far out it is linear or levels off like an exponential, so each
// step solves the model F + F′·(exp(κδ) − 1)/κ with κ = F″/F′.
func powerLogit(head, a []float64, norm float64) float64 {
	return root.Find(-tolerance.FarLogit, tolerance.FarLogit, 0, func(tau float64) root.Probe {
		kept, removed := logistic(tau)
		r := kept * norm
		// log sᵢ and log yᵢ move with log rμ at the rates yᵢ/(sᵢ + yᵢ) and sᵢ/(sᵢ + yᵢ).
		var f, noise, sRate, yRate, bend float64
		for i, u := range head {
			s, y := splitEntry(u, a[i]*r*removed*norm)
			term, inverse := a[i]*math.Log(r/s), 1/(s+y)
			f, noise = f+term, noise+math.Abs(term)
			s, y = s*inverse, y*inverse
			sRate, yRate, bend = sRate+a[i]*y, yRate+a[i]*s, bend+a[i]*s*y*(s-y)
		}
		if math.Abs(f) <= 2*tolerance.Rounding*(1+noise) {
			return root.Probe{Last: true}
		}
		slope := yRate*removed + sRate*kept
		kappa := (kept*removed*(sRate-yRate) - bend*(kept-removed)*(kept-removed)) / slope
		newton := -f / slope
		step := newton
		if x := kappa * newton; math.Abs(x) < tolerance.ShortSeries {
			step *= 1 - x/2
		} else {
			step *= math.Log(max(1+x, 2*tolerance.Rounding)) / x
		}
		if kappa*newton <= -1 {
			// The model levels off short of zero, so the root is further than Newton's.
			step = 2 * newton
		}
		return root.Probe{Below: f < 0, Step: step, Last: math.Abs(newton) < tolerance.LastRootStep}
	})
}
