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
	err := centreFrom(s, from, nil, env)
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
	err := centreFrom(s, from, warm.Factors, env)
	if err != nil {
		return err
	}
	s.Resolved, s.Polished = true, true
	return Balance(s, true, env)
}

// centreFrom finds the central point from a nearby point, which may come with its factors.
func centreFrom(s *model.Solution, from model.Point, factors *kkt.System, env kkt.Env) error {
	f := s.FrameFor(centralUnits(s.Problem, from, env))
	start := iterateAt(f, from, env)
	if start == nil {
		return fault.ErrNotConverged
	}
	defer start.Release()
	c := smoothSolve{Solution: s, env: env}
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
	err = c.approach(tolerance.SuspectBlock)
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
}

// solveSmoothed solves a smoothed problem from nothing. Most problems need only the first
// try, which stops at μ and so takes fewer steps than an exact solve.
func solveSmoothed(s *model.Solution, settings Settings, env kkt.Env) error {
	c := smoothSolve{Solution: s, settings: settings, env: env}
	units := dataUnits(s.Problem)
	units.Dual = max(units.Dual, s.Smoothing/units.Primal)
	f := s.FrameFor(units)
	err := c.solve(f, tolerance.SuspectBlock)
	if !errors.Is(err, errBlocked) {
		return err
	}
	err = c.findTightRows(f)
	if err == nil {
		err = c.solve(f, tolerance.FinalBlock)
	}
	if !errors.Is(err, errBlocked) {
		return err
	}
	// The exact problem tells an unbounded objective from an unbounded set of solutions.
	mu, reconciled := s.Smoothing, s.Reconciled
	s.Smoothing, s.Tight = 0, nil
	err = solveCold(s, settings, env)
	if s.Reconciled && !reconciled {
		s.Drop()
		s.Smoothing = mu
		return solveSmoothed(s, settings, env)
	}
	if err != nil {
		return err
	}
	return fault.New(fault.ErrNoCentralPoint, "the problem has no central point, so it cannot be smoothed: its set of solutions is unbounded, or nearly so, and the barrier falls for ever along it; bound the variables, add a small quadratic term to the objective, or leave out smoothing")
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
	defer func() { c.Solution.Iterations += c.Method.Iterations }()
	for done := false; !done && err == nil; {
		c.settings.report(c.Solution.Iterations, &c.Progress)
		switch {
		case c.env.Stopped():
			return fault.ErrCancelled
		case c.settings.reached(c.Solution.Iterations + c.Method.Iterations):
			return c.stop()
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

// stop leaves the solution at the iterate, for a limit of the caller's.
func (c *smoothSolve) stop() error {
	c.Current(c.point)
	c.Frame = c.FrameFor(centralUnits(c.Problem, c.point, c.env))
	at := iterateAt(c.Frame, c.point, c.env)
	if at == nil {
		return errBlocked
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
// result if that solves the problem.
func (c *smoothSolve) descend(f model.Frame, start *model.Iterate, factors *kkt.System) (bool, error) {
	n := startNewton(f, start, c.env)
	defer n.release()
	n.budget, n.lent = tolerance.FinishingFactorisations, factors
	err := n.descend(1)
	if err != nil || !n.solvedToPrecision(c.Reconciled) {
		return false, err
	}
	c.Frame = f
	n.deliver(c.Solution)
	return true, nil
}

// findTightRows marks the inequalities that can only hold with equality. Without an objective,
// the central path ends in the relative interior of the feasible set (Goldman and Tucker), so
// those are the rows whose y does not vanish.
func (c *smoothSolve) findTightRows(f model.Frame) error {
	feasibility := *c.Problem
	feasibility.P, feasibility.C, feasibility.Smoothing, feasibility.Tight = nil, c.Arena.Zeros(c.N), 0, nil
	f.Problem = &feasibility
	err := c.open(f, c.env)
	if err != nil {
		return err
	}
	defer c.release()
	tight, decided := make([]bool, c.M), false
	err = c.Start()
	for done := false; !done && err == nil && c.Method.Iterations < tolerance.Iterations && c.Infeasibility > tolerance.Solved; {
		if c.env.Stopped() {
			return fault.ErrCancelled
		}
		done, err = c.iterate(func(model.Point) (bool, error) {
			decided = true
			c.Active(tight)
			return c.Error() < tolerance.Solved, nil
		})
	}
	c.Solution.Iterations += c.Method.Iterations
	switch {
	case err != nil && !errors.Is(err, interior.ErrStalled):
		return err
	case !decided:
		return nil
	}
	for k, cone := range c.Cones {
		lo, hi := c.Offsets[k], c.Offsets[k+1]
		if hi-lo > 1 && !c.Inequality[lo] && slices.Contains(tight[lo:hi], true) {
			return fault.New(fault.ErrNoCentralPoint, "the problem has no central point, so it cannot be smoothed: no feasible point lies strictly inside cones[%d] (%v); state what that cone holds fixed as equalities, loosen it, or leave out smoothing", fault.Position(k), cone)
		}
	}
	if slices.Contains(tight, true) {
		c.Tighten(tight)
	}
	return nil
}
