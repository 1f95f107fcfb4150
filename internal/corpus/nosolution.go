package corpus

import (
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/floats"

	"dopt/cones"
	"dopt/core"
)

func noSolutionGenerators() []Generator {
	ways := []Way{Solve, Sparse}
	return []Generator{
		{"infeasible", "any", 30, ways, infeasible},
		{"infeasible", "mixed_units", 15, ways, func(rng *rand.Rand) *Case { return infeasible(rng).inMixedUnits(rng, 4) }},
		{"infeasible", "constant_row", 5, ways, func(rng *rand.Rand) *Case {
			q := irregular(rng)
			return &Case{A: append(q.A, make([]float64, len(q.C))...), P: q.P, B: append(q.B, -1), C: q.C, Cones: append(q.Cones, cones.Nonnegative(1)), NoSolution: core.ErrInfeasible}
		}},
		{"infeasible", "float32_transport", 5, ways, func(rng *rand.Rand) *Case {
			q := transport(rng, 0)
			q.B[0] += 1e-3
			q.NoSolution = core.ErrInfeasible
			return q.inFloat32()
		}},
		{"unbounded", "linear", 20, ways, func(rng *rand.Rand) *Case { return unbounded(rng, false) }},
		{"unbounded", "quadratic", 20, ways, func(rng *rand.Rand) *Case { return unbounded(rng, true) }},
		{"unbounded", "mixed_units", 15, ways, func(rng *rand.Rand) *Case { return unbounded(rng, rng.IntN(2) == 0).inMixedUnits(rng, 4) }},
	}
}

// withProduct changes v along u so that uᵀv has the given value.
func withProduct(v, u []float64, value float64) []float64 {
	return moved(v, (value-floats.Dot(u, v))/floats.Dot(u, u), u)
}

// infeasible plants a y inside the dual cones with Aᵀy = 0 and bᵀy = −1. The dual is feasible.
func infeasible(rng *rand.Rand) *Case {
	list := append(randomCones(rng), cones.Nonnegative(2))
	m := rowsOf(list)
	n := 1 + rng.IntN(m)
	_, ray := strictlyInside(rng, list)
	q := &Case{A: make([]float64, m*n), Cones: list, NoSolution: core.ErrInfeasible}
	for j := range n {
		for i, value := range withProduct(normals(rng, m), ray, 0) {
			q.A[i*n+j] = value
		}
	}
	if rng.IntN(2) == 0 {
		q.P = gram(rng, n, 1+rng.IntN(2*n))
	}
	s, y := strictlyInside(rng, list)
	q.B, q.C = q.dataFor(core.Point{X: normals(rng, n), S: s, Y: y})
	q.B = withProduct(q.B, ray, -1)
	return q
}

// unbounded plants an x with Px = 0, −Ax inside the cones and cᵀx = −1. The problem is feasible.
// The ray's entries are ±1 and P's are whole numbers, so that Px vanishes exactly.
func unbounded(rng *rand.Rand, quadratic bool) *Case {
	list := randomCones(rng)
	m := rowsOf(list)
	n := 2 + rng.IntN(m+2)
	ray := make([]float64, n)
	for j := range ray {
		ray[j] = float64(2*rng.IntN(2) - 1)
	}
	q := &Case{Cones: list, NoSolution: core.ErrUnbounded}
	image, _ := strictlyInside(rng, list)
	for _, value := range image {
		q.A = append(q.A, withProduct(normals(rng, n), ray, -value)...)
	}
	if quadratic {
		q.P = make([]float64, n*n)
		for range 1 + rng.IntN(n) {
			factor := make([]float64, n)
			for j := 1; j < n; j++ {
				factor[j] = float64(rng.IntN(5) - 2)
			}
			factor[0] = -floats.Dot(factor, ray) * ray[0]
			for j, row := range slices.Collect(slices.Chunk(q.P, n)) {
				floats.AddScaled(row, factor[j], factor)
			}
		}
	}
	s, y := strictlyInside(rng, list)
	q.B, _ = q.dataFor(core.Point{X: normals(rng, n), S: s, Y: y})
	q.C = withProduct(normals(rng, n), ray, -1)
	return q
}
