package solver

import (
	"dopt/internal/kkt"
	"dopt/internal/model"
	"dopt/internal/tolerance"
)

// Polish improves a solution's point, or leaves it as it is.
func Polish(s *model.Solution, env kkt.Env) error {
	s.Polished = true
	if err := polishAtFixedScale(s, env); err != nil {
		return err
	}
	return polishAtOwnScale(s, env)
}

// polishAtOwnScale judges a point anew if Newton's method has changed its size, since
// a residual that is small beside the starting point then proves nothing.
func polishAtOwnScale(s *model.Solution, env kkt.Env) error {
	for round := 0; s.NewtonSteps > 0 && !s.Units.Like(s.UnitsAt(s.Point, false, env)); round++ {
		before := s.Units
		s.Point = model.Point{X: s.Arena.Clone(s.Point.X), Y: s.Arena.Clone(s.Point.Y), S: s.Arena.Clone(s.Point.S)}
		err := Locate(s, true, true, env)
		if err != nil || round == tolerance.Rescalings || s.Units.Like(before) {
			return err
		}
		if err := polishAtFixedScale(s, env); err != nil {
			return err
		}
	}
	return nil
}

func polishAtFixedScale(s *model.Solution, env kkt.Env) error {
	if s.Quality.Uncertainty() <= tolerance.Exact {
		return nil
	}
	s.Complete(s.At, env)
	n := startNewton(s.Frame, s.At.Hold(), env)
	defer n.release()
	n.given = true
	err := n.converge()
	if err != nil {
		return err
	}
	if n.at.Worst < s.Quality.KKT() || n.at.Worst < min(s.Quality.Uncertainty(), tolerance.Solved) {
		n.deliver(s)
	}
	return nil
}

// converge lowers the residual as far as it can: by full steps if those work, and else
// by way of the central path, or by shorter steps where that would not fit in memory.
func (n *newton) converge() error {
	err := n.descend(1)
	if err != nil || n.solved() {
		return err
	}
	err = n.followPath()
	if tooLarge(err) {
		return n.descend(tolerance.StepHalvings)
	}
	return err
}
