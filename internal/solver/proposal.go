package solver

import (
	"dopt/internal/kkt"
	"dopt/internal/model"
	"dopt/internal/tolerance"
)

// Proposal is a point that another of the core's methods takes to be near the solution.
type Proposal struct {
	model.Point
	Iterations int
}

// adopt finishes and judges a proposal as it would the interior-point method's own. It reports
// whether that solves the problem, and otherwise leaves s as it was.
func adopt(s *model.Solution, p Proposal, env kkt.Env) (bool, error) {
	trial := &model.Solution{Frame: model.Frame{Problem: s.Stated()}, History: s.History}
	defer trial.Drop()
	done, err := finishProposal(trial, p.Point, env)
	if !done || err != nil {
		return false, ignoreFailure(err)
	}
	trial.Converged, trial.Iterations = true, p.Iterations
	if err := Balance(trial, true, env); err != nil || !trial.Settled() {
		return false, err
	}
	s.Replace(trial)
	return true, nil
}

// finishProposal runs Newton's method from a point, and delivers the result if that solves the
// problem. Unless the point is exact but for rounding, it gets a step however good it is.
func finishProposal(s *model.Solution, from model.Point, env kkt.Env) (bool, error) {
	if s.Smoothing > 0 {
		s.Frame = s.FrameFor(centralUnits(s.Problem, from, env))
	} else {
		s.Frame = s.FrameFor(s.UnitsAt(from, false, env))
	}
	start := iterateAt(s.Frame, from, env)
	if start == nil {
		return false, nil
	}
	n := startNewton(s.Frame, start, env)
	defer n.release()
	n.budget = tolerance.FinishingFactorisations
	n.freeImpliedBounds()
	if n.at.Worst > tolerance.Exact {
		if factored, err := n.refactor(); !factored {
			return false, err
		}
	}
	if err := n.descend(1); err != nil || !n.solved() {
		return false, err
	}
	n.deliver(s)
	return true, nil
}
