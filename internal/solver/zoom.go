package solver

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"dopt/internal/host/memory"
	"dopt/internal/model"
	"dopt/internal/tolerance"
	"dopt/internal/verdict"
)

// The interior-point method resolves only about twelve digits of the largest entries, and Newton's method
// cannot find a vertex. So where a residual is left that matters, the correction itself is posed as a problem,
// with the point for its origin. Slacks or multipliers that are large beside that residual are capped there,
// since only their signs matter. This is iterative refinement for linear programs (Gleixner, Steffy and Wolter).

// zoom is the attempt that corrects a judged point in that way, for as long as it gets better.
func (c *search) zoom(best *model.Solution) error {
	latest := best
	defer func() { dropUnless(latest, best) }()
	for round := 0; round < tolerance.Refits && latest.Verdict.Judged() && !accepted(best) && !c.stopped; round++ {
		next, err := c.zoomOnce(latest)
		if next == nil {
			return err
		}
		dropUnless(latest, best)
		latest = next
		if rank(next) < rank(best) {
			best.Replace(next)
			latest = best
		}
	}
	return nil
}

// zoomOnce returns the judged solution to which the correction leads, or nil.
func (c *search) zoomOnce(s *model.Solution) (*model.Solution, error) {
	p, kept := c.correctionProblem(s)
	if p == nil {
		return nil, nil
	}
	c.say("solving for the correction")
	change := &model.Solution{Frame: model.Frame{Problem: p}}
	defer change.Drop()
	if err := c.try(change, c.solveClipped, c.solveAsStated); err != nil || change.At == nil {
		return nil, rayOf(s.Problem, err, false, c)
	}
	to := change.Leave(change.Point).Clone()
	floats.Add(to.X, kept.X)
	floats.Add(to.Y, kept.Y)
	floats.Add(to.S, kept.S)
	next := &model.Solution{Frame: s.Frame}
	if !s.Fitted {
		next.Frame = frameAt(s.Problem, to, c.env)
	}
	start := next.IterateAt(to, c.env)
	if start == nil {
		return nil, nil
	}
	moveTo(next, start)
	if err := c.correct(next); err != nil {
		next.Drop()
		return nil, err
	}
	return next, nil
}

// correctionProblem returns the problem whose solution, added to kept, removes the larger half of a solution's
// unexplained residual. It returns nil if there is none, or if curved cones keep the problem from shrinking.
func (c *search) correctionProblem(s *model.Solution) (p *model.Problem, kept model.Point) {
	var arena memory.Arena
	defer arena.Release()
	residual, at := verdict.Unexplained(s, &arena, c.env), s.At.Point
	var primal, dual float64
	for i, value := range residual.Primal {
		primal = max(primal, math.Abs(value)*s.Row[i])
	}
	for j, value := range residual.Dual {
		dual = max(dual, math.Abs(value)*s.Cost*s.Col[j])
	}
	if primal+dual == 0 || !model.Flat(s.At.Split) {
		return nil, kept
	}
	slack, y := slices.Clone(at.S), slices.Clone(at.Y)
	for i, row := range s.Row {
		switch {
		case s.Equality[i]:
			y[i] = 0
		case !s.Inequality[i]:
		case dual >= primal:
			y[i] = min(y[i], tolerance.Misfit*dual*row/s.Cost)
		default:
			slack[i] = min(slack[i], tolerance.Misfit*primal/row)
		}
	}
	kept = model.Point{X: at.X, Y: floats.SubTo(make([]float64, s.M), at.Y, y), S: floats.SubTo(make([]float64, s.M), at.S, slack)}
	p = s.WithVectors(slack, make([]float64, s.N))
	s.A.Products(nil, p.C, nil, y, s.A.All, c.env.Workers)
	if dual >= primal {
		floats.Add(p.C, residual.Dual)
	} else {
		floats.Add(p.B, residual.Primal)
	}
	floats.Scale(-1, p.C)
	for _, i := range s.Unbounded {
		p.B[i] = 0
	}
	return p, kept
}
