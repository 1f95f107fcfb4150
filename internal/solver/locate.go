package solver

import (
	"dopt/internal/fault"
	"dopt/internal/host/memory"
	"dopt/internal/kkt"
	"dopt/internal/model"
	"dopt/internal/tolerance"
)

// Locate scales the problem at the solution's point, fills in its s and its y if those
// were not given, and projects and judges it.
func Locate(s *model.Solution, hasY, hasS bool, env kkt.Env) error {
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
