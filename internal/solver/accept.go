package solver

import (
	"math"

	"dopt/internal/diagnose"
	"dopt/internal/fault"
	"dopt/internal/kkt"
	"dopt/internal/model"
	"dopt/internal/tolerance"
	"dopt/internal/verdict"
)

// Accept takes the caller's point for the solution. It finds the geometry at the point, polishes
// the point if that is asked for, and refuses it if its residual is above the limit. If the problem
// has a smoothing, the solution then moves to the central point.
func Accept(s *model.Solution, at model.Point, polish bool, limit float64, env kkt.Env) error {
	smoothing, hasY := s.Smoothing, at.Y != nil
	s.Smoothing = 0
	if err := s.Adopt(at); err != nil {
		return err
	}
	if err := locate(s, hasY, at.S != nil, env); err != nil {
		return err
	}
	runaway := verdict.CheckRunaway(s, env)
	if hasY && !math.IsInf(limit, 1) {
		if err := diagnose.Slip(s, env); err != nil {
			return err
		}
	}
	if polish {
		if err := s.CheckConvex(env); err != nil {
			return err
		}
	}
	c := search{env: env}
	defer c.record(s)
	s.Polished = polish && smoothing == 0 || !hasY
	err := c.take(s, limit)
	if err := fault.First(err, diagnose.Refusal(s, hasY, limit), runaway); err != nil || smoothing == 0 {
		return err
	}
	return c.smooth(s, smoothing)
}

// take polishes a solution or keeps its point. It tries that with the prohibitive costs lowered first.
func (c *search) take(s *model.Solution, limit float64) error {
	if s.Polished && s.Quality.Uncertainty() > tolerance.PolishReach*limit {
		return nil
	}
	take := c.keep
	if s.Polished {
		take = c.polish
	}
	clipped, err := c.locateClipped(s)
	if clipped != nil {
		defer clipped.Drop()
		clipped.Polished = s.Polished
		if err = take(clipped); err == nil && !clipped.Rough() {
			s.Replace(clipped)
			return nil
		}
	}
	if err != nil {
		return err
	}
	return take(s)
}

// polish improves a solution's point, or leaves it as it is, and judges it.
func (c *search) polish(s *model.Solution) error {
	if s.Quality.Uncertainty() > tolerance.Exact {
		better := &model.Solution{Frame: s.Frame}
		defer better.Drop()
		better.MoveTo(s.At.Hold(), s.Quality)
		if err := c.converge(better, nil, tolerance.Factorisations); err != nil {
			return err
		}
		if worst := better.At.Worst; worst < s.Quality.KKT() || worst < min(s.Quality.Uncertainty(), tolerance.Solved) {
			s.Replace(better)
		}
	}
	if err := c.conclude(s); err != nil {
		return err
	}
	// The caller has a point, and has not asked whether the problem has a solution.
	return ignoreCertificate(c.try(s, c.reconcile, c.zoom))
}

// keep leaves a solution's point as it is. If some part of it is rough by its own terms, or some cone is
// uneven, it restates the problem in that point's units, where the derivatives resolve every part.
func (c *search) keep(s *model.Solution) error {
	s.RowError = verdict.RowError(s, tolerance.Inaccurate, c.env)
	if s.RowError == 0 && !uneven(s) {
		return nil
	}
	// Rounding alone spoils the smaller of a sum and a difference, so even an exact point needs steps.
	improve := s.Quality.KKT() <= tolerance.Solved && s.RowError == 0
	next, err := fitted(s, !uneven(s), c.env)
	if next == nil {
		return ignoreFailure(err)
	}
	defer next.Drop()
	if improve {
		if err := c.converge(next, nil, tolerance.Corrections); err != nil {
			return err
		}
	}
	s.Replace(next)
	s.RowError = verdict.RowError(s, tolerance.Inaccurate, c.env)
	return nil
}
