package model

import (
	"math"

	"dopt/cones"
	"dopt/internal/host/memory"
	"dopt/internal/kkt"
	"dopt/internal/linalg/matrix"
)

// Recession returns the problem of minimising cᵀx over the directions with Px = 0 and −Ax in
// the cones. It has the rays that prove p unbounded, and a linear objective.
func (p *Problem) Recession(env kkt.Env) (*Problem, error) {
	if err := memory.Check("looking for an unbounded direction", 2*BytesToRestate*float64(p.Stored()), env.MemoryLimit); err != nil {
		return nil, err
	}
	a := matrix.Collect(p.N+p.M, p.N, func(visit func(i, j int, value float64)) {
		p.EachCurvature(visit)
		p.EachEntry(func(i, j int, value float64) { visit(p.N+i, j, value) })
	})
	b := make([]float64, a.Rows)
	for _, i := range p.Unbounded {
		b[p.N+i] = math.Inf(1)
	}
	list := append([]cones.Cone{cones.Zero(p.N)}, p.Cones...)
	return Read(&Input{Names: p.Names, A: a, HasA: true, B: b, C: p.C, Cones: list}, true, env)
}
