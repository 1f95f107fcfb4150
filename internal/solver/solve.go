package solver

import (
	"dopt/internal/fault"
	"dopt/internal/kkt"
	"dopt/internal/model"
	"dopt/internal/tolerance"
	"dopt/internal/transform"
)

// An attempt looks for a solution, and moves best to it if that is better. best may have no point.
type attempt func(best *model.Solution) error

// accepted reports whether a solution needs no further attempt.
func accepted(s *model.Solution) bool { return s.Error() <= tolerance.Inaccurate }

// try makes the attempts in order, until a point is accepted.
func (c *search) try(best *model.Solution, list ...attempt) error {
	for _, attempt := range list {
		if c.stopped || accepted(best) {
			break
		}
		if err := attempt(best); err != nil && (best.At == nil && tooLarge(err) || ignoreFailure(err) != nil) {
			return err
		}
	}
	return nil
}

// Cold solves s's problem from nothing.
func Cold(s *model.Solution, settings Settings, env kkt.Env) error {
	if err := s.CheckConvex(env); err != nil {
		return err
	}
	c := search{Settings: settings, env: env}
	defer c.record(s)
	s.Solved, s.Polished = true, true
	if s.Smoothing > 0 {
		return c.solveSmoothed(s)
	}
	return c.solveExact(s)
}

func (c *search) solveExact(s *model.Solution) error {
	if err := c.try(s, c.solveClipped, c.solveAsStated, c.reconcile, c.zoom, c.solveBalanced, c.solveFitted); err != nil {
		return err
	}
	return c.noSolution(s)
}

// solve is the attempt that solves a statement of the problem from nothing.
func (c *search) solve(best *model.Solution, p *model.Problem) error {
	s := new(model.Solution)
	defer s.Drop()
	err := c.solveFromNothing(s, p)
	if err == nil && !c.stopped && s.Quality.KKT() <= tolerance.Suspect {
		err = ignoreFailure(c.conclude(s))
	}
	if err == nil {
		keepBetter(best, s)
	}
	return err
}

func (c *search) solveAsStated(best *model.Solution) error { return c.solve(best, best.Stated()) }

func (c *search) solveClipped(best *model.Solution) error {
	p, err := c.clipped(best.Stated())
	if p == nil {
		return err
	}
	s := &model.Solution{Frame: model.Frame{Problem: p}}
	defer s.Drop()
	if err := c.solve(s, p); err != nil || s.At == nil || !s.Admits(s.At.Point) && !c.stopped {
		return err
	}
	keepBetter(best, s)
	return nil
}

func (c *search) solveBalanced(best *model.Solution) error {
	p, err := transform.Balanced(best.Stated(), c.env)
	if p == nil {
		return err
	}
	c.say("solving again, with the data balanced")
	return c.solve(best, p)
}

func (c *search) solveFitted(best *model.Solution) error {
	if best.At == nil {
		return nil
	}
	s, err := fitted(best, false, c.env)
	if s == nil {
		return err
	}
	s.Drop()
	c.say("solving again, in the units of the best point")
	return c.solve(best, s.Problem)
}

// Proposal is a point that another of the core's methods takes to be near the solution.
type Proposal struct {
	model.Point
	Iterations int
}

// Finish takes a proposal to the solution by Newton's method. If that fails, it returns
// ErrNotConverged and leaves s ready for another method.
func Finish(s *model.Solution, p Proposal, settings Settings, env kkt.Env) error {
	if err := s.CheckConvex(env); err != nil {
		return err
	}
	c := searches.Get().(*search)
	*c = search{Settings: Settings{Progress: settings.Progress}, env: env, iterations: p.Iterations, proposed: true}
	defer c.recycle()
	problem, from, err := c.clipAt(s.Problem, p.Point)
	if err != nil {
		return err
	}
	solved, err := c.finishFrom(s, problem, from, nil, tolerance.Corrections)
	if err := c.concludeExactly(s, solved, err); err != nil {
		return err
	}
	s.Solved = true
	return nil
}

// concludeExactly ends a method that another one backs up, whose Newton steps gave this outcome. Unless the
// point is exact, it returns ErrNotConverged and leaves s without one.
func (c *search) concludeExactly(s *model.Solution, solved bool, err error) error {
	if solved && err == nil {
		err = c.conclude(s)
	}
	if ignoreFailure(err) != nil {
		return err
	}
	if !exact(s) {
		reset(s)
		return fault.ErrNotConverged
	}
	c.record(s)
	s.Polished = true
	return nil
}
