package solver

import (
	"dopt/internal/fault"
	"dopt/internal/kkt"
	"dopt/internal/model"
	"dopt/internal/tolerance"
)

// solveCold solves s's problem from nothing, by polishing the origin.
func solveCold(s *model.Solution, _ Settings, env kkt.Env) error {
	s.Point = model.Point{X: s.Arena.Zeros(s.N), Y: s.Arena.Zeros(s.M), S: s.Arena.Zeros(s.M)}
	if err := Locate(s, true, false, env); err != nil {
		return err
	}
	if err := Polish(s, env); err != nil || s.Quality.Uncertainty() <= tolerance.Solved {
		return err
	}
	return fault.New(fault.ErrNotConverged, "dOPT's solver did not converge; try another solver")
}
