package corpus

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"dopt/cones"
	"dopt/core"
)

// A smoothedCone is a cone and minus the gradient of its barrier.
type smoothedCone struct {
	cones.Cone
	descent func(s []float64) []float64
}

func smoothedOrthant(dim int) smoothedCone {
	return smoothedCone{cones.Nonnegative(dim), func(s []float64) []float64 { return floats.DivTo(make([]float64, dim), filled(dim, 1), s) }}
}

var smoothedCones = []smoothedCone{
	smoothedOrthant(5),
	{cones.SecondOrder(4), func(s []float64) []float64 {
		y := scaled(-1/(s[0]*s[0]-floats.Dot(s[1:], s[1:])), s)
		y[0] = -y[0]
		return y
	}},
	{cones.PSDLower(3), func(s []float64) []float64 {
		var inverse mat.Dense
		if err := inverse.Inverse(unpack(s, 3)); err != nil {
			panic(err)
		}
		return pack(&inverse)
	}},
	{cones.Exponential(), func(s []float64) []float64 {
		log := math.Log(s[2] / s[1])
		gap := s[1]*log - s[0]
		return []float64{-1 / gap, (log-1)/gap + 1/s[1], (s[1]/gap + 1) / s[2]}
	}},
	{cones.Power(0.25), func(s []float64) []float64 {
		mean := math.Pow(s[0], 0.5) * math.Pow(s[1], 1.5)
		gap := mean - s[2]*s[2]
		return []float64{(0.5*mean/gap + 0.75) / s[0], (1.5*mean/gap + 0.25) / s[1], -2 * s[2] / gap}
	}},
}

func smoothingGenerators() (list []Generator) {
	for _, mu := range []float64{1e-6, 1e-2, 100} {
		add := func(variant string, quick int, draw func(*rand.Rand, float64) *Case) {
			list = append(list, Generator{"smoothing", fmt.Sprintf("%s,mu=%.0e", variant, mu), quick, []Way{Solve, Sparse, Polish, Warm}, func(rng *rand.Rand) *Case { return draw(rng, mu) }})
		}
		add("any", 5, centralPoint)
		add("mixed_units", 3, func(rng *rand.Rand, mu float64) *Case { return centralPoint(rng, mu).inMixedUnits(rng, 3) })
		add("transport", 2, func(rng *rand.Rand, mu float64) *Case { return centralTransport(rng, mu, false) })
		add("tight_rows", 2, func(rng *rand.Rand, mu float64) *Case { return centralTransport(rng, mu, true) })
	}
	return list
}

// centralPoint plants a point of the central path, where y is −μ times the barriers' gradient at s.
func centralPoint(rng *rand.Rand, mu float64) *Case {
	q := &Case{Smoothing: mu}
	var change core.Point
	for range 2 + rng.IntN(3) {
		cone := smoothedCones[rng.IntN(len(smoothedCones))]
		s, _ := strictlyInside(rng, []cones.Cone{cone.Cone})
		ds := normals(rng, len(s))
		q.Cones, q.S, q.Y = append(q.Cones, cone.Cone), append(q.S, s...), append(q.Y, scaled(mu, cone.descent(s))...)
		change.S, change.Y = append(change.S, ds...), append(change.Y, scaled(mu, difference(cone.descent, s, ds))...)
	}
	m := len(q.S)
	n := 1 + rng.IntN(m-2)
	q.A, q.X, change.X = normals(rng, m*n), normals(rng, n), normals(rng, n)
	if rng.IntN(2) == 0 {
		q.P = gram(rng, n, 2*n)
	}
	q.B, q.C = q.dataFor(q.Point)
	return q.plantChange(change)
}

// centralTransport plants a central point of a transport problem, near a vertex if μ is small.
// With tight, each sum is stated as two inequalities, so that there is no interior.
func centralTransport(rng *rand.Rand, mu float64, tight bool) *Case {
	vertex := transport(rng, 0)
	n := len(vertex.X)
	rows := len(vertex.B) - n
	q := &Case{A: vertex.A, Cones: vertex.Cones, Smoothing: mu}
	q.X, q.Y = make([]float64, n), vertex.Y
	change := core.Point{X: normals(rng, n), Y: normals(rng, rows+n)}
	for j := range n {
		q.X[j] = vertex.X[j] + mu/(mu+1)*(0.5+rng.Float64())
		change.X[j] *= q.X[j]
		q.Y[rows+j], change.Y[rows+j] = mu/q.X[j], -mu*change.X[j]/(q.X[j]*q.X[j])
	}
	q.S, change.S = slices.Concat(make([]float64, rows), q.X), slices.Concat(make([]float64, rows), change.X)
	q.B, q.C = q.dataFor(q.Point)
	q.plantChange(change)
	if tight {
		q.A, q.B, q.DB = append(q.A, scaled(-1, q.A[:rows*n])...), append(q.B, scaled(-1, q.B[:rows])...), append(q.DB, scaled(-1, q.DB[:rows])...)
		q.Cones, q.Y, q.S = []cones.Cone{cones.Nonnegative(len(q.B))}, nil, nil
	}
	return q
}
