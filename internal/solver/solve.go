package solver

import (
	"errors"
	"time"

	"dopt/internal/fault"
	"dopt/internal/kkt"
	"dopt/internal/model"
	"dopt/internal/tolerance"
)

// Settings limit a solve, and follow it. The zero value sets no limit.
type Settings struct {
	MaxIterations int
	Deadline      time.Time
	// Progress, if it is not nil, gets a line for each iteration.
	Progress func(line string)
	// Factorisations, if it is positive, bounds those of Resolve, which then gives up.
	Factorisations int
}

// A statement gives the problem to start a cold solve on, or nil if it has none to offer.
// best holds the best point so far, if there is one.
type statement func(best *model.Solution, env kkt.Env) (*model.Problem, error)

// statements lists what is tried, in order, until a point is right row by row.
var statements = []statement{asStated, withBalancedData, fittedToPoint, fittedToPoint}

func asStated(best *model.Solution, _ kkt.Env) (*model.Problem, error) { return best.Stated(), nil }

func withBalancedData(best *model.Solution, env kkt.Env) (*model.Problem, error) {
	return best.Stated().Balanced(env)
}

func fittedToPoint(best *model.Solution, env kkt.Env) (*model.Problem, error) {
	if best.At == nil || best.Restarted {
		return nil, nil
	}
	best.Restarted = true
	if err := turn(best, env); err != nil {
		return nil, err
	}
	return best.Restate(best.Fit(env).Restatement, env)
}

// Finish takes a proposal to the solution by Newton's method. If that fails, it returns
// ErrNotConverged and leaves s ready for another method.
func Finish(s *model.Solution, p Proposal, _ Settings, env kkt.Env) error {
	if err := s.CheckConvex(env); err != nil {
		return err
	}
	s.Solved, s.Polished = true, true
	if done, err := adopt(s, p, env); done || err != nil {
		return err
	}
	return fault.ErrNotConverged
}

// Cold solves s's problem from nothing.
func Cold(s *model.Solution, settings Settings, env kkt.Env) error {
	if err := s.CheckConvex(env); err != nil {
		return err
	}
	s.Solved, s.Polished = true, true
	if s.Smoothing > 0 {
		if err := solveSmoothed(s, settings, env); err != nil || s.Stopped {
			return err
		}
		return Balance(s, true, env)
	}
	return solveExact(s, settings, env)
}

// solveExact solves a problem without smoothing from nothing.
func solveExact(s *model.Solution, settings Settings, env kkt.Env) error {
	for _, state := range statements {
		p, err := state(s, env)
		if err := ignoreFailure(err); err != nil {
			return err
		}
		if p == nil {
			continue
		}
		if err := attempt(s, p, settings, env); err != nil || s.Stopped || s.At != nil && s.Settled() {
			return err
		}
	}
	return settleFor(s)
}

// attempt solves a statement of the problem, and moves best to the result if that is better.
func attempt(best *model.Solution, p *model.Problem, settings Settings, env kkt.Env) error {
	s := &model.Solution{Frame: model.Frame{Problem: p}, History: best.History}
	defer s.Drop()
	if p.Restated != nil && settings.Progress != nil {
		settings.Progress("solving again, with the problem balanced")
	}
	err := solveCold(s, settings, env)
	best.Iterations, best.Reconciled = s.Iterations, s.Reconciled
	if err != nil && !errors.Is(err, fault.ErrNotConverged) {
		return err
	}
	if s.At == nil {
		return nil
	}
	s.Converged, s.Restarted = err == nil, false
	if s.Stopped || !s.Converged || s.Quality.KKT() > tolerance.Solved {
		Judge(s, env)
		s.PathEnded = s.Settled()
	}
	if (s.Converged || s.Sound()) && !s.Stopped {
		err := Balance(s, true, env)
		if err != nil {
			return err
		}
	}
	if best.At == nil || s.Converged && !best.Converged || s.Converged == best.Converged && s.Error() < best.Error() {
		best.Replace(s)
	}
	best.Stopped = s.Stopped
	return nil
}

// settleFor accepts a point that is as good as another solver's would be. It draws a warning.
func settleFor(s *model.Solution) error {
	if s.At != nil && s.Converged && s.RowError <= tolerance.Refusal {
		return nil
	}
	return fault.New(fault.ErrNotConverged, "dOPT's solver stopped after %d iterations with neither a solution nor a proof that the problem is infeasible or unbounded; check that it has a solution, or try another solver", s.Iterations)
}
