package solver

import (
	"errors"
	"math"

	"dopt/internal/fault"
	"dopt/internal/model"
	"dopt/internal/solver/interior"
	"dopt/internal/tolerance"
	"dopt/internal/verdict"
)

// coldPath is the interior-point method from nothing, with what it has seen on the way.
type coldPath struct {
	*path
	problem *model.Problem
	// best is the iterate with the least error so far, which was found in iteration bestAt.
	best      model.Point
	bestError float64
	bestAt    int
	// rayLevel is the residual at which a ray is checked next, and leastRay the least so far.
	rayLevel, leastRay float64
	// searched says that the directions without curvature have been searched.
	searched bool
}

// solveFromNothing runs the interior-point method on p, and Newton's method from the solution that it
// predicts. It moves s, which has no point, to the best that it finds, or returns a certificate.
func (c *search) solveFromNothing(s *model.Solution, p *model.Problem) error {
	open, err := c.openPath(dataFrame(p))
	if err != nil {
		return err
	}
	defer open.release()
	w := coldPath{path: open, problem: p, bestError: math.Inf(1), rayLevel: tolerance.HandOver, leastRay: math.Inf(1)}
	w.best = model.Point{X: w.arena.Zeros(p.N), Y: w.arena.Zeros(p.M), S: w.arena.Zeros(p.M)}
	offer := func(from model.Point) (bool, error) { return c.finishFrom(s, p, from, nil, tolerance.Corrections) }
	if err = w.Start(); err == nil {
		err = w.follow(w.checkpoint, offer)
	}
	if !ended(err) {
		return err
	}
	if !c.stopped && w.bestError < tolerance.Suspect {
		if solved, err := offer(w.best); solved || err != nil {
			return err
		}
	}
	if s.At != nil && s.Quality.KKT() <= w.bestError {
		return nil
	}
	s.Frame, s.Point = model.Frame{Problem: p}, w.best.Clone()
	return locate(s, true, true, c.env)
}

// checkpoint keeps the iterate if it is the best, and ends the path at a certificate or without progress.
func (w *coldPath) checkpoint() error {
	if ray := min(w.Infeasibility, w.Unboundedness); ray < tolerance.Progress*w.leastRay {
		w.leastRay, w.bestAt = ray, w.Iterations
	}
	if w.Error() < w.bestError {
		if w.Error() < tolerance.Progress*w.bestError {
			w.bestAt = w.Iterations
		}
		w.bestError = w.Error()
		w.Current(w.best)
	}
	if err := w.checkRay(); err != nil {
		return err
	}
	if err := w.searchFlatDirections(); err != nil {
		return err
	}
	patience := tolerance.Patience
	if w.bestError < tolerance.Rough {
		patience = tolerance.LatePatience
	}
	if w.Iterations-w.bestAt > patience {
		return interior.ErrStalled
	}
	return nil
}

// checkRay returns a certificate if the iterate leads to one. It looks each time that the iterate has
// come much nearer to being a ray. One that only the rounding of coarse data makes ends the path.
func (w *coldPath) checkRay() error {
	level := min(w.Infeasibility, w.Unboundedness)
	if level > w.rayLevel {
		return nil
	}
	w.rayLevel = level / tolerance.HandOverGain
	ray := model.Point{X: w.point.X, Y: w.point.Y}
	w.Current(ray)
	if w.Infeasibility > tolerance.HandOver {
		ray.Y = nil
	}
	if w.Unboundedness > tolerance.HandOver {
		ray.X = nil
	}
	if certificate := verdict.Certify(w.problem, ray, w.search.env); certificate != nil {
		return certificate
	}
	if ray.Y != nil && w.search.mayReconcile(w.problem) && !verdict.Contradicts(w.problem, ray.Y) {
		return interior.ErrStalled
	}
	return nil
}

// searchFlatDirections returns a certificate if the objective falls along a direction with Px = 0.
//
// With a quadratic objective, the embedding takes Px to zero only as fast as the root of its other residuals,
// which rounding stops too soon. So once x has grown far beyond the data, those directions are searched alone.
func (w *coldPath) searchFlatDirections() error {
	p, env := w.problem, w.search.env
	if p.P == nil || w.searched || w.Size < tolerance.Outlier {
		return nil
	}
	w.searched = true
	directions, err := p.Recession(env)
	if err != nil {
		return ignoreFailure(err)
	}
	found := &model.Solution{Frame: model.Frame{Problem: directions}}
	defer found.Release()
	aside := search{Settings: Settings{Deadline: w.search.Deadline}, env: env}
	return rayOf(p, aside.solveFromNothing(found, directions), true, &aside)
}

// rayOf takes the error from a related problem. If that is a certificate whose ray serves p too, it returns
// p's. With onlyX, the related problem has other rows.
func rayOf(p *model.Problem, err error, onlyX bool, c *search) error {
	var other *model.Certificate
	if !errors.As(err, &other) {
		return ignoreFailure(err)
	}
	ray := model.Point{X: other.X, Y: other.Y}
	if onlyX {
		ray.Y = nil
	}
	if certificate := verdict.Certify(p, ray, c.env); certificate != nil {
		return certificate
	}
	return nil
}

// noSolution returns nil for the best point of a search if that is as good as another solver's would
// be, and else the error that says what is known.
func (c *search) noSolution(s *model.Solution) error {
	switch {
	case c.stopped && s.At != nil || accepted(s):
		return nil
	case c.runaway && len(s.Groups) > 0:
		return fault.New(fault.ErrNotConverged, "the point runs away, since its corrections do not shrink. The problem seems to have no solution: it is unbounded or infeasible in a way that no ray proves, or its optimum is not attained; add bounds, or a strictly convex term")
	case s.At == nil || !(s.Quality.KKT() <= tolerance.Rough):
		return fault.New(fault.ErrNotConverged, "dOPT's solver stopped after %d iterations with neither a solution nor a proof that the problem is infeasible or unbounded; check that it has a solution, rescale it, or try another solver", c.iterations)
	}
	return nil
}
