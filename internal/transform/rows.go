// Package transform restates problems. Each kind is a model.Transform in a file of its own.
package transform

import (
	"slices"

	"dopt/internal/conic"
	"dopt/internal/fault"
	"dopt/internal/host/memory"
	"dopt/internal/kkt"
	"dopt/internal/linalg/matrix"
	"dopt/internal/model"
)

// pair replaces rows i and j by (a·i + b·j, c·i + d·j).
type pair struct {
	i, j       int
	a, b, c, d float64
}

func (p pair) apply(v []float64) {
	v[p.i], v[p.j] = p.a*v[p.i]+p.b*v[p.j], p.c*v[p.i]+p.d*v[p.j]
}

func (p pair) transposed() pair { return pair{p.i, p.j, p.a, p.c, p.b, p.d} }

func (p pair) inverse() pair {
	det := p.a*p.d - p.b*p.c
	return pair{p.i, p.j, p.d / det, -p.b / det, -p.c / det, p.a / det}
}

// mixing is a linear map W of the rows, which applies its pairs in turn. It takes s to W·s, and y to
// W⁻ᵀ·y. Its methods work in place, return their argument, and leave a nil one alone.
type mixing []pair

func (w mixing) forwards(v []float64, form func(pair) pair) []float64 {
	for k := 0; v != nil && k < len(w); k++ {
		form(w[k]).apply(v)
	}
	return v
}

func (w mixing) backwards(v []float64, form func(pair) pair) []float64 {
	for k := len(w) - 1; v != nil && k >= 0; k-- {
		form(w[k]).apply(v)
	}
	return v
}

func (w mixing) primal(s []float64) []float64     { return w.forwards(s, func(p pair) pair { return p }) }
func (w mixing) primalBack(s []float64) []float64 { return w.backwards(s, pair.inverse) }
func (w mixing) dualBack(y []float64) []float64   { return w.backwards(y, pair.transposed) }

func (w mixing) dual(y []float64) []float64 {
	return w.forwards(y, func(p pair) pair { return p.inverse().transposed() })
}

// combinations returns the m rows of W. No row meets more than one pair that mixes.
func (w mixing) combinations(m int) []conic.Combination {
	rows := make([]conic.Combination, m)
	for i := range rows {
		rows[i] = conic.Single(i, 1)
	}
	for _, p := range w {
		first, second := rows[p.i].Rows[0], rows[p.j].Rows[0]
		for row, weights := range map[int][2]float64{p.i: {p.a, p.b}, p.j: {p.c, p.d}} {
			rows[row] = conic.Combination{Rows: [2]int{first, second}, Weights: weights}
			if weights[0] == 0 {
				rows[row] = conic.Single(second, weights[1])
			}
		}
	}
	return rows
}

// checkRoom returns an error if a copy of p would not fit in memory.
func checkRoom(p *model.Problem, env kkt.Env) error {
	return memory.Check("balancing the problem", model.BytesToRestate*float64(p.Stored()), env.MemoryLimit)
}

// combineRows gives next the rows of its origin's A in these combinations, with the columns times col,
// and completes it. Data that have left the range of float64 give ErrNotConverged.
func combineRows(next *model.Problem, rows []conic.Combination, col []float64, env kkt.Env) (*model.Problem, error) {
	pairs := make([]matrix.Pair, len(rows))
	for i, row := range rows {
		pairs[i] = matrix.Pair(row)
	}
	next.A = next.Origin.A.Combine(pairs, col, &next.Arena)
	inRange := func(square float64) bool { return square <= matrix.Largest*matrix.Largest }
	if slices.ContainsFunc(next.A.Squares, func(square float64) bool { return !inRange(square) }) || !(max(model.Largest(next.B), model.Largest(next.C)) <= matrix.Largest) {
		return nil, fault.ErrNotConverged
	}
	next.Equilibrate(env)
	return next, nil
}

func ones(n int) []float64 { return slices.Repeat([]float64{1}, n) }
