package barrier

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"
)

func eachFunction(t *testing.T, test func(t *testing.T, f withDescent, n int, rng *rand.Rand)) {
	t.Helper()
	for i, subject := range []struct {
		f withDescent
		n int
	}{
		{Exponential{}, 3}, {Power{[]float64{0.5, 0.5}}, 3}, {Power{[]float64{0.03, 0.97}}, 3},
		{Power{[]float64{1}}, 3}, {Power{[]float64{0.1, 0.2, 0.7}}, 6},
	} {
		t.Run(fmt.Sprint(subject.f), func(t *testing.T) { test(t, subject.f, subject.n, rand.New(rand.NewPCG(3, uint64(i)))) })
	}
}

func normal(rng *rand.Rand, n int) []float64 {
	v := make([]float64, n)
	for i := range v {
		v[i] = rng.NormFloat64()
	}
	return v
}

// central returns a point inside the cone, its shadow and its gap.
func central(f withDescent, v []float64, mu float64) (s, y []float64, gap float64) {
	s, y = make([]float64, len(v)), make([]float64, len(v))
	return s, y, f.Smooth(s, y, v, mu)
}

func along(s []float64, h float64, p []float64) []float64 {
	return floats.AddScaledTo(make([]float64, len(s)), s, h, p)
}

// difference returns the derivative of a map along p.
func difference(s, p []float64, of func(s []float64) []float64) []float64 {
	const h = 1e-6
	change := along(of(along(s, h, p)), -1, of(along(s, -h, p)))
	floats.Scale(0.5/h, change)
	return change
}

func expectNear(t *testing.T, what string, got, want []float64, within float64) {
	t.Helper()
	if miss := floats.Distance(got, want, 2); !(miss <= within*floats.Norm(want, 2)) {
		t.Fatalf("%s is %v, but should be %v", what, got, want)
	}
}

func TestDerivativesMatchDifferences(t *testing.T) {
	eachFunction(t, func(t *testing.T, f withDescent, n int, rng *rand.Rand) {
		descent := func(s []float64) []float64 {
			y := make([]float64, n)
			f.Descent(y, s, f.Gap(s))
			return y
		}
		for range 50 {
			s, _, gap := central(f, normal(rng, n), 1)
			p, q := normal(rng, n), normal(rng, n)
			curvature := func(s []float64) []float64 {
				h, image := NewTriangle(n, make([]float64, n*(n+1))), slices.Clone(q)
				f.Hessian(h, s, f.Gap(s))
				h.times(image)
				h.timesTransposed(image)
				return image
			}
			slope := difference(s, p, func(s []float64) []float64 { return []float64{f.Value(s, f.Gap(s))} })
			expectNear(t, "the slope", []float64{-dot(descent(s), p)}, slope, 1e-5)
			expectNear(t, "the Hessian", curvature(s), difference(s, along(q, -2, q), descent), 1e-6)
			third := make([]float64, n)
			f.Third(third, s, gap, p, q)
			expectNear(t, "the third derivative", third, difference(s, p, curvature), 1e-6)
		}
		e := make([]float64, n)
		f.Unit(e)
		expectNear(t, "the unit's shadow", descent(e), e, 1e-14)
	})
}

func TestSmoothingAndShadowsAreCentralAtEveryScale(t *testing.T) {
	eachFunction(t, func(t *testing.T, f withDescent, n int, rng *rand.Rand) {
		for range 2000 {
			v, mu := normal(rng, n), math.Pow(10, 4-20*rng.Float64())
			for i := range v {
				v[i] *= math.Pow(10, -3*rng.Float64())
			}
			s, y, gap := central(f, v, mu)
			descent := make([]float64, n)
			f.Descent(descent, s, gap)
			floats.Scale(mu, descent)
			expectNear(t, "−μ∇F", descent, y, 1e-10)
			if size := floats.Norm(s, 2); floats.Distance(along(s, -1, y), v, 2) > 1e-12*(size+floats.Norm(y, 2)) || math.Abs(f.Gap(s)-gap) > 1e-10*size {
				t.Fatalf("at μ = %g, %v splits into %v and %v, with the gap %g for %g", mu, v, s, y, gap, f.Gap(s))
			}
			if mu > 1e-6 {
				shadow := make([]float64, n)
				shadowGap := f.Shadow(shadow, y)
				expectNear(t, "the shadow", append(shadow, shadowGap), along(make([]float64, n+1), 1/mu, append(s, gap)), 1e-7)
			}
		}
	})
}
