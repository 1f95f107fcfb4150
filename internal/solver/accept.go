package solver

import (
	"math"

	"dopt/internal/diagnose"
	"dopt/internal/fault"
	"dopt/internal/kkt"
	"dopt/internal/model"
	"dopt/internal/tolerance"
)

// Accept takes the caller's point for the solution. It finds the geometry at the point, polishes
// the point if that is asked for, and refuses it if its residual is above the limit. If the problem
// has a smoothing, the solution then moves to the central point.
func Accept(s *model.Solution, at model.Point, polish bool, limit float64, env kkt.Env) error {
	smoothing := s.Smoothing
	s.Smoothing, s.Polished = 0, polish
	hasY := at.Y != nil
	if err := s.Adopt(at); err != nil {
		return err
	}
	if err := Locate(s, hasY, at.S != nil, env); err != nil {
		return err
	}
	runaway := s.CheckRunaway(env)
	if hasY && !math.IsInf(limit, 1) {
		if err := diagnose.Slip(s, env); err != nil {
			return err
		}
	}
	improve := (polish && smoothing == 0 || !hasY) && s.Quality.Uncertainty() <= tolerance.PolishReach*limit
	if polish {
		if err := s.CheckConvex(env); err != nil {
			return err
		}
	}
	if improve {
		if err := Polish(s, env); err != nil {
			return err
		}
	}
	if err := Balance(s, improve, env); err != nil {
		return err
	}
	if err := fault.First(diagnose.Refusal(s, hasY, limit), runaway); err != nil || smoothing == 0 {
		return err
	}
	return Smooth(s, smoothing, env)
}
