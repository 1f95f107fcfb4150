package core

import (
	"slices"

	"dopt/internal/geometry"
	"dopt/internal/kkt"
)

// polish improves the reduction's point, or leaves it as it is.
func (r *Reduction) polish(env kkt.Env) error {
	if err := r.improve(env); err != nil {
		return err
	}
	return r.polishAtOwnScale(env)
}

// polishAtOwnScale judges a point anew if Newton's method has changed its size, since
// a residual that is small beside the starting point then proves nothing.
func (r *Reduction) polishAtOwnScale(env kkt.Env) error {
	for round := 0; r.steps > 0 && !r.units.like(r.unitsAt(r.point, false, env)); round++ {
		if r.system != nil {
			r.system.Release()
		}
		before := r.units
		r.system, r.point = nil, Point{r.arena.Clone(r.point.X), r.arena.Clone(r.point.Y), r.arena.Clone(r.point.S)}
		if err := r.locate(true, true, env); err != nil || round == 3 || r.units.like(before) {
			return err
		}
		if err := r.improve(env); err != nil {
			return err
		}
	}
	return nil
}

// improve is polish at a fixed scale.
func (r *Reduction) improve(env kkt.Env) error {
	if r.quality.uncertainty() <= exactLevel {
		return nil
	}
	r.complete(r.at, env)
	n := &newton{frame: r.frame, env: env, at: r.at, kept: r.at, budget: 40}
	defer n.release()
	if err := n.solve(); err != nil {
		return err
	}
	if n.at.worst > solvedLevel && n.noPath {
		if err := n.leap(); err != nil {
			return err
		}
	}
	if n.at.worst > solvedLevel {
		if err := n.rebalance(r.point); err != nil {
			return err
		}
	}
	if n.at.worst < r.quality.kkt() || n.at.worst < min(r.quality.uncertainty(), solvedLevel) {
		r.accept(n)
	}
	return nil
}

// accept moves the reduction to Newton's iterate, with its factorisation if that
// is still the one at that point.
func (r *Reduction) accept(n *newton) {
	r.moveTo(n.at, r.exact(n.at))
	r.point, r.steps, n.kept = n.at.Point, r.steps+n.steps, n.at
	if n.system != nil && !n.borrowed && sameSystem(n.system.Split, n.at.split) {
		r.system, n.system = n.system, nil
	}
}

func sameSystem(a, b *geometry.Split) bool {
	return a == b || len(a.Blocks)+len(b.Blocks)+len(a.Deflations)+len(b.Deflations) == 0 &&
		slices.Equal(a.Ptr, b.Ptr) && slices.Equal(a.Idx, b.Idx) && slices.Equal(a.Val, b.Val) && slices.Equal(a.D, b.D)
}
