package model

import (
	"math"

	"dopt/internal/fault"
	"dopt/internal/kkt"
	"dopt/internal/tolerance"
)

// Solution is a problem with the point that is taken to solve it. It owns the problem,
// the iterate and the system.
type Solution struct {
	Frame
	// Point is the solution as it was given, or else that of At with its correction.
	Point Point
	// At is its projection, which has the geometry.
	At      *Iterate
	Quality Quality
	// System is the reduced system at At, or nil if that is not factored yet.
	System  *kkt.System
	Verdict Verdict
	History
}

// Verdict is what the Newton correction says of an iterate. Package verdict finds it.
type Verdict struct {
	// Correction leads from the iterate to the solution, and lives as long as the iterate. Its X is nil
	// until there is a verdict.
	Correction Point
	// Terms holds the sums of the magnitudes of each equation's terms.
	Terms Forcing
	// Step is the correction's relative size, and Drift that of its part in x.
	Step, Drift float64
	// Unexplained is the largest relative residual that the correction leaves, and that the data's
	// uncertainty does not explain. It is 0 if there is none.
	Unexplained float64
	// Error estimates the point's relative error.
	Error float64
}

// Judged reports whether there is a verdict.
func (v *Verdict) Judged() bool { return v.Correction.X != nil }

// History says how a solution was found.
type History struct {
	// Iterations are those of the interior-point method.
	NewtonSteps, Iterations int
	// Solved says that the core's solver found the point, and Stopped that a limit ended its search.
	Solved, Stopped bool
	// Polished says that polish was asked for, and Resolved that a re-solve found the point.
	Polished, Resolved bool
	// Reconciled says that b has moved by its rounding, to where the rows agree.
	Reconciled bool
	// Guessed says that y was recovered from an x that does not determine it.
	Guessed bool
	// Given is the caller's point, if there is one. Unless that is polished, RowError is the largest
	// residual of a row relative to its own terms, or 0 if none is rough.
	Given    Point
	RowError float64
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

// MoveTo takes over an iterate, and drops the factorisation and the verdict of the last one.
func (s *Solution) MoveTo(it *Iterate, q Quality) {
	if s.System != nil {
		s.System.Release()
	}
	if s.At != nil {
		s.At.Release()
	}
	s.At, s.Quality, s.System, s.Verdict = it, q, nil, Verdict{}
}

// Drop recycles the iterate and the system, and keeps the problem.
func (s *Solution) Drop() { s.MoveTo(nil, Quality{}) }

// Replace takes over the point of another solution of the same problem, however that is stated.
// It keeps its own history.
func (s *Solution) Replace(other *Solution) {
	s.Drop()
	history := s.History
	*s = *other
	s.History, other.At, other.System = history, nil, nil
}

// Release recycles all that the solution owns.
func (s *Solution) Release() {
	s.Drop()
	s.Stated().Release()
	*s = Solution{}
}

// Factor factors the reduced system at the iterate, unless that has been done.
func (s *Solution) Factor(env kkt.Env) (err error) {
	if s.System == nil {
		s.System, err = Factor(s.Model(s.At.Split, s.Quality.Uncertainty()), env)
	}
	return err
}

// Residual returns that of the point as a whole or row by row, whichever is the larger.
func (s *Solution) Residual() float64 { return max(s.Quality.KKT(), s.RowError) }

// Error returns the verdict's estimate, or +∞ if there is none.
func (s *Solution) Error() float64 {
	if !s.Verdict.Judged() {
		return math.Inf(1)
	}
	return s.Verdict.Error
}

// Rough reports whether the point deserves a warning. One that was not to be polished is the caller's
// own, and is held to a solver's residual. Its error counts in the estimates of its derivatives.
func (s *Solution) Rough() bool {
	if s.Polished {
		return s.Stopped || !(s.Error() <= tolerance.Inaccurate)
	}
	return s.RowError > 0 || !(s.Quality.KKT() <= tolerance.Rough)
}

// Outer returns the point in the terms of the caller's problem. A point that was not to be
// polished is the caller's own.
func (s *Solution) Outer() Point {
	if s.Origin != nil && !s.Polished && s.Given.X != nil {
		return s.Given
	}
	return s.Leave(s.Point)
}
