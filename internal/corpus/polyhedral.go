package corpus

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/floats"

	"dopt/cones"
	"dopt/core"
)

func polyhedralGenerators() (list []Generator) {
	add := func(family, variant string, quick int, draw func(*rand.Rand) *Case) {
		list = append(list, Generator{family, variant, quick, []Way{Solve, Sparse, Polish, Warm}, draw})
	}
	add("degenerate", "assignment", 4, func(rng *rand.Rand) *Case { return assignment(rng, 0) })
	add("degenerate", "assignment,mixed_units", 4, func(rng *rand.Rand) *Case { return assignment(rng, 0).inMixedUnits(rng, 4) })
	add("degenerate", "shortest_path", 4, shortestPath)
	add("degenerate", "repeated_rows", 6, repeatedRows)
	for _, cost := range []float64{1e6, 1e9, 1e12} {
		add("large_cost", fmt.Sprintf("assignment,cost=%.0e", cost), 3, func(rng *rand.Rand) *Case { return assignment(rng, cost) })
		add("large_cost", fmt.Sprintf("transport,cost=%.0e", cost), 3, func(rng *rand.Rand) *Case { return transport(rng, cost) })
		add("large_cost", fmt.Sprintf("masked_simplex,cost=%.0e", cost), 3, func(rng *rand.Rand) *Case { return simplex(rng, cost) })
		add("large_cost", fmt.Sprintf("penalty,cost=%.0e", cost), 3, func(rng *rand.Rand) *Case { return softConstraint(rng, cost) })
	}
	for _, size := range []float64{1e-9, 1e-4, 1, 1e4, 1e9} {
		suffix := fmt.Sprintf(",size=%.0e", size)
		add("sizes", "simplex"+suffix, 1, func(rng *rand.Rand) *Case {
			q := simplex(rng, 0)
			return q.inUnits(filled(len(q.C), 1/size), filled(len(q.B), size), size*size)
		})
		add("sizes", "least_deviations"+suffix, 1, func(rng *rand.Rand) *Case { return leastDeviations(rng).atSize(size) })
		add("sizes", "least_squares"+suffix, 1, func(rng *rand.Rand) *Case { return leastSquares(rng, size) })
		add("float32", "transport"+suffix, 2, func(rng *rand.Rand) *Case { return transport(rng, 0).atSize(size).inFloat32() })
	}
	add("float32", "two_transports", 3, func(rng *rand.Rand) *Case { return sideBySide(transport(rng, 0), transport(rng, 0)).inFloat32() })
	add("float32", "repeated_rows", 1, func(rng *rand.Rand) *Case { return repeatedRows(rng).inFloat32() })
	for _, distance := range []float64{1e6, 1e12, 1e18} {
		add("far_bounds", fmt.Sprintf("transport,distance=%.0e", distance), 2, func(rng *rand.Rand) *Case { return transport(rng, 0).withFarBounds(distance) })
		add("far_bounds", fmt.Sprintf("matrix,distance=%.0e", distance), 1, func(rng *rand.Rand) *Case { return cliques(rng).withFarBounds(distance) })
	}
	for _, growth := range []float64{0.9, 1.5, 2} {
		add("control", fmt.Sprint("growth=", growth), 2, func(rng *rand.Rand) *Case { return control(rng, growth) })
	}
	return list
}

// overOrthant plants x ≥ 0 under equalities, with a positive multiplier on each zero of x. Three
// tenths of those multipliers are raised by forbidding. The zeros stay along the direction.
func overOrthant(rng *rand.Rand, equalities, p, x []float64, forbidding float64) *Case {
	n := len(x)
	rows := len(equalities) / n
	v, dx, dy := slices.Clone(x), normals(rng, n), normals(rng, rows+n)
	for j := range x {
		if x[j] > 0 {
			dy[rows+j] = 0
			continue
		}
		v[j], dx[j] = -0.1-rng.Float64(), 0
		if rng.Float64() < 0.3 {
			v[j] -= forbidding
		}
	}
	q := plant([]cones.Cone{cones.Zero(rows), cones.Nonnegative(n)}, slices.Concat(equalities, diagonal(filled(n, -1))), p, x, slices.Concat(normals(rng, rows), v))
	return q.plantChange(core.Point{X: dx, Y: dy, S: slices.Concat(make([]float64, rows), dx)})
}

func assignment(rng *rand.Rand, forbidding float64) *Case {
	const order = 7
	x := make([]float64, order*order)
	for i, j := range rng.Perm(order) {
		x[i*order+j] = 1
	}
	return overOrthant(rng, marginals(order), nil, x, forbidding)
}

// transport plants a plan on a staircase, which is a spanning tree of the sources and sinks.
func transport(rng *rand.Rand, forbidding float64) *Case {
	order := 3 + rng.IntN(6)
	x := make([]float64, order*order)
	for i, j := 0, 0; i < order && j < order; {
		x[i*order+j] = 0.1 + rng.Float64()
		if j == order-1 || i < order-1 && rng.IntN(2) == 0 {
			i++
		} else {
			j++
		}
	}
	return overOrthant(rng, marginals(order), nil, x, forbidding)
}

// shortestPath crosses a grid. Whole regions of the flow and of b are zero.
func shortestPath(rng *rand.Rand) *Case {
	const side, nodes, edges = 7, 7 * 7, 2 * 7 * 6
	balance, x := make([]float64, nodes*edges), make([]float64, edges)
	edge, reached := 0, 0
	for from := range nodes {
		var next []int
		if from%side < side-1 {
			next = append(next, from+1)
		}
		if from+side < nodes {
			next = append(next, from+side)
		}
		if from == reached && next != nil {
			k := rng.IntN(len(next))
			x[edge+k], reached = 1, next[k]
		}
		for _, to := range next {
			balance[from*edges+edge], balance[to*edges+edge] = 1, -1
			edge++
		}
	}
	return overOrthant(rng, balance, nil, x, 0)
}

// simplex is the nearest point of a simplex, to scores of which some are masked.
func simplex(rng *rand.Rand, mask float64) *Case {
	const n = 10
	x := sparsify(rng, positives(rng, n), 0.3)
	x[0] = 1
	return overOrthant(rng, filled(n, 1), diagonal(filled(n, 1)), x, mask)
}

// repeatedRows is a nearest point under equalities of which the last is a multiple of the first.
func repeatedRows(rng *rand.Rand) *Case {
	const n = 6
	rows := normals(rng, 2*n)
	x := positives(rng, n)
	x[n-1] = 0
	return overOrthant(rng, append(rows, scaled(0.3, rows[:n])...), diagonal(filled(n, 1)), x, 0)
}

// softConstraint minimises ½‖u‖² + cᵀu + ½·penalty·t² subject to gᵀu ≤ h + t and t ≥ 0.
func softConstraint(rng *rand.Rand, penalty float64) *Case {
	g, u, du := normals(rng, 2), normals(rng, 2), normals(rng, 2)
	y, dy := 0.5+rng.Float64(), rng.NormFloat64()
	q := plant([]cones.Cone{cones.Nonnegative(2)}, append(g, -1, 0, 0, -1), diagonal([]float64{1, 1, penalty}), append(u, y/penalty), []float64{-y, y / penalty})
	q.plantChange(core.Point{X: append(du, dy/penalty), Y: []float64{dy, 0}, S: []float64{0, dy / penalty}})
	q.Unit[2] = 0
	return q
}

// leastDeviations minimises ‖Fx + g‖₁ + cᵀx, and fits the first n rows exactly.
func leastDeviations(rng *rand.Rand) *Case {
	const n, terms = 6, 24
	b := &builder{variables: n + terms}
	x, dx, c := normals(rng, n), normals(rng, n), make([]float64, n)
	for i := range terms {
		row, r, dr, slope := normals(rng, n), 0.0, 0.0, 1.6*rng.Float64()-0.8
		if i >= n {
			slope = math.Copysign(1, slope)
			r, dr = slope*(0.1+rng.Float64()), rng.NormFloat64()
		}
		floats.AddScaled(c, -slope, row)
		for _, sign := range []float64{1, -1} {
			side := affine{b.padded(row), r - floats.Dot(row, x), dr - floats.Dot(row, dx)}.times(sign)
			side.terms[n+i] = 1
			b.require(cones.Nonnegative(1), side)
		}
	}
	return b.build(nil, append(c, filled(terms, 1)...), nil, x, dx, filled(n, 1))
}

// leastSquares minimises ‖r‖² + cᵀx subject to r = Fx + g and x ≥ 0, where F and g have the given size.
func leastSquares(rng *rand.Rand, size float64) *Case {
	const n, terms = 5, 20
	b := &builder{variables: n + terms}
	x, dx, c, dc := positives(rng, n), normals(rng, n), make([]float64, n), make([]float64, n)
	for j := range n {
		b.require(cones.Nonnegative(1), variable(j))
		if j%2 == 1 {
			x[j], dx[j], c[j] = 0, 0, size*size*x[j]
		}
	}
	for i := range terms {
		row, r, dr := scaled(size, normals(rng, n)), size*rng.NormFloat64(), size*rng.NormFloat64()
		floats.AddScaled(c, -2*r, row)
		floats.AddScaled(dc, -2*dr, row)
		equality := affine{b.padded(row), r - floats.Dot(row, x), dr - floats.Dot(row, dx)}
		equality.terms[n+i] = -1
		b.require(cones.Zero(1), equality)
	}
	return b.build(append(make([]float64, n), filled(terms, 2)...), c, dc, x, dx, filled(n, 1))
}

// control steers z′ = growth·Rz + gu for a rotation R, with |u| ≤ 1 and a quadratic cost. The
// inputs are planted, and many are at a bound. The states and their multipliers follow, so both
// span many decades if the system is unstable. Only the inputs are read.
func control(rng *rand.Rand, growth float64) *Case {
	const steps, n, m = 12, 3 * 12, 4 * 12
	sin, cos := math.Sincos(rng.Float64())
	f, g := scaled(growth, []float64{cos, -sin, sin, cos}), normals(rng, 2)
	a, x, v := make([]float64, m*n), make([]float64, n), make([]float64, m)
	state := normals(rng, 2)
	// Step k has the variables u, z₁ and z₂, two equalities and two bounds.
	for k := range steps {
		u := max(-1, min(1, math.Round(8*rng.NormFloat64())/4))
		state = []float64{floats.Dot(f[:2], state) + g[0]*u, floats.Dot(f[2:], state) + g[1]*u}
		copy(x[3*k:], []float64{u, state[0], state[1]})
		for i := range 2 {
			row := a[(2*k+i)*n:]
			row[3*k], row[3*k+1+i] = -g[i], 1
			if k > 0 {
				copy(row[3*k-2:], scaled(-1, f[2*i:][:2]))
			}
		}
	}
	costate := make([]float64, 2)
	for k := steps - 1; k >= 0; k-- {
		costate = []float64{f[0]*costate[0] + f[2]*costate[1] + x[3*k+1], f[1]*costate[0] + f[3]*costate[1] + x[3*k+2]}
		copy(v[2*k:], costate)
		for i, sign := range []float64{1, -1} {
			row := 2*steps + 2*k + i
			a[row*n+3*k], v[row] = sign, 1-sign*x[3*k]
			if v[row] == 0 {
				v[row] = -1 - largest(costate)
			}
		}
	}
	q := plant([]cones.Cone{cones.Zero(2 * steps), cones.Nonnegative(2 * steps)}, a, diagonal(filled(n, 1)), x, v)
	change := core.Point{X: normals(rng, n), Y: normals(rng, m), S: normals(rng, m)}
	for i, s := range q.S {
		if s > 0 {
			change.Y[i] = 0
		} else {
			change.S[i] = 0
		}
	}
	q.plantChange(change)
	for k := range steps {
		clear(q.Unit[3*k+1:][:2])
	}
	return q
}

// withFarBounds bounds every other variable from above, at a distance that changes nothing.
func (q *Case) withFarBounds(distance float64) *Case {
	n := len(q.X)
	for j := 0; j < n; j += 2 {
		row := make([]float64, n)
		row[j] = 1
		q.A, q.B, q.DB = append(q.A, row...), append(q.B, distance), append(q.DB, 0)
		q.Cones, q.S, q.Y = append(q.Cones, cones.Nonnegative(1)), append(q.S, distance-q.X[j]), append(q.Y, 0)
	}
	return q
}
