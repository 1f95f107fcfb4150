package solver

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"dopt/internal/host/memory"
	"dopt/internal/kkt"
	"dopt/internal/model"
	"dopt/internal/tolerance"
	"dopt/internal/transform"
	"dopt/internal/verdict"
)

// exact reports whether a solution's error is negligible.
func exact(s *model.Solution) bool { return s.Error() <= tolerance.Negligible }

// rank orders solutions, the best lowest. Those that the verdict accepts go by their error, and the rest by
// their residual. One without a verdict comes after all that have one.
func rank(s *model.Solution) float64 {
	switch {
	case s.At == nil:
		return math.Inf(1)
	case math.IsInf(s.Error(), 1):
		return tolerance.SafeToSquare * (1 + s.Quality.KKT())
	case s.Error() > tolerance.Inaccurate:
		return 1 + s.Quality.KKT() + s.Verdict.Unexplained
	}
	return s.Error()
}

// keepBetter moves s to a candidate if that is better, and drops the candidate.
func keepBetter(s, candidate *model.Solution) {
	if rank(candidate) < rank(s) {
		s.Replace(candidate)
	}
	candidate.Drop()
}

// correct gives a solution its verdict, and applies the correction for as long as that is not negligible
// and shrinks. Unlike a descent it ignores the residual, which cancellation can keep from falling. A
// correction that changes the active set of a polyhedron need not shrink at once.
func (c *search) correct(s *model.Solution) error {
	if err := verdict.Point(s, c.env); err != nil {
		return err
	}
	latest := s
	defer func() { dropUnless(latest, s) }()
	for round := 0; round < 2*tolerance.Corrections && !exact(s) && latest.Verdict.Judged(); round++ {
		next := &model.Solution{Frame: s.Frame}
		if err := c.stepTo(next, latest); err != nil || next.At == nil {
			next.Drop()
			return ignoreFailure(err)
		}
		shrinks := next.Verdict.Step < latest.Verdict.Step/2 || model.Flat(next.At.Split) && !next.At.Split.Same(latest.At.Split)
		if latest == s && !s.Fitted && !model.Flat(s.At.Split) && (s.System.Gapless() || next.Quality.KKT() > tolerance.Misfit*s.Quality.KKT()) && !accepted(next) {
			s.Verdict.Error = min(s.Verdict.Error, verdict.Degenerate(s, c.env))
			next.Drop()
			break
		}
		c.runaway = c.runaway || runsAway(latest, next)
		dropUnless(latest, s)
		latest = next
		if rank(next) < rank(s) {
			c.steps++
			s.Replace(next)
			latest = s
		}
		if !shrinks {
			break
		}
	}
	c.roundedRows = c.roundedRows || s.System.RoundedRows
	if c.slope.size == 0 && s.P != nil && !s.System.PrimalUnique && s.System.DualUnique && s.Verdict.Unexplained > 0 && s.Verdict.Step <= tolerance.Negligible {
		c.slope = faceOf(s)
	}
	if accepted(s) && c.distrusts(s) {
		s.Verdict.Error = 1
	}
	if exact(s) {
		s.Point = verdict.Corrected(s)
	}
	return nil
}

// distrusts reports whether a small correction may not mean what it seems to.
//
// If rows are dependent only within their rounding, the point may rest on their difference, which is no constraint.
// And once some point has run away, this one may only have gone so far that rounding hides what it lacks. That is
// so if it has outgrown some of the data, or if its cones could not be made round and have lost their curvature.
// It is also so if it lies far out on a face that has a slope, which is the same all over that face.
func (c *search) distrusts(s *model.Solution) bool {
	system := s.System
	if c.slope.size > 0 && !system.PrimalUnique {
		if here := faceOf(s); here.size > tolerance.Misfit*c.slope.size && slices.Equal(here.active, c.slope.active) {
			return true
		}
	}
	flattened := system.InverseNorm > tolerance.WellConditioned || system.Rescaled() || system.Dropped > 0
	return c.roundedRows && !c.reconciled || c.runaway && (verdict.Outgrows(s) || flattened && transform.Misshapen(s))
}

// face holds the rows that are active at a point, and the size of its x in the caller's units.
type face struct {
	active []int
	size   float64
}

func faceOf(s *model.Solution) face {
	at := s.Leave(s.At.Point)
	f := face{size: model.Largest(at.X)}
	for i, y := range at.Y {
		if y != 0 {
			f.active = append(f.active, i)
		}
	}
	return f
}

// runsAway reports whether two corrections in a row lead outwards in one direction, and the second is no shorter.
func runsAway(from, next *model.Solution) bool {
	var first, second, both, outwards float64
	for j, col := range from.Col {
		a, b := from.Verdict.Correction.X[j]/col, next.Verdict.Correction.X[j]/col
		first, second, both, outwards = first+a*a, second+b*b, both+a*b, outwards+b*next.At.X[j]/col
	}
	return !model.Flat(next.At.Split) && next.Verdict.Drift > tolerance.Inaccurate && outwards > 0 &&
		both > tolerance.Progress*max(first, math.Sqrt(first*second))
}

// stepTo moves next to where a solution's correction leads, and judges it there.
func (c *search) stepTo(next, from *model.Solution) error {
	to, by := memory.Get(from.M), from.Verdict.Correction
	defer memory.Put(to)
	from.PackChange(to, from.At, by)
	for i, v := range from.At.V {
		to[i] += v
		// How far a slack overshoots says nothing of the multiplier, so a row starts on its new side from nothing.
		if from.Inequality[i] && from.Smoothing == 0 && (to[i] < 0) != (v < 0) {
			to[i] *= tolerance.Rounding * tolerance.Rounding
		}
	}
	it := iterateAt(from.Frame, floats.AddTo(make([]float64, from.N), from.At.X, by.X), to, c.env)
	if it == nil {
		return nil
	}
	moveTo(next, it)
	return verdict.Point(next, c.env)
}

func dropUnless(candidate, kept *model.Solution) {
	if candidate != kept {
		candidate.Drop()
	}
}

// A frame takes its units from the largest entries. Where parts of a problem differ in size, its factors
// may not resolve the smaller, and where a cone is uneven, its projection does not. The problem is then
// restated in the point's own units, and Newton's method goes on there.

// uneven reports whether a solution's cones need that, before any verdict can be trusted.
func uneven(s *model.Solution) bool {
	return transform.NeedsRotation(s.Problem, s.Point) || transform.Uneven(s)
}

// conclude judges a solution that Newton's method has finished, and corrects it, in its own units if need be.
func (c *search) conclude(s *model.Solution) error {
	if err := c.shrinkMultipliers(s); err != nil {
		return err
	}
	if !uneven(s) {
		if err := c.correct(s); err != nil || exact(s) && !s.System.IllConditioned() || c.roundedRows && !c.reconciled {
			return err
		}
	}
	// latest is the solution in the last scale, which may be worse than s and still lead on.
	latest := s
	defer func() { dropUnless(latest, s) }()
	for round := range tolerance.Refits {
		next, err := c.refit(latest)
		if next == nil {
			if err := ignoreFailure(err); err != nil {
				return err
			}
			break
		}
		progress := next.Error() < latest.Error()/2 || !next.Verdict.Judged()
		dropUnless(latest, s)
		latest = next
		if supersedes(next, s) {
			s.Replace(next)
			latest = s
		}
		if exact(latest) && !latest.System.IllConditioned() || round > 0 && !progress {
			break
		}
	}
	if s.Verdict.Judged() {
		if !exact(s) && latest != s && !accepted(latest) && s.Fitted && outgrown(s, c.env) {
			// The units that suit the point have not confirmed what those that do not suit it said.
			s.Verdict.Error = 1
		}
		return nil
	}
	if s.Fitted && outgrown(s, c.env) {
		c.runaway = true
		return nil
	}
	return c.correct(s)
}

// supersedes reports whether a solution in new units is to be preferred. A verdict on uneven cones counts only
// until there is another. Of two exact points, the one whose system is regular has resolved more.
func supersedes(next, s *model.Solution) bool {
	if exact(next) && exact(s) {
		return next.System.Regular() || !s.System.Regular()
	}
	return rank(next) < rank(s) || !s.Verdict.Judged() || transform.Misshapen(s) && !transform.Misshapen(next)
}

// refit returns the solution in the units of its own point, improved and judged there. It returns nil if
// it has those units already.
func (c *search) refit(s *model.Solution) (*model.Solution, error) {
	next, err := fitted(s, s.Fitted || exact(s), c.env)
	if next == nil {
		return nil, err
	}
	c.say("going on in the units of the point")
	// A point that the central path has brought as far as rounding allows gains nothing from following it again.
	if s.Verdict.Judged() && s.Error() <= tolerance.Inaccurate {
		next.Complete(next.At, c.env)
		_, err = c.finish(next, next.Frame, next.At.Hold(), nil, 1, tolerance.Factorisations)
	} else {
		err = c.converge(next, nil, tolerance.Factorisations)
	}
	// A verdict holds only in units that suit the point, which Newton's method may have taken far from these.
	if err == nil && !outgrown(next, c.env) {
		err = c.correct(next)
	}
	if err != nil {
		next.Drop()
		return nil, err
	}
	return next, nil
}

// outgrown reports whether the cones of a fitted solution have become uneven since, so that it needs a new fit.
func outgrown(s *model.Solution, env kkt.Env) bool {
	return transform.Misshapen(s) && transform.NewFit(s, env).Misfit > tolerance.Misfit
}

// fitted returns a solution's point in a problem that is restated in that point's units. With onlyIfMisfit,
// it returns nil if those are much like the present ones.
func fitted(s *model.Solution, onlyIfMisfit bool, env kkt.Env) (*model.Solution, error) {
	if rotation := transform.NewRotation(s.Problem); rotation != nil && !s.Fitted {
		p, err := rotation.Apply(s.Problem, env)
		if err != nil {
			return nil, err
		}
		rotated := &model.Solution{Point: rotation.Enter(s.Point)}
		defer rotated.Drop()
		rotated.Frame = frameAt(p, rotated.Point, env)
		if err := project(rotated, env); err != nil {
			return nil, err
		}
		s = rotated
	}
	fit := transform.NewFit(s, env)
	if onlyIfMisfit && fit.Misfit <= tolerance.Misfit {
		return nil, nil
	}
	p, err := fit.Apply(s.Problem, env)
	if err != nil {
		return nil, err
	}
	next := &model.Solution{Frame: fit.FrameOf(p), Point: fit.Enter(s.Point)}
	if err := project(next, env); err != nil {
		return nil, err
	}
	return next, nil
}
