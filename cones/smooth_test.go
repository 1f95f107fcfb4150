package cones

import (
	"math"
	"math/rand/v2"
	"testing"

	"gonum.org/v1/gonum/floats"

	"dopt/internal/conic"
)

// degree returns the parameter of a cone's barrier, from its parts.
func degree(k Cone) (sum float64) {
	for _, part := range k.(conic.Barrier).AppendParts(nil) {
		sum += [conic.Kinds]float64{
			conic.Nonnegative: float64(part.Dim), conic.SecondOrder: 1, conic.Exponential: 3,
			conic.Power: float64(len(part.Exponents) + 1), conic.PSD: part.Weight * float64(part.Order),
		}[part.Kind]
	}
	return sum
}

// On the central path ⟨s, y⟩ = μ times the degree, and y is −μ times the barrier's gradient.
func TestSmoothing(t *testing.T) {
	eachCone(t, func(t *testing.T, k subject, rng *rand.Rand) {
		for trial := range 50 {
			v, dv, mu := draw(rng, k.Dim(), 0.5), draw(rng, k.Dim(), 0), math.Pow(10, -3*rng.Float64())
			if trial%2 == 1 {
				v = lattice(rng, k.Dim())
			}
			p := smoothed(k, v, mu)
			size := 1 + norm(v) + norm(p.s)
			gap := floats.Dot(p.s, p.y) - mu*degree(k.Cone)
			if math.Abs(gap) > 1e-12*size*size || !k.primal(p.s, 1e-13*size) || !k.dual(p.y, 1e-13*size) || !floats.EqualApprox(moved(p.s, -1, p.y), v, 1e-13*size) {
				t.Fatalf("v = %v, μ = %v: s = %v and y = %v are not central (%g)", v, mu, p.s, p.y, gap)
			}
			ds := times(p.derivative(), dv)
			if want := differences(k, v, dv, 1e-6, mu); !floats.EqualApprox(ds, want, 1e-7) {
				t.Fatalf("v = %v, μ = %v: ds = %v, but differences give %v", v, mu, ds, want)
			}
			slope := (smoothed(k, moved(v, 1e-6, dv), mu).Barrier - smoothed(k, moved(v, -1e-6, dv), mu).Barrier) / 2e-6
			if want := -floats.Dot(p.y, ds); math.Abs(mu*slope-want) > 1e-6*size {
				t.Fatalf("v = %v, μ = %v: μ times the barrier has the slope %v, but y gives %v", v, mu, mu*slope, want)
			}
		}
	})
}

func TestSmoothingTendsToTheProjection(t *testing.T) {
	eachCone(t, func(t *testing.T, k subject, rng *rand.Rand) {
		for range 50 {
			v, mu := draw(rng, k.Dim(), 2), math.Pow(10, -6-14*rng.Float64())
			p, exact := smoothed(k, v, mu), project(k, v)
			if reach := math.Sqrt(mu*degree(k.Cone)) + 1e-12*norm(v); !(floats.Distance(p.s, exact.s, 2) <= reach && floats.Distance(p.y, exact.y, 2) <= reach) {
				t.Fatalf("v = %v, μ = %v: s = %v and y = %v, but the projection has %v and %v", v, mu, p.s, p.y, exact.s, exact.y)
			}
		}
	})
}
