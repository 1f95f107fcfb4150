package solver

import (
	"math"

	"dopt/internal/fault"
	"dopt/internal/host/memory"
	"dopt/internal/kkt"
	"dopt/internal/model"
	"dopt/internal/tolerance"
)

// locate scales the problem at the solution's point, fills in its s and its y if those
// were not given, and projects it.
func locate(s *model.Solution, hasY, hasS bool, env kkt.Env) error {
	var arena memory.Arena
	defer arena.Release()
	residual := s.ResidualAt(s.Point, &arena, env)
	if !hasS {
		copy(s.Point.S, residual.Primal)
		clear(residual.Primal)
	}
	for _, unitX := range [2]bool{false, true} {
		s.Frame = s.FrameFor(s.UnitsAt(s.Point, unitX, env))
		if !hasY {
			if err := recoverMultipliers(s, env); err != nil {
				return err
			}
			residual.Dual = s.ResidualAt(s.Point, &arena, env).Dual
		}
		s.MoveTo(s.Assess(s.Point, &residual, env))
		if s.Quality.Uncertainty() <= tolerance.Suspect || !s.MayBeNoise(s.Units) {
			break
		}
	}
	if env.Stopped() {
		return fault.ErrCancelled
	}
	return nil
}

// project finds the iterate for a solution's point in its frame.
func project(s *model.Solution, env kkt.Env) error {
	if s.Smoothing > 0 {
		at := s.IterateAt(s.Point, env)
		if at == nil {
			return fault.ErrNotConverged
		}
		moveTo(s, at)
		return nil
	}
	var arena memory.Arena
	defer arena.Release()
	residual := s.ResidualAt(s.Point, &arena, env)
	s.MoveTo(s.Assess(s.Point, &residual, env))
	if math.IsNaN(s.Quality.KKT()) {
		s.Drop()
		return fault.ErrNotConverged
	}
	return nil
}

// frameAt returns the frame in the units of a point. At a central point x or the objective may
// vanish, but s and y do not.
func frameAt(p *model.Problem, at model.Point, env kkt.Env) model.Frame {
	u := p.UnitsAt(at, false, env)
	if p.Smoothing > 0 {
		sizes := memory.Zeros(p.M)
		defer memory.Put(sizes)
		for i, s := range at.S {
			if !p.Rigid[i] {
				sizes[i] = math.Abs(s) * p.RowUnit[i]
			}
		}
		u.Primal = max(u.Primal, model.GeometricMean(sizes))
		u.Dual = max(u.Dual, p.Smoothing/u.Primal)
	}
	return p.FrameFor(u)
}

// dataUnits guesses the sizes of x and y from the data. The rows have unit length, so x is at
// least as large as the most by which the origin violates one. If that is next to nothing, the
// typical slack at the origin stands in. It also returns the size of Px in those units.
func dataUnits(p *model.Problem) (u model.Units, force float64) {
	sizes := memory.Zeros(max(p.M, p.N))
	defer memory.Put(sizes)
	for i, b := range p.B {
		size := math.Abs(b) * p.RowUnit[i]
		if p.Inequality[i] && b > 0 {
			sizes[i] = size
		} else {
			u.Primal = max(u.Primal, size)
		}
	}
	slack, curvature := model.GeometricMean(sizes[:p.M]), 0.0
	for j, unit := range p.ColUnit {
		u.Dual = max(u.Dual, math.Abs(p.C[j])*unit)
		if p.P != nil {
			sizes[j] = p.P.Diagonal[j] * unit * unit
		}
	}
	if p.P != nil {
		curvature = model.GeometricMean(sizes[:p.N])
	}
	force = curvature * u.Primal
	u = u.Completed(slack, curvature)
	u.Dual = max(u.Dual, p.Smoothing/u.Primal)
	return u, force
}

// dataFrame returns the frame in those units.
func dataFrame(p *model.Problem) model.Frame {
	u, _ := dataUnits(p)
	return p.FrameFor(u)
}
