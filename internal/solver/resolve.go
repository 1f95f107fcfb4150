package solver

import (
	"cmp"
	"errors"

	"dopt/internal/fault"
	"dopt/internal/host/memory"
	"dopt/internal/kkt"
	"dopt/internal/model"
	"dopt/internal/tolerance"
)

// WarmStart is the solution of a nearby problem. Nothing here changes it.
type WarmStart struct {
	*model.Solution
	// Factors is its reduced system, or nil.
	Factors *kkt.System
}

// worthTrying backs off. A failed re-solve can cost more than a solve, so after two
// failures in a row it is tried ever more seldom.
func (w WarmStart) worthTrying() bool { return w.Misses < 2 || w.Misses == 8 || w.Misses%32 == 24 }

// Resolve solves s's problem by Newton's method from a warm start that matches it. If that
// fails, it returns ErrNotConverged and leaves s ready for another method.
func Resolve(s *model.Solution, warm WarmStart, settings Settings, env kkt.Env) error {
	err := resolve(s, warm, settings, env)
	if errors.Is(err, fault.ErrNotConverged) {
		s.Drop()
		s.Frame, s.History = model.Frame{Problem: s.Stated()}, model.History{}
	}
	return err
}

func resolve(s *model.Solution, warm WarmStart, settings Settings, env kkt.Env) error {
	if !warm.worthTrying() {
		return fault.ErrNotConverged
	}
	if err := s.CheckConvex(env); err != nil {
		return err
	}
	if s.Smoothing > 0 {
		return resolveSmoothed(s, warm, env)
	}
	from := warm.At.Point
	if err := warm.lendFrame(s, env); err != nil {
		return err
	}
	slack, v := memory.Get(s.M), memory.Get(s.M)
	defer memory.Put(slack, v)
	copy(slack, from.S)
	// A bound that was infinite has no slack to start from.
	if len(warm.Unbounded) > 0 {
		s.SlackChange(v, from.X, s.B, env)
		for _, i := range warm.Unbounded {
			slack[i] = v[i]
		}
	}
	s.Pack(v, slack, from.Y)
	if !(model.Largest(v) < tolerance.LargestScaled) {
		return fault.ErrNotConverged
	}
	n := startNewton(s.Frame, s.Evaluate(from.X, v, 0, env), env)
	defer n.release()
	n.given, n.lent, n.budget = true, warm.Factors, cmp.Or(settings.Factorisations, n.budget)
	if err := n.converge(); err != nil {
		return err
	}
	if !n.solved() {
		return fault.ErrNotConverged
	}
	n.deliver(s)
	s.Resolved, s.Polished = true, true
	if err := polishAtOwnScale(s, env); err != nil {
		return err
	}
	if err := Balance(s, true, env); err != nil || s.Sound() {
		return err
	}
	return fault.ErrNotConverged
}

// lendFrame states and scales s's problem as the warm start's was.
func (w WarmStart) lendFrame(s *model.Solution, env kkt.Env) error {
	if w.Restated != nil {
		p, err := s.RestateLike(w.Problem, env)
		if err != nil {
			return err
		}
		s.Problem = p
	}
	u := s.UnitsAt(w.At.Point, false, env)
	s.Frame = s.FrameFor(s.UnitsAt(w.At.Point, u.Primal < w.Units.Primal/tolerance.LikeUnits, env))
	return nil
}
