package solver

import (
	"errors"
	"math"
	"slices"

	"dopt/internal/fault"
	"dopt/internal/host/memory"
	"dopt/internal/kkt"
	"dopt/internal/model"
	"dopt/internal/tolerance"
)

// A frame takes its units from the largest entries, so a small part of a problem can be
// wholly wrong behind a small residual. This file judges a point row by row instead. Where
// that leaves doubt, it restates the problem in the point's own units and goes on there.

// Judge sets a solution's error row by row.
func Judge(s *model.Solution, env kkt.Env) {
	var arena memory.Arena
	defer arena.Release()
	level := tolerance.RoughRow
	if s.Polished || s.Quality.Uncertainty() <= tolerance.Solved {
		level = tolerance.SolvedRow
	}
	residual := s.At.Residual
	if residual.Dual == nil || &s.Point.X[0] != &s.At.X[0] {
		residual = s.ResidualAt(s.Point, &arena, env)
	}
	s.RowError = s.JudgeRows(s.At, &residual, level, env)
}

// inDoubt reports whether a better scale could change what is known of a judged solution.
func inDoubt(s *model.Solution) bool {
	switch {
	case !s.Sound() || !s.Fitted && s.Uneven():
		return true
	case s.IllConditioned:
		return true
	}
	return s.Quality.Uncertainty() <= tolerance.Solved && s.NearKink()
}

// Balance judges a solution, and moves it to a restated problem if that is the better.
// With improve it takes Newton steps there; without, the point stays as it is.
func Balance(s *model.Solution, improve bool, env kkt.Env) error {
	if improve {
		if err := reconcile(s, env); err != nil {
			return ignoreFailure(err)
		}
	}
	Judge(s, env)
	if s.Lopsided(s.Point) {
		// Rounding alone spoils the smaller of a sum and a difference, so even an exact point needs steps.
		improve = improve || s.Quality.KKT() <= tolerance.Solved
		if err := turn(s, env); err != nil {
			return ignoreFailure(err)
		}
	} else if !inDoubt(s) {
		return nil
	}
	if improve && s.Smoothing == 0 {
		if err := shrinkMultipliers(s, env); err != nil {
			return ignoreFailure(err)
		}
	}
	// latest is the solution in the last scale, which may be worse than s and still lead on.
	latest := s
	defer func() { dropUnless(latest, s) }()
	for round := range tolerance.Refits {
		next, err := refit(latest, improve, env)
		if next == nil {
			return ignoreFailure(err)
		}
		progress := next.Error() < latest.Error()/tolerance.ReuseGain
		contradicted := latest == s && contradicts(next, s)
		dropUnless(latest, s)
		latest = next
		// A point that stays as it is can only be judged better in its own scale.
		if !improve || next.Sound() || next.Error() < s.Error() {
			s.Replace(next)
			latest = s
		} else if contradicted {
			s.RowError = max(s.RowError, next.Error())
		}
		if !inDoubt(latest) || round > 0 && !progress {
			break
		}
	}
	return nil
}

// contradicts reports whether Newton's method, in the scale of s's own point, has found that the
// last scale flattered it. Single rows count only if the method had not converged in that one
// either, since they may consist of noise.
func contradicts(next, s *model.Solution) bool {
	return next.Quality.KKT() > tolerance.Suspect || !s.Fitted && s.Quality.KKT() > tolerance.Solved && next.Error() > tolerance.RoughRow
}

// reconcile takes a point on to rounding level if only the data's precision has kept it from
// there. Contradicting equalities will have driven their multipliers apart.
func reconcile(s *model.Solution, env kkt.Env) error {
	if residual := s.Quality.KKT(); residual <= tolerance.Solved || residual > s.DataRounding() || !s.Reconcile(s.At.Point, env) {
		return nil
	}
	s.Reconciled, s.Point = true, clone(s.At.Point)
	if err := project(s, env); err != nil {
		return err
	}
	if err := shrinkMultipliers(s, env); err != nil {
		return err
	}
	return descendInFit(s, env)
}

func dropUnless(candidate, kept *model.Solution) {
	if candidate != kept {
		candidate.Drop()
	}
}

// ignoreFailure lets a solution stay as it is where a restatement is not to be had.
func ignoreFailure(err error) error {
	if errors.Is(err, fault.ErrNotConverged) || errors.Is(err, kkt.ErrIndefinite) || tooLarge(err) {
		return nil
	}
	return err
}

// restated returns a solution's point in a restated problem, without a frame.
func restated(s *model.Solution, r *model.Restatement, env kkt.Env) (*model.Solution, error) {
	p, err := s.Restate(r, env)
	if err != nil {
		return nil, err
	}
	next := &model.Solution{History: s.History, Point: clone(s.Point)}
	next.Problem = p
	r.Enter(next.Point)
	return next, nil
}

func clone(at model.Point) model.Point {
	return model.Point{X: slices.Clone(at.X), Y: slices.Clone(at.Y), S: slices.Clone(at.S)}
}

// turn moves a solution to the problem with rotated cones, if there is one.
func turn(s *model.Solution, env kkt.Env) error {
	r := s.Turning()
	if r == nil {
		return nil
	}
	next, err := restated(s, r, env)
	if err != nil {
		return err
	}
	if next.Smoothing > 0 {
		next.Frame = next.FrameFor(centralUnits(next.Problem, next.Point, env))
		err = project(next, env)
	} else {
		err = Locate(next, true, true, env)
	}
	if err != nil {
		next.Drop()
		return err
	}
	Judge(next, env)
	s.Replace(next)
	return nil
}

// refit returns the solution in the scale of its own point, or nil if it has that already
// and nothing is to be gained there.
func refit(s *model.Solution, improve bool, env kkt.Env) (*model.Solution, error) {
	if err := turn(s, env); err != nil {
		return nil, err
	}
	fit := s.Fit(env)
	if fit.Misfit <= tolerance.Misfit && (s.Sound() || s.Fitted) {
		return nil, nil
	}
	next, err := restated(s, fit.Restatement, env)
	if err != nil {
		return nil, err
	}
	next.Frame = fit.FrameOf(next.Problem)
	err = project(next, env)
	if err == nil && improve {
		err = descendInFit(next, env)
	}
	if err != nil || math.IsNaN(next.Quality.KKT()) {
		next.Drop()
		return nil, err
	}
	Judge(next, env)
	return next, nil
}

// project finds the iterate for a solution's point in its frame.
func project(s *model.Solution, env kkt.Env) error {
	if s.Smoothing == 0 {
		residual := s.ResidualAt(s.Point, &s.Arena, env)
		s.MoveTo(s.Assess(s.Point, &residual, env))
		return nil
	}
	at := iterateAt(s.Frame, s.Point, env)
	if at == nil {
		return fault.ErrNotConverged
	}
	s.MoveTo(at, s.QualityOf(at))
	s.Point = at.Point
	return nil
}

// descendInFit is polish in a fitted frame, where only Newton's own weights tell what is better.
func descendInFit(s *model.Solution, env kkt.Env) error {
	s.Complete(s.At, env)
	n := startNewton(s.Frame, s.At.Hold(), env)
	defer n.release()
	var err error
	switch {
	case s.Smoothing > 0:
		err = n.descend(tolerance.StepHalvings)
	case s.PathEnded:
		err = n.descend(1)
	default:
		err = n.converge()
	}
	if err == nil {
		n.deliver(s)
	}
	return err
}
