package solver

import (
	"errors"
	"math"
	"slices"

	"dopt/internal/fault"
	"dopt/internal/host/memory"
	"dopt/internal/kkt"
	"dopt/internal/model"
	"dopt/internal/solver/interior"
	"dopt/internal/tolerance"
)

// A smoothed problem asks for the point on the central path at μ = Problem.Smoothing: the
// minimiser of the objective plus μ times the cones' barriers. Its iterates come from the
// smoothed projection, so Newton's method and the derivatives treat it as any other.

// errBlocked says that the steps towards the central point keep meeting the boundary, as
// they do if no point lies strictly inside the cones, or no y inside their duals.
var errBlocked = errors.New("the way to the central point is blocked")

// Smooth moves a solution of the exact problem to the central point at mu.
func Smooth(s *model.Solution, mu float64, env kkt.Env) error {
	from := s.Projected()
	s.Drop()
	s.Frame = model.Frame{Problem: s.Stated()}
	s.Smoothing, s.Polished = mu, true
	err := centreFrom(s, from, nil, tolerance.SuspectBlock, Settings{}, env)
	if errors.Is(err, fault.ErrNotConverged) {
		err = solveSmoothed(s, Settings{}, env)
	}
	if err != nil {
		return err
	}
	return Balance(s, true, env)
}

// resolveSmoothed is Resolve for a smoothed problem. The warm start may have any μ.
func resolveSmoothed(s *model.Solution, warm WarmStart, env kkt.Env) error {
	before, from := warm.Stated(), warm.At.Point
	if before.Tight != nil && slices.Equal(s.B, before.B) && slices.Equal(s.Unbounded, before.Unbounded) && s.A.Equal(before.A) {
		s.Tighten(before.Tight)
	}
	if warm.Restated != nil {
		p, err := s.RestateLike(warm.Problem, env)
		if err != nil {
			return err
		}
		s.Problem = p
	}
	if len(warm.Unbounded) > 0 {
		// A bound that was infinite has no slack to start from.
		slack := s.Arena.Get(s.M)
		s.SlackChange(slack, from.X, s.B, env)
		from.S = s.Arena.Clone(from.S)
		for _, i := range warm.Unbounded {
			from.S[i] = slack[i]
		}
	}
	err := centreFrom(s, from, warm.Factors, tolerance.SuspectBlock, Settings{}, env)
	if err != nil {
		return err
	}
	s.Resolved, s.Polished = true, true
	return Balance(s, true, env)
}

// centreFrom finds the central point from a nearby point, which may come with its factors.
func centreFrom(s *model.Solution, from model.Point, factors *kkt.System, leastBlock float64, settings Settings, env kkt.Env) error {
	f := s.FrameFor(centralUnits(s.Problem, from, env))
	start := iterateAt(f, from, env)
	if start == nil {
		return fault.ErrNotConverged
	}
	defer start.Release()
	c := smoothSolve{Solution: s, settings: settings, env: env}
	if factors != nil && start.Worst < tolerance.NearCentre {
		done, err := c.descend(f, start.Hold(), factors)
		if done || err != nil {
			return err
		}
	}
	err := c.open(f, env)
	if err != nil {
		return err
	}
	defer c.release()
	c.startNear(f, start, env)
	err = c.approach(leastBlock)
	if errors.Is(err, errBlocked) {
		return fault.ErrNotConverged
	}
	return err
}

// centralUnits is UnitsAt for a central point, where x or the objective may vanish but s and y do not.
func centralUnits(p *model.Problem, at model.Point, env kkt.Env) model.Units {
	u, sizes := p.UnitsAt(at, false, env), memory.Get(p.M)
	defer memory.Put(sizes)
	for i, s := range at.S {
		sizes[i] = 0
		if !p.Rigid[i] {
			sizes[i] = math.Abs(s) * p.RowUnit[i]
		}
	}
	u.Primal = max(u.Primal, model.GeometricMean(sizes))
	u.Dual = max(u.Dual, p.Smoothing/u.Primal)
	return u
}

// smoothSolve is the state of a search for the central point.
type smoothSolve struct {
	centralPath
	*model.Solution
	settings Settings
	env      kkt.Env
	// grown is how many times x has grown during the last try's steps at the final μ.
	grown float64
}

// solveSmoothed solves a smoothed problem from nothing. Most problems need only the first
// try, which stops at μ and so takes fewer steps than an exact solve.
func solveSmoothed(s *model.Solution, settings Settings, env kkt.Env) error {
	c, rigid := smoothSolve{Solution: s, settings: settings, env: env}, s.Rigid
	units := dataUnits(s.Problem)
	units.Dual = max(units.Dual, s.Smoothing/units.Primal)
	f := s.FrameFor(units)
	err := c.solve(f, tolerance.SuspectBlock)
	if errors.Is(err, errBlocked) {
		err = c.findTightRows(f)
		if err == nil {
			err = c.solve(f, tolerance.FinalBlock)
		}
	}
	blocked := errors.Is(err, errBlocked)
	if !blocked && (err != nil || s.Stopped || c.grown < tolerance.CentralRunaway) {
		return err
	}
	// An x that runs away comes to rest at the centre of a problem that differs by rounding.
	unbounded, err := c.hasLevelDirection()
	if err != nil || !blocked && !unbounded {
		return err
	}
	s.Drop()
	return c.startFromExact(rigid, unbounded)
}

// startFromExact solves the exact problem, whose Rigid is given. That proves it infeasible or
// unbounded if it is so, and otherwise gives a point of the right size and a scale that suits it.
func (c *smoothSolve) startFromExact(rigid []bool, unbounded bool) error {
	s, stated := c.Solution, c.Stated()
	mu, tight, reconciled := stated.Smoothing, stated.Tight, s.Reconciled
	stated.Smoothing, stated.Tight, stated.Rigid = 0, nil, rigid
	err := solveExact(s, c.settings, c.env)
	stated.Smoothing = mu
	switch {
	case s.Reconciled && !reconciled:
		s.Drop()
		s.Frame = model.Frame{Problem: stated}
		return solveSmoothed(s, c.settings, c.env)
	case unbounded && (err == nil || errors.Is(err, fault.ErrNotConverged)):
		return errUnboundedSolutions
	case err != nil:
		return err
	}
	if s.Restated != nil {
		s.Smoothing = mu * s.Restated.Cost
	}
	if tight != nil {
		stated.Tighten(tight)
		s.Tighten(tight)
	}
	from := clone(s.At.Point)
	s.Drop()
	s.Converged, s.PathEnded = false, false
	if s.Stopped {
		return c.stopAt(from)
	}
	err = centreFrom(s, from, nil, tolerance.FinalBlock, c.settings, c.env)
	if errors.Is(err, fault.ErrNotConverged) {
		return fault.New(fault.ErrNotConverged, "dOPT's solver solved the problem, but did not reach its central point at smoothing %g: the feasible set may have too thin an interior, or the smoothing may be lost in the objective's rounding; try another value, loosen the constraints, or leave out smoothing", mu)
	}
	return err
}

func (c *smoothSolve) solve(f model.Frame, leastBlock float64) error {
	err := c.open(f, c.env)
	if err != nil {
		return err
	}
	defer c.release()
	err = c.Start()
	if errors.Is(err, interior.ErrStalled) {
		return errBlocked
	} else if err != nil {
		return err
	}
	return c.approach(leastBlock)
}

// approach iterates until it has the central point, or until steps that met the boundary have
// removed all but a share leastBlock of the residual.
func (c *smoothSolve) approach(leastBlock float64) (err error) {
	size := c.Size
	defer func() {
		c.Iterations += c.Method.Iterations
		c.grown = c.Size / size
		switch {
		case !errors.Is(err, errBlocked):
		case c.At != nil && leastBlock == tolerance.FinalBlock:
			err = nil // the centre has been reached, if not to rounding
		default:
			c.Drop()
		}
	}()
	for done := false; !done && err == nil; {
		if c.Centring == 0 {
			size = c.Size
		}
		c.settings.report(c.Iterations, &c.Progress)
		switch {
		case c.env.Stopped():
			return fault.ErrCancelled
		case c.settings.reached(c.Iterations + c.Method.Iterations):
			c.Current(c.point)
			return c.stopAt(c.point)
		case c.Blocked < leastBlock || c.Centring > tolerance.CentringSteps || c.Method.Iterations == tolerance.Iterations,
			min(c.Infeasibility, c.Unboundedness) < tolerance.Solved:
			return errBlocked
		}
		done, err = c.iterate(c.finish)
	}
	if errors.Is(err, interior.ErrStalled) {
		return errBlocked
	}
	return err
}

// stopAt leaves the solution at a point, for a limit of the caller's.
func (c *smoothSolve) stopAt(point model.Point) error {
	c.Frame = c.FrameFor(centralUnits(c.Problem, point, c.env))
	at := iterateAt(c.Frame, point, c.env)
	if at == nil {
		return fault.New(fault.ErrNotConverged, "a limit stopped dOPT's solver before it had a point to return; raise it")
	}
	c.MoveTo(at, c.QualityOf(at))
	c.Point, c.Stopped = at.Point, true
	return nil
}

func (c *smoothSolve) finish(from model.Point) (bool, error) {
	f := c.FrameFor(centralUnits(c.Problem, from, c.env))
	start := iterateAt(f, from, c.env)
	if start == nil {
		return false, nil
	}
	return c.descend(f, start, nil)
}

// descend runs Newton's method from an iterate, which it takes over, and delivers the
// result if that is the best so far and not rough. It reports whether it solves the problem.
func (c *smoothSolve) descend(f model.Frame, start *model.Iterate, factors *kkt.System) (bool, error) {
	n := startNewton(f, start, c.env)
	defer n.release()
	n.budget, n.lent = tolerance.FinishingFactorisations, factors
	err := n.descend(1)
	if err != nil {
		return false, err
	}
	solved := n.solvedToPrecision(c.Reconciled)
	if solved || factors == nil && n.at.Worst <= tolerance.Rough && (c.At == nil || n.at.Worst < c.Quality.KKT()) {
		c.Frame = f
		n.deliver(c.Solution)
	}
	return solved, nil
}
