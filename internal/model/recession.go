package model

import (
	"math"
	"slices"

	"dopt/cones"
	"dopt/internal/host/memory"
	"dopt/internal/kkt"
	"dopt/internal/linalg/matrix"
)

// Recession returns the problem of minimising cᵀx over the directions with Px = 0 and −Ax in
// the cones. It has the rays that prove p unbounded, and a linear objective.
func (p *Problem) Recession(env kkt.Env) (*Problem, error) {
	each := func(visit func(i, j int, value float64)) {
		p.eachCurvature(visit)
		for i := range p.M {
			p.A.Each(i, func(j int, value float64) { visit(p.N+i, j, value) })
		}
	}
	a := matrix.Input{Name: p.Names.A, Rows: p.N + p.M, Cols: p.N, Layout: matrix.CSC, ColPtr: make([]int, p.N+1)}
	each(func(_, j int, _ float64) { a.ColPtr[j+1]++ })
	for j := range p.N {
		a.ColPtr[j+1] += a.ColPtr[j]
	}
	entries, next := a.ColPtr[p.N], slices.Clone(a.ColPtr)
	err := memory.Check("looking for an unbounded direction", bytesToRestate*float64(entries), env.MemoryLimit)
	if err != nil {
		return nil, err
	}
	a.Values, a.RowIdx = make([]float64, entries), make([]int32, entries)
	each(func(i, j int, value float64) {
		a.Values[next[j]], a.RowIdx[next[j]] = value, int32(i)
		next[j]++
	})
	b := make([]float64, a.Rows)
	for _, i := range p.Unbounded {
		b[p.N+i] = math.Inf(1)
	}
	list := append([]cones.Cone{cones.Zero(p.N)}, p.Cones...)
	return Read(&Input{Names: p.Names, A: a, HasA: true, B: b, C: p.C, Cones: list}, true, env)
}
