package solver

import (
	"slices"

	"dopt/internal/fault"
	"dopt/internal/model"
	"dopt/internal/solver/interior"
	"dopt/internal/tolerance"
)

// A central point needs a feasible s strictly inside the cones, and a feasible y strictly
// inside their duals. This file finds out which is missing. The central path ends in the
// relative interior of the set of solutions (Goldman and Tucker), so its limit on a problem
// whose solutions are all the points in question shows which rows can be nonzero.

var errUnboundedSolutions = fault.New(fault.ErrNoCentralPoint, "the problem has no central point, so it cannot be smoothed: its set of solutions is unbounded, or nearly so, and the barrier falls for ever along it; bound the variables, add a small quadratic term to the objective, or leave out smoothing")

// findTightRows marks the inequalities that can only hold with equality. Without an objective,
// those are the rows whose y does not vanish.
func (c *search) findTightRows(p *model.Problem) error {
	f, feasibility := dataFrame(p), p.WithVectors(p.B, make([]float64, p.N))
	feasibility.P, feasibility.Smoothing, feasibility.Tight = nil, 0, nil
	f.Problem = feasibility
	tight, err := c.supportOfLimit(f, (*interior.Method).Active)
	if !slices.Contains(tight, true) {
		return err
	}
	for k, cone := range p.Cones {
		lo, hi := p.Offsets[k], p.Offsets[k+1]
		if hi-lo > 1 && !p.Inequality[lo] && slices.Contains(tight[lo:hi], true) {
			return fault.New(fault.ErrNoCentralPoint, "the problem has no central point, so it cannot be smoothed: no feasible point lies strictly inside cones[%d] (%v); state what that cone holds fixed as equalities, loosen it, or leave out smoothing", fault.Position(k), cone)
		}
	}
	p.Tighten(tight)
	return nil
}

// hasLevelDirection reports whether some slack can grow for ever while the objective stays level.
// Such directions solve the problem of the recession cone.
func (c *search) hasLevelDirection(p *model.Problem) (bool, error) {
	directions, err := p.Recession(c.env)
	if err != nil {
		return false, ignoreFailure(err)
	}
	defer directions.Release()
	growing, err := c.supportOfLimit(dataFrame(directions), (*interior.Method).Inactive)
	return slices.Contains(growing, true), ignoreFailure(err)
}

// supportOfLimit follows the central path of an auxiliary problem, and returns the rows that
// mark finds at its end. It returns nil if it gets nowhere near that.
func (c *search) supportOfLimit(f model.Frame, mark func(*interior.Method, []bool)) (marked []bool, err error) {
	path, err := c.openPath(f)
	if err != nil {
		return nil, err
	}
	defer path.release()
	if err = path.Start(); err == nil {
		err = path.follow(func() error {
			if min(path.Infeasibility, path.Unboundedness) <= tolerance.Solved {
				return interior.ErrStalled
			}
			return nil
		}, func(model.Point) (bool, error) {
			marked = make([]bool, f.M)
			mark(path.Method, marked)
			return path.Error() < tolerance.Solved, nil
		})
	}
	if c.stopped {
		return nil, nil
	}
	if ended(err) {
		return marked, nil
	}
	return marked, err
}
