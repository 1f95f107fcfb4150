package model

import (
	"dopt/internal/fault"
	"dopt/internal/kkt"
	"dopt/internal/tolerance"
)

// Solution is a problem with the point that is taken to solve it. It owns the problem,
// the iterate and the system.
type Solution struct {
	Frame
	// Point is the solution as given, or else that of At.
	Point Point
	// At is its projection, which has the geometry.
	At      *Iterate
	Quality Quality
	// RowError is the largest error of a row relative to its own terms, or 0 if all pass.
	RowError float64
	// System is the reduced system at At, or nil if that is not factored yet.
	System *kkt.System
	History
}

// History says how a solution was found.
type History struct {
	// Iterations are those of the core's solver.
	NewtonSteps, Iterations int
	// Solved says that the core's solver found the point, and Stopped that a limit ended its search.
	Solved, Stopped bool
	// Converged says that the solver took the point for a solution.
	Converged bool
	// Reconciled says that b was moved by its rounding, to make the problem feasible.
	Reconciled bool
	// PathEnded says that the central path has been followed as far as rounding allows, and
	// Restarted that the problem has been solved anew in this point's scale.
	PathEnded, Restarted bool
	// IllConditioned says that the last system of Newton's method was.
	IllConditioned bool
	// Given is the caller's point, if there is one.
	Given Point
	// Polished says that polish was asked for, and Resolved that a re-solve found the point.
	Polished, Resolved bool
	// Guessed says that y was recovered from an x that does not determine it.
	Guessed bool
	// Misses counts the warm starts in a row, up to this solution, that ended in no re-solve.
	Misses int
}

// Adopt checks the caller's point and copies it. What is missing starts as zero.
func (s *Solution) Adopt(at Point) error {
	if at.X == nil {
		return fault.Input("%s is missing; pass the solver's primal solution", s.Names.X)
	}
	if len(at.S) == s.M && len(s.Unbounded) > 0 {
		at.S = s.Arena.Clone(at.S)
		for _, i := range s.Unbounded {
			at.S[i] = 0
		}
	}
	if err := fault.First(CheckVector(s.Names.X, at.X, s.N), CheckOptional("y", at.Y, s.M), CheckOptional("s", at.S, s.M)); err != nil {
		return err
	}
	s.Point = Point{s.Arena.Clone(at.X), s.Arena.Zeros(s.M), s.Arena.Zeros(s.M)}
	copy(s.Point.Y, at.Y)
	copy(s.Point.S, at.S)
	s.Given = s.Point
	return nil
}

// MoveTo takes over an iterate, and drops the factorisation at the last one.
func (s *Solution) MoveTo(it *Iterate, q Quality) {
	if s.System != nil {
		s.System.Release()
	}
	if s.At != nil {
		s.At.Release()
	}
	s.At, s.Quality, s.System = it, q, nil
}

// Drop recycles the iterate and the system, and keeps the problem.
func (s *Solution) Drop() { s.MoveTo(nil, Quality{}) }

// Replace takes over all of another solution of the same problem, however that is stated.
func (s *Solution) Replace(other *Solution) {
	s.Drop()
	*s = *other
	other.At, other.System = nil, nil
}

// Release recycles all that the solution owns.
func (s *Solution) Release() {
	s.Drop()
	s.Stated().Release()
	*s = Solution{}
}

// Error returns the residual as a whole or row by row, whichever is the larger.
func (s *Solution) Error() float64 { return max(s.Quality.KKT(), s.RowError) }

// Sound reports whether a judged point is as accurate as it can be expected to be: to
// rounding if it was polished, and else to a solver's tolerance.
func (s *Solution) Sound() bool {
	if s.Polished {
		return s.Error() <= tolerance.SolvedRow
	}
	return s.RowError == 0 && s.Quality.KKT() <= tolerance.Rough
}

// Settled reports whether a judged point is sound, or else as good as the core's solver can make
// it. Where curved cones are degenerate, Newton's method does not converge and rounding ends the
// central path, in any scale. The derivatives' error estimates count what is left.
func (s *Solution) Settled() bool {
	return s.Sound() || s.Converged && len(s.Groups) > 0 && s.Error() <= tolerance.EndOfPath
}

// NearKink reports whether some direction may be weakly active, as far as the frame can tell.
func (s *Solution) NearKink() bool {
	return s.Smoothing == 0 && s.At.Split.HasKinkWithin(tolerance.OnKink)
}

// Outer returns the point in the terms of the caller's problem. A point that was not to be
// polished is the caller's own.
func (s *Solution) Outer() Point {
	if s.Restated == nil {
		return s.Point
	}
	if !s.Polished && s.Given.X != nil {
		return s.Given
	}
	return s.stated(s.Point)
}

// Projected returns a copy of the iterate's point, in the terms of the caller's problem.
func (s *Solution) Projected() Point { return s.stated(s.At.Point) }

func (s *Solution) stated(at Point) Point {
	at = Point{s.Arena.Clone(at.X), s.Arena.Clone(at.Y), s.Arena.Clone(at.S)}
	if s.Restated != nil {
		s.Restated.Leave(at)
	}
	return at
}
