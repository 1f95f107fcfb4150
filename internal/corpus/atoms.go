package corpus

import (
	"fmt"
	"math"
	"math/rand/v2"

	"gonum.org/v1/gonum/floats"

	"dopt/cones"
)

// An affine function of the variables, with the change of its constant along the case's direction.
type affine struct {
	terms            []float64
	constant, change float64
}

func variable(j int) affine {
	terms := make([]float64, j+1)
	terms[j] = 1
	return affine{terms: terms}
}

func constant(value float64) affine { return affine{constant: value} }

func (e affine) plus(value float64) affine { return affine{e.terms, e.constant + value, e.change} }

func (e affine) times(factor float64) affine {
	return affine{scaled(factor, e.terms), factor * e.constant, factor * e.change}
}

// A builder collects the conic form of a model. The model's own variables come first.
type builder struct {
	variables int
	rows      []affine
	cones     []cones.Cone
}

func (b *builder) auxiliary() affine {
	b.variables++
	return variable(b.variables - 1)
}

func (b *builder) require(cone cones.Cone, rows ...affine) {
	b.cones, b.rows = append(b.cones, cone), append(b.rows, rows...)
}

func (b *builder) padded(v []float64) []float64 {
	return append(v[:len(v):len(v)], make([]float64, b.variables-len(v))...)
}

// build returns the case. The vectors may leave out the last variables, and curvature is P's diagonal.
func (b *builder) build(curvature, c, dc, x, dx, unit []float64) *Case {
	q := &Case{Cones: b.cones, C: b.padded(c), DC: b.padded(dc), DX: b.padded(dx), Unit: b.padded(unit)}
	q.X = b.padded(x)
	if curvature != nil {
		q.P = diagonal(b.padded(curvature))
	}
	for _, row := range b.rows {
		q.A, q.B, q.DB = append(q.A, b.padded(scaled(-1, row.terms))...), append(q.B, row.constant), append(q.DB, row.change)
	}
	return q
}

// An atom is a convex function of a positive number, and its epigraph as CVXPY writes it.
type atom struct {
	name string
	// at returns the function and its first two derivatives.
	at       func(r float64) (value, slope, curvature float64)
	epigraph func(b *builder, r, t affine)
}

func power(p float64) func(float64) (float64, float64, float64) {
	return func(r float64) (float64, float64, float64) {
		return math.Pow(r, p), p * math.Pow(r, p-1), p * (p - 1) * math.Pow(r, p-2)
	}
}

func squareEpigraph(b *builder, r, t affine) {
	b.require(cones.SecondOrder(3), t.plus(1), t.plus(-1), r.times(2))
}

var atoms = []atom{
	{"square", power(2), squareEpigraph},
	{"fourth_power", power(4), func(b *builder, r, t affine) {
		square := b.auxiliary()
		squareEpigraph(b, r, square)
		squareEpigraph(b, square, t)
	}},
	{"inverse", power(-1), func(b *builder, r, t affine) {
		with := func(sign float64) affine {
			return affine{moved(b.padded(r.terms), sign, b.padded(t.terms)), r.constant, r.change}
		}
		b.require(cones.SecondOrder(3), with(1), with(-1), constant(2))
	}},
	{"power_1.5", power(1.5), func(b *builder, r, t affine) { b.require(cones.Power(1/1.5), t, constant(1), r) }},
	{"power_3", power(3), func(b *builder, r, t affine) { b.require(cones.Power(1.0/3), t, constant(1), r) }},
	{"entropy", func(r float64) (float64, float64, float64) { return r * math.Log(r), math.Log(r) + 1, 1 / r }, func(b *builder, r, t affine) {
		b.require(cones.Nonnegative(1), r)
		b.require(cones.Exponential(), t.times(-1), r, constant(1))
	}},
	{"logarithm", func(r float64) (float64, float64, float64) { return -math.Log(r), -1 / r, 1 / (r * r) }, func(b *builder, r, t affine) {
		b.require(cones.Nonnegative(1), r)
		b.require(cones.Exponential(), t.times(-1), constant(1), r)
	}},
}

func atomGenerators() (list []Generator) {
	for _, f := range atoms {
		for _, size := range []float64{1e-6, 1e-3, 1, 1e3, 1e6} {
			variant := fmt.Sprintf("%s,size=%.0e", f.name, size)
			list = append(list,
				Generator{"objective", variant, 1, []Way{Solve, Sparse, Polish, Warm}, func(rng *rand.Rand) *Case { return f.inObjective(rng, size) }},
				Generator{"bound", variant, 2, []Way{Solve, Warm}, func(rng *rand.Rand) *Case { return f.inBounds(rng, size) }})
		}
	}
	for _, spread := range []float64{1, 5, 20} {
		variant, ways := fmt.Sprint("spread=", spread), []Way{Solve, Sparse, Polish, Warm}
		list = append(list,
			Generator{"entropy", "softmax," + variant, 4, ways, func(rng *rand.Rand) *Case { return maximumEntropy(rng, filled(8, 1), 8, spread) }},
			Generator{"entropy", "transport," + variant, 2, ways, func(rng *rand.Rand) *Case { return maximumEntropy(rng, marginals(6), 36, spread) }},
			Generator{"exponential", "logistic," + variant, 2, ways[:2], func(rng *rand.Rand) *Case { return logistic(rng, spread) }},
			Generator{"exponential", "geometric," + variant, 2, ways[:2], func(rng *rand.Rand) *Case { return geometric(rng, spread) }})
	}
	return list
}

// inObjective draws minimize cᵀx + Σ f(Fx + g), where x and Fx + g have the given size.
func (f atom) inObjective(rng *rand.Rand, size float64) *Case {
	const n, terms = 4, 10
	b := &builder{variables: n + terms}
	x, dx := scaled(size, normals(rng, n)), scaled(size, normals(rng, n))
	c, dc := make([]float64, n), make([]float64, n)
	for i, r := range scaled(size, positives(rng, terms)) {
		row, dr := normals(rng, n), size*rng.NormFloat64()
		f.epigraph(b, affine{row, r - floats.Dot(row, x), dr - floats.Dot(row, dx)}, variable(n+i))
		_, slope, curvature := f.at(r)
		floats.AddScaled(c, -slope, row)
		floats.AddScaled(dc, -curvature*dr, row)
	}
	return b.build(nil, append(c, filled(terms, 1)...), dc, x, dx, filled(n, size))
}

// inBounds draws the nearest point with f(xⱼ) ≤ uⱼ, where every other bound is active.
func (f atom) inBounds(rng *rand.Rand, size float64) *Case {
	const n = 4
	b := &builder{variables: n}
	x, dx := scaled(size, positives(rng, n)), scaled(size, normals(rng, n))
	c, dc := scaled(-1, x), scaled(-1, dx)
	for j := range n {
		value, slope, _ := f.at(x[j])
		t := b.auxiliary()
		f.epigraph(b, variable(j), t)
		bound := t.times(-1).plus(value)
		if j%2 == 0 {
			bound.change = slope * dx[j]
			c[j] -= math.Copysign(size*(0.5+rng.Float64()), slope)
			dc[j] = size * rng.NormFloat64()
		} else {
			bound.constant += math.Abs(slope) * size
		}
		b.require(cones.Nonnegative(1), bound)
	}
	return b.build(filled(n, 1), c, dc, x, dx, filled(n, size))
}

// marginals returns the rows that sum a square matrix along each side. One of them is redundant.
func marginals(order int) []float64 {
	n := order * order
	sums := make([]float64, 2*order*n)
	for j := range n {
		sums[j/order*n+j], sums[(order+j%order)*n+j] = 1, 1
	}
	return sums
}

// maximumEntropy draws minimize cᵀx + Σ x log x subject to given sums and the implied bound x ≥ 0.
// The logarithms of the solution have about the given spread, and every sum has a term near 1.
func maximumEntropy(rng *rand.Rand, sums []float64, n int, spread float64) *Case {
	b, rows := &builder{variables: 2 * n}, len(sums)/n
	x, dx, c, dc := make([]float64, n), make([]float64, n), make([]float64, n), normals(rng, n)
	for j := range n {
		x[j] = math.Exp(-spread * math.Abs(rng.NormFloat64()))
		if order := rows / 2; j == 0 || order > 0 && (j%order-j/order+order)%order < 2 {
			x[j] = 0.5 + rng.Float64()
		}
		c[j], dx[j] = -math.Log(x[j])-1, -x[j]*dc[j]
	}
	for i := range rows {
		row := sums[i*n:][:n]
		b.require(cones.Zero(1), affine{row, -floats.Dot(row, x), -floats.Dot(row, dx)})
		floats.AddScaled(c, rng.NormFloat64(), row)
	}
	for j := range n {
		b.require(cones.Nonnegative(1), variable(j))
		b.require(cones.Exponential(), variable(n+j).times(-1), variable(j), constant(1))
	}
	return b.build(nil, append(c, filled(n, 1)...), dc, x, dx, filled(n, 1))
}

// logSumExp requires log Σ exp(termsᵢ) ≤ 0, as CVXPY does.
func (b *builder) logSumExp(terms ...affine) {
	rest := constant(1)
	for _, term := range terms {
		bound := b.auxiliary()
		b.require(cones.Exponential(), term, constant(1), bound)
		rest.terms = moved(b.padded(rest.terms), -1, bound.terms)
	}
	b.require(cones.Nonnegative(1), rest)
}

// logistic draws minimize ½‖x‖² + cᵀx + Σ log(1 + exp(Fx)), where Fx has about the given spread.
func logistic(rng *rand.Rand, spread float64) *Case {
	const n, samples = 5, 30
	b := &builder{variables: n + samples}
	x, dx := normals(rng, n), normals(rng, n)
	c, dc := scaled(-1, x), scaled(-1, dx)
	for i := range samples {
		row := scaled(spread/2, normals(rng, n))
		margin := affine{terms: b.padded(row)}
		margin.terms[n+i] = -1
		b.logSumExp(margin, variable(n+i).times(-1))
		share := 1 / (1 + math.Exp(-floats.Dot(row, x)))
		floats.AddScaled(c, -share, row)
		floats.AddScaled(dc, -share*(1-share)*floats.Dot(row, dx), row)
	}
	return b.build(filled(n, 1), append(c, filled(samples, 1)...), dc, x, dx, filled(n, 1))
}

// geometric draws a geometric program with n active posynomials and as many slack ones. The
// logarithms of a posynomial's terms have about the given spread.
func geometric(rng *rand.Rand, spread float64) *Case {
	const n, terms = 6, 4
	b := &builder{variables: n}
	x, dx, c := normals(rng, n), normals(rng, n), make([]float64, n)
	for k := range 2 * n {
		logs, slope := scaled(spread, normals(rng, terms)), make([]float64, n)
		floats.AddConst(-floats.LogSumExp(logs), logs)
		var monomials []affine
		for _, log := range logs {
			row := normals(rng, n)
			row[k%n] += 3
			floats.AddScaled(slope, math.Exp(log), row)
			monomials = append(monomials, affine{row, log - floats.Dot(row, x) - float64(k/n), -floats.Dot(row, dx)})
		}
		b.logSumExp(monomials...)
		if k < n {
			floats.AddScaled(c, -0.5-rng.Float64(), slope)
		}
	}
	return b.build(nil, c, nil, x, dx, filled(n, 1))
}
