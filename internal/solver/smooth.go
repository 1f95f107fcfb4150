package solver

import (
	"errors"

	"dopt/internal/fault"
	"dopt/internal/kkt"
	"dopt/internal/model"
	"dopt/internal/solver/interior"
	"dopt/internal/tolerance"
	"dopt/internal/transform"
)

// A smoothed problem asks for the point on the central path at μ = Problem.Smoothing: the
// minimiser of the objective plus μ times the cones' barriers. Its iterates come from the
// smoothed projection, so Newton's method, the verdict and the derivatives treat it as any other.

// errBlocked says that the steps towards the central point keep meeting the boundary, as
// they do if no point lies strictly inside the cones, or no y inside their duals.
var errBlocked = fault.New(fault.ErrNotConverged, "the way to the central point is blocked")

// smooth moves a solution of the exact problem to the central point at mu.
func (c *search) smooth(s *model.Solution, mu float64) error {
	from := s.Leave(s.At.Point).Clone()
	reset(s)
	s.Smoothing, s.Polished, s.RowError = mu, true, 0
	err := c.centreFrom(s, s.Problem, from, nil, tolerance.SuspectBlock, tolerance.Iterations)
	if errors.Is(err, fault.ErrNotConverged) {
		reset(s)
		return c.solveSmoothed(s)
	}
	if err != nil {
		return err
	}
	return c.concludeSmoothed(s)
}

func (c *search) concludeSmoothed(s *model.Solution) error {
	if c.stopped {
		return nil
	}
	if err := ignoreFailure(c.conclude(s)); err != nil {
		return err
	}
	return c.try(s, c.centreByEqualities, c.reconcile)
}

// centreFrom finds p's central point from a nearby point, which may come with its factors, in so many iterations.
func (c *search) centreFrom(s *model.Solution, p *model.Problem, from model.Point, factors *kkt.System, leastBlock float64, iterations int) error {
	f := frameAt(p, from, c.env)
	start := f.IterateAt(from, c.env)
	if start == nil {
		return fault.ErrNotConverged
	}
	defer start.Release()
	if factors != nil && start.Worst < tolerance.NearCentre {
		if solved, err := c.finish(s, f, start.Hold(), factors, 1, min(iterations, tolerance.Corrections)); solved || err != nil {
			return err
		}
		s.Drop()
	}
	if iterations <= 0 {
		return fault.ErrNotConverged
	}
	path, err := c.openPathNear(f, start)
	if err != nil {
		return err
	}
	defer path.release()
	_, err = c.approach(s, p, path, leastBlock, iterations)
	return err
}

// approach follows a path until it has the central point, or until steps that met the boundary have removed
// all but a share leastBlock of the residual. It returns how many times x has grown during the steps at the final μ.
func (c *search) approach(s *model.Solution, p *model.Problem, path *path, leastBlock float64, iterations int) (grown float64, err error) {
	size := path.Size
	err = path.follow(func() error {
		if path.Centring == 0 {
			size = path.Size
		}
		if path.Blocked < leastBlock || path.Centring > tolerance.CentringSteps || path.Iterations == iterations || min(path.Infeasibility, path.Unboundedness) < tolerance.Solved {
			return interior.ErrStalled
		}
		return nil
	}, func(from model.Point) (bool, error) { return c.finishFrom(s, p, from, nil, tolerance.Corrections) })
	switch {
	case errors.Is(err, errStopped):
		path.Current(path.point)
		err = c.stopAt(s, p, path.point)
	case !ended(err):
	case s.At != nil && s.Quality.KKT() <= tolerance.Rough && leastBlock == tolerance.FinalBlock:
		err = nil // the centre has been reached, if not to rounding
	default:
		s.Drop()
		err = errBlocked
	}
	return path.Size / size, err
}

// centre is approach from nothing.
func (c *search) centre(s *model.Solution, p *model.Problem, leastBlock float64) (grown float64, err error) {
	path, err := c.openPath(dataFrame(p))
	if err != nil {
		return 0, err
	}
	defer path.release()
	if err := path.Start(); ended(err) {
		return 0, errBlocked
	} else if err != nil {
		return 0, err
	}
	return c.approach(s, p, path, leastBlock, tolerance.Iterations)
}

// solveSmoothed solves a smoothed problem from nothing. Most problems need only the first
// try, which stops at μ and so takes fewer steps than an exact solve.
func (c *search) solveSmoothed(s *model.Solution) error {
	stated, rigid := s.Problem, s.Rigid
	grown, err := c.centre(s, stated, tolerance.SuspectBlock)
	if errors.Is(err, errBlocked) {
		// The interior may be thin only in these units, or be missing only by the rounding of the data.
		if err := c.try(s, c.centreByEqualities, c.reconcile); accepted(s) || c.stopped && s.At != nil || err != nil {
			return err
		}
		reset(s)
		if err = c.findTightRows(stated); err == nil {
			grown, err = c.centre(s, stated, tolerance.FinalBlock)
		}
	}
	blocked := errors.Is(err, errBlocked)
	if err != nil && !blocked {
		return err
	}
	if !blocked && (c.stopped || grown < tolerance.CentralRunaway) {
		return c.concludeSmoothed(s)
	}
	// An x that runs away comes to rest at the centre of a problem that differs by rounding.
	unbounded, err := c.hasLevelDirection(stated)
	if err != nil {
		return err
	}
	if blocked || unbounded {
		reset(s)
		if err := c.startFromExact(s, rigid, unbounded); err != nil {
			return err
		}
	}
	return c.concludeSmoothed(s)
}

// centreByEqualities is the attempt in the units that the equalities suggest.
func (c *search) centreByEqualities(best *model.Solution) error {
	p, err := transform.ByEqualities(best.Stated(), c.env)
	if p == nil {
		return err
	}
	s := new(model.Solution)
	defer s.Drop()
	grown, err := c.centre(s, p, tolerance.SuspectBlock)
	if err != nil || grown >= tolerance.CentralRunaway {
		return err
	}
	if !c.stopped {
		err = c.conclude(s)
	}
	keepBetter(best, s)
	return err
}

// startFromExact solves the exact problem, whose Rigid is given. That proves it infeasible or
// unbounded if it is so, and otherwise gives a point of the right size.
func (c *search) startFromExact(s *model.Solution, rigid []bool, unbounded bool) error {
	stated := s.Problem
	mu, tight := stated.Smoothing, stated.Tight
	stated.Smoothing, stated.Tight, stated.Rigid = 0, nil, rigid
	err := c.solveExact(s)
	stated.Smoothing = mu
	if unbounded && (err == nil || errors.Is(err, fault.ErrNotConverged)) {
		return errUnboundedSolutions
	}
	if err != nil {
		return err
	}
	if tight != nil {
		stated.Tighten(tight)
	}
	p, from, err := c.restateLike(stated, s)
	if err != nil {
		return err
	}
	from = from.Clone()
	s.Drop()
	if c.stopped {
		return c.stopAt(s, p, from)
	}
	err = c.centreFrom(s, p, from, nil, tolerance.FinalBlock, tolerance.Iterations)
	if errors.Is(err, fault.ErrNotConverged) {
		return fault.New(fault.ErrNotConverged, "dOPT's solver solved the problem, but did not reach its central point at smoothing %g: the feasible set may have too thin an interior, or the smoothing may be lost in the objective's rounding; try another value, loosen the constraints, or leave out smoothing", mu)
	}
	return err
}

// stopAt leaves the solution at a point, for a limit of the caller's.
func (c *search) stopAt(s *model.Solution, p *model.Problem, point model.Point) error {
	s.Frame, s.Point = frameAt(p, point, c.env), point
	if project(s, c.env) != nil {
		return fault.New(fault.ErrNotConverged, "a limit stopped dOPT's solver before it had a point to return; raise it")
	}
	return nil
}
