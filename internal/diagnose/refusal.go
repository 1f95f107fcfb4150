package diagnose

import (
	"fmt"

	"dopt/internal/fault"
	"dopt/internal/model"
	"dopt/internal/tolerance"
)

// Refusal returns nil if a point's residual is within the limit, and else an error that
// says which condition it misses most. hasY says whether the caller gave y.
func Refusal(s *model.Solution, hasY bool, limit float64) error {
	q, x := s.Quality, s.Names.X
	if !hasY && !(q.Uncertainty() <= min(limit, tolerance.Suspect)) {
		return fault.New(fault.ErrNotSolution, "y was not given, and none was found that makes %s optimal (relative residual %.2g); pass the solver's y, or a more accurate %[1]s", x, q.Uncertainty())
	}
	if q.Uncertainty() <= limit {
		return nil
	}
	condition := "s is not in its cone, or y is not in the dual cone, or the two are not complementary"
	if q.Primal >= max(q.Dual, q.Move) {
		condition = fmt.Sprintf("%s does not satisfy the constraints", x)
	} else if q.Dual >= q.Move {
		condition = "the Lagrangian is not stationary (Px + Aᵀy + c is not 0)"
	}
	return fault.New(fault.ErrNotSolution, "the point (%s, y, s) is not a solution: %s; the relative residual is %.2g, above %.2g. Check the solver's status, and that the rows and cones are in the order that it had",
		x, condition, q.Uncertainty(), limit)
}
