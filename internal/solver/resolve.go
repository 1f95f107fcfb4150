package solver

import (
	"cmp"
	"slices"

	"dopt/internal/fault"
	"dopt/internal/kkt"
	"dopt/internal/model"
	"dopt/internal/tolerance"
	"dopt/internal/transform"
)

// WarmStart is the solution of a nearby problem. Nothing here changes it.
type WarmStart struct {
	*model.Solution
	// Factors is its reduced system, or nil.
	Factors *kkt.System
}

// Resolve solves s's problem by Newton's method from a warm start that matches it, which may have any
// smoothing. If that fails, it returns ErrNotConverged and leaves s ready for another method.
func Resolve(s *model.Solution, warm WarmStart, settings Settings, env kkt.Env) error {
	if err := s.CheckConvex(env); err != nil {
		return err
	}
	c, stated := search{Settings: settings, env: env}, s.Problem
	rigid := stated.Rigid
	solved, err := c.resolve(s, warm)
	if c.stopped && !solved && s.At != nil && ignoreFailure(err) == nil {
		c.record(s)
		s.Solved, s.Polished = true, true
		return nil
	}
	if err := c.concludeExactly(s, solved, err); err != nil {
		stated.Tight, stated.Rigid = nil, rigid
		return err
	}
	s.Resolved = true
	return nil
}

func (c *search) resolve(s *model.Solution, warm WarmStart) (solved bool, err error) {
	before := warm.Stated()
	if s.Smoothing > 0 && before.Tight != nil && slices.Equal(s.B, before.B) && slices.Equal(s.Unbounded, before.Unbounded) && s.A.Equal(before.A) {
		s.Tighten(before.Tight)
	}
	p, from, err := c.restateLike(s.Problem, warm.Solution)
	if err != nil {
		return false, err
	}
	factors := warm.Factors
	if p.Origin == nil {
		if p, from, err = c.clipAt(p, from); err != nil {
			return false, err
		}
	}
	if warm.Origin != nil && p.A == s.A && warm.A != before.A {
		factors = nil // they are those of a scaled problem
	}
	if len(warm.Unbounded) > 0 {
		// A bound that was infinite has no slack to start from.
		slack := make([]float64, p.M)
		p.SlackChange(slack, from.X, p.B, c.env)
		from.S = slices.Clone(from.S)
		for _, i := range warm.Unbounded {
			from.S[i] = slack[i]
		}
	}
	factorisations := cmp.Or(c.Factorisations, tolerance.Factorisations)
	if p.Smoothing > 0 {
		err := c.centreFrom(s, p, from, factors, tolerance.SuspectBlock, factorisations)
		return err == nil && !c.stopped, err
	}
	u := p.UnitsAt(from, false, c.env)
	if u.Primal < warm.Units.Primal/tolerance.Misfit {
		u = p.UnitsAt(from, true, c.env) // that x was noise around zero
	}
	s.Frame = p.FrameFor(u)
	start := s.IterateAt(from, c.env)
	if start == nil {
		return false, fault.ErrNotConverged
	}
	moveTo(s, start)
	far, level := start.Worst, tolerance.Solved+tolerance.Roundings*p.Precision.Constraints()
	err = c.converge(s, factors, factorisations)
	if left := s.At.Worst; err == nil && c.Factorisations != 0 && left > level && left < tolerance.Near && far > tolerance.Near {
		// The bound was for a far start, and these steps have made it a near one.
		err = c.converge(s, nil, tolerance.Corrections)
	}
	return s.At.Worst <= level, err
}

// restateLike returns the caller's problem restated as another solution's was, or else as it is, and that
// solution's point in those terms.
func (c *search) restateLike(stated *model.Problem, other *model.Solution) (*model.Problem, model.Point, error) {
	p, err := transform.Repeat(stated, other.Problem, c.env)
	if p == nil {
		return stated, other.Leave(other.At.Point), err
	}
	return p, other.At.Point, nil
}
