package solver

import (
	"errors"
	"time"

	"dopt/internal/fault"
	"dopt/internal/kkt"
	"dopt/internal/model"
)

// Settings limit a solve, and follow it. The zero value sets no limit.
type Settings struct {
	MaxIterations int
	Deadline      time.Time
	// Progress, if it is not nil, gets a line for each iteration.
	Progress func(line string)
}

// Solve solves s's problem: from the warm start, if there is one and that works, and
// else from nothing.
func Solve(s *model.Solution, warm WarmStart, settings Settings, env kkt.Env) error {
	if warm.Solution != nil {
		err := Resolve(s, warm, env)
		if !errors.Is(err, fault.ErrNotConverged) {
			return err
		}
		s.MoveTo(nil, model.Quality{})
		s.History = model.History{Misses: warm.Misses + 1}
	}
	s.Solved, s.Polished = true, true
	if s.Smoothing > 0 {
		return solveSmoothed(s, settings, env)
	}
	return solveCold(s, settings, env)
}
