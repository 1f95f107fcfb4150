package model

import (
	"math"

	"dopt/internal/fault"
	"dopt/internal/kkt"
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

// Release recycles all that the solution owns.
func (s *Solution) Release() {
	s.MoveTo(nil, Quality{})
	s.Problem.Release()
	*s = Solution{}
}

// Write copies the point to the parts of dst that are not nil.
func (s *Solution) Write(dst Point) {
	copy(dst.X, s.Point.X)
	copy(dst.Y, s.Point.Y)
	copy(dst.S, s.Point.S)
	if dst.S != nil {
		for _, i := range s.Unbounded {
			dst.S[i] = math.Inf(1)
		}
	}
}
