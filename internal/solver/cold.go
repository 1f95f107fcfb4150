package solver

import (
	"errors"
	"fmt"
	"math"
	"time"

	"dopt/internal/fault"
	"dopt/internal/host/memory"
	"dopt/internal/kkt"
	"dopt/internal/model"
	"dopt/internal/solver/interior"
	"dopt/internal/tolerance"
)

// coldSolve is the state of solveCold.
type coldSolve struct {
	centralPath
	*model.Solution
	settings Settings
	env      kkt.Env
	// start is the frame of the interior-point method.
	start model.Frame
	// best is the iterate with the least error so far, which was found in iteration bestAt.
	best      model.Point
	bestError float64
	bestAt    int
	// rayLevel is the residual at which a ray is checked next, and leastRay the least so far.
	rayLevel, leastRay float64
	// searched says that the directions without curvature have been searched.
	searched bool
}

// solveCold solves s's problem from nothing: by the interior-point method, and then by
// Newton's method from the solution that it predicts. If that fails, s gets the best point
// that was found, which counts as a solution if it is as good as another solver's would be.
func solveCold(s *model.Solution, settings Settings, env kkt.Env) error {
	c := &coldSolve{Solution: s, settings: settings, env: env, bestError: math.Inf(1), rayLevel: tolerance.RayLevel, leastRay: math.Inf(1)}
	c.start = s.FrameFor(dataUnits(s.Problem))
	err := c.open(c.start, env)
	if err != nil {
		return err
	}
	defer c.release()
	c.best = model.Point{X: c.arena.Zeros(s.N), Y: c.arena.Zeros(s.M), S: c.arena.Zeros(s.M)}
	done, err := c.run()
	s.Iterations += c.Method.Iterations
	if errors.Is(err, errReconciled) {
		return solveCold(s, settings, env)
	}
	if done || err != nil && !errors.Is(err, interior.ErrStalled) {
		return err
	}
	return c.settle()
}

// dataUnits guesses the sizes of x and y from the data. The rows have unit length, so x is at
// least as large as the most by which the origin violates one. If that is next to nothing, the
// typical slack at the origin stands in.
func dataUnits(p *model.Problem) model.Units {
	sizes := memory.Zeros(max(p.M, p.N))
	defer memory.Put(sizes)
	var u model.Units
	for i, b := range p.B {
		size := math.Abs(b) * p.RowUnit[i]
		if p.Inequality[i] && b > 0 {
			sizes[i] = size
		} else {
			u.Primal = max(u.Primal, size)
		}
	}
	slack, curvature := model.GeometricMean(sizes[:p.M]), 0.0
	for j, unit := range p.ColUnit {
		u.Dual = max(u.Dual, math.Abs(p.C[j])*unit)
		if p.P != nil {
			sizes[j] = p.P.Diagonal[j] * unit * unit
		}
	}
	if p.P != nil {
		curvature = model.GeometricMean(sizes[:p.N])
	}
	return u.Completed(slack, curvature)
}

// run iterates until there is a solution, a certificate, or a reason to stop.
func (c *coldSolve) run() (done bool, err error) {
	err = c.Start()
	for !done && err == nil {
		c.record()
		err = c.lookForRay()
		if err != nil {
			return false, err
		}
		iterations := c.Method.Iterations
		switch {
		case c.env.Stopped():
			return false, fault.ErrCancelled
		case c.settings.reached(c.Iterations + iterations):
			c.Stopped = true
			return false, nil
		case iterations == tolerance.Iterations || iterations-c.bestAt > c.patience():
			return false, nil
		}
		done, err = c.iterate(c.finish)
	}
	return done, err
}

// patience returns how many iterations in a row may bring no progress.
func (c *coldSolve) patience() int {
	if c.bestError < tolerance.Rough {
		return tolerance.LatePatience
	}
	return tolerance.Patience
}

// reached reports whether a limit ends the solve after so many iterations.
func (s Settings) reached(iterations int) bool {
	return s.MaxIterations > 0 && iterations >= s.MaxIterations || !s.Deadline.IsZero() && time.Now().After(s.Deadline)
}

// report gives a line on an iterate, which follows so many earlier iterations.
func (s Settings) report(earlier int, p *interior.Progress) {
	if s.Progress == nil {
		return
	}
	if p.Iterations == 0 {
		s.Progress("iteration      objective    primal      dual       gap   step")
	}
	s.Progress(fmt.Sprintf("%9d %14.7e %9.1e %9.1e %9.1e %6.3f", earlier+p.Iterations, p.Objective, p.Primal, p.Dual, p.Gap, p.Taken))
}

// solvedToPrecision is solved, for data that may be less exact than float64. Balance will
// then reconcile them, unless that has been done.
func (n *newton) solvedToPrecision(reconciled bool) bool {
	return n.solved() || !reconciled && n.at.Worst <= n.DataRounding()
}

// record reports the iterate, and keeps it if it is the best.
func (c *coldSolve) record() {
	p := &c.Progress
	c.settings.report(c.Iterations, p)
	if ray := min(p.Infeasibility, p.Unboundedness); ray < tolerance.Progress*c.leastRay {
		c.leastRay, c.bestAt = ray, p.Iterations
	}
	if p.Error() < c.bestError {
		if p.Error() < tolerance.Progress*c.bestError {
			c.bestAt = p.Iterations
		}
		c.bestError = p.Error()
		c.Current(c.best)
	}
}

// errReconciled says that b has moved, so that the solve must start again.
var errReconciled = errors.New("the constraints were reconciled")

// lookForRay returns a certificate if the iterate gives one.
//
// With a quadratic objective, the embedding takes Px to zero only as fast as the root of its
// other residuals, which rounding stops too soon. So once x has grown far beyond the data, the
// directions with Px = 0 are searched by themselves.
func (c *coldSolve) lookForRay() error {
	certificate := c.certify()
	if certificate != nil {
		return certificate
	}
	if c.Infeasibility <= tolerance.RayLevel && !c.Reconciled {
		c.Current(c.point)
		c.Reconciled = c.GainsByRounding(c.point.Y) && c.start.Reconcile(c.point, c.env)
		if c.Reconciled {
			return errReconciled
		}
	}
	if c.P == nil || c.searched || c.Size < tolerance.Runaway {
		return nil
	}
	c.searched = true
	directions, err := c.Recession(c.env)
	if err != nil {
		return ignoreFailure(err)
	}
	search := &model.Solution{Frame: model.Frame{Problem: directions}}
	defer search.Release()
	err = solveCold(search, Settings{Deadline: c.settings.Deadline}, c.env)
	if !errors.As(err, &certificate) {
		return ignoreFailure(err)
	}
	certificate = c.Certify(model.Point{X: certificate.X}, c.env)
	if certificate != nil {
		return certificate
	}
	return nil
}

// certify checks the iterate as a ray, each time that it has come much nearer to being one.
func (c *coldSolve) certify() *model.Certificate {
	level := min(c.Infeasibility, c.Unboundedness)
	if level > c.rayLevel {
		return nil
	}
	c.rayLevel = level / 2
	ray := model.Point{X: c.point.X, Y: c.point.Y}
	c.Current(ray)
	if c.Infeasibility > tolerance.RayLevel {
		ray.Y = nil
	}
	if c.Unboundedness > tolerance.RayLevel {
		ray.X = nil
	}
	return c.Certify(ray, c.env)
}

// finish runs Newton's method from a point, in that point's own units, and reports whether
// it solves the problem. The solution keeps the best result.
func (c *coldSolve) finish(from model.Point) (bool, error) {
	f := c.FrameFor(c.UnitsAt(from, false, c.env))
	start := iterateAt(f, from, c.env)
	if start == nil {
		return false, nil
	}
	n := startNewton(f, start, c.env)
	defer n.release()
	n.budget = tolerance.FinishingFactorisations
	before := start.Worst
	err := n.descend(1)
	if err != nil {
		return false, err
	}
	if c.settings.Progress != nil {
		c.settings.Progress(fmt.Sprintf("Newton's method takes the residual from %.1e to %.1e in %d steps and %d factorisations", before, n.at.Worst, n.steps, tolerance.FinishingFactorisations-n.budget))
	}
	if c.At == nil || n.at.Worst < c.Quality.KKT() {
		c.Frame, c.NewtonSteps = f, 0
		n.deliver(c.Solution)
	}
	return n.solvedToPrecision(c.Reconciled), nil
}

// settle ends a solve in which Newton's method has not succeeded yet.
func (c *coldSolve) settle() error {
	if !c.Stopped && c.bestError < tolerance.Suspect {
		done, err := c.finish(c.best)
		if done || err != nil {
			return err
		}
	}
	if c.At == nil || c.Quality.KKT() > c.bestError {
		c.Point = model.Point{X: c.Arena.Clone(c.best.X), Y: c.Arena.Clone(c.best.Y), S: c.Arena.Clone(c.best.S)}
		c.NewtonSteps = 0
		err := Locate(c.Solution, true, true, c.env)
		if err != nil {
			return err
		}
	}
	if c.Stopped || c.Quality.KKT() <= tolerance.Rough && c.bestError <= tolerance.Rough {
		return nil
	}
	return fault.New(fault.ErrNotConverged, "dOPT's solver stopped after %d iterations with a relative residual of %.1e and no proof that the problem is infeasible or unbounded; rescale the problem, or try another solver", c.Iterations, max(c.Quality.KKT(), c.bestError))
}
