package corpus

import (
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/floats"

	"dopt/internal/conic"
)

// inUnits restates a case in place, with x = col∘x′, s′ = row∘s, and the objective times cost.
func (q *Case) inUnits(col, row []float64, cost float64) *Case {
	n := len(col)
	for at := range q.A {
		q.A[at] *= row[at/n] * col[at%n]
	}
	for at := range q.P {
		q.P[at] *= cost * (col[at/n] * col[at%n])
	}
	apply := func(operation func(dst, by []float64), by []float64, vectors ...[]float64) {
		for _, v := range vectors {
			if v != nil {
				operation(v, by)
			}
		}
	}
	apply(floats.Mul, row, q.B, q.DB, q.S)
	apply(floats.Mul, scaled(cost, col), q.C, q.DC)
	apply(floats.Div, col, q.X, q.DX, q.Unit)
	apply(floats.Div, scaled(1/cost, row), q.Y)
	q.Smoothing *= cost
	return q
}

// atSize multiplies x, s and b by size, and leaves y and c as they are.
func (q *Case) atSize(size float64) *Case {
	return q.inUnits(filled(len(q.C), 1/size), filled(len(q.B), size), size)
}

// inMixedUnits draws a factor within so many decades of 1 for every variable, the objective, and
// every row that can have one of its own. The other rows of a cone follow by its automorphisms.
func (q *Case) inMixedUnits(rng *rand.Rand, decades float64) *Case {
	factor := func() float64 { return math.Pow(10, decades*(2*rng.Float64()-1)) }
	var col, rows []float64
	for range q.C {
		col = append(col, factor())
	}
	for _, cone := range q.Cones {
		row := filled(cone.Dim(), factor())
		_, rowwise := cone.(conic.Rowwise)
		tied, isTied := cone.(conic.Tied)
		if _, sheared := cone.(conic.Sheared); rowwise || isTied && !sheared {
			for i := range row {
				row[i] = factor()
			}
			if isTied {
				tied.Ties(func(i, _ int, _ float64) { row[i] = 1 })
				tied.Ties(func(i, to int, power float64) { row[i] *= math.Pow(row[to], power) })
			}
		}
		rows = append(rows, row...)
	}
	return q.inUnits(col, rows, factor())
}

// inFloat32 rounds the data to float32. The answer is then known only to a few such roundings.
func (q *Case) inFloat32() *Case {
	for _, values := range [][]float64{q.A, q.P, q.B, q.C} {
		for i, value := range values {
			values[i] = float64(float32(value))
		}
	}
	q.DataPrecision = 0x1p-24
	return q
}

// sideBySide joins two linear problems that share no variable.
func sideBySide(q, r *Case) *Case {
	out := &Case{
		B: slices.Concat(q.B, r.B), C: slices.Concat(q.C, r.C), Cones: slices.Concat(q.Cones, r.Cones), DataPrecision: q.DataPrecision,
		Unit: slices.Concat(q.Unit, r.Unit), DB: slices.Concat(q.DB, r.DB), DC: slices.Concat(q.DC, r.DC), DX: slices.Concat(q.DX, r.DX),
	}
	out.X, out.Y, out.S = slices.Concat(q.X, r.X), slices.Concat(q.Y, r.Y), slices.Concat(q.S, r.S)
	for row := range slices.Chunk(q.A, len(q.C)) {
		out.A = append(append(out.A, row...), make([]float64, len(r.C))...)
	}
	for row := range slices.Chunk(r.A, len(r.C)) {
		out.A = append(append(out.A, make([]float64, len(q.C))...), row...)
	}
	return out
}
