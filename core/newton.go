package core

import (
	"errors"
	"slices"

	"gonum.org/v1/gonum/floats"

	"dopt/internal/geometry"
	"dopt/internal/linsys"
	"dopt/internal/memory"
)

const (
	// Newton's method aims for exactLevel. Below solvedLevel, a point is as good as
	// any solver's and is not worth another factorisation.
	exactLevel  = 4e-15
	solvedLevel = 1e-11
)

// newton is Newton's method on the optimality conditions in (x, v). With their
// residual as its right-hand side, the reduced system gives the step.
type newton struct {
	frame
	env linsys.Env
	at  *iterate
	// start is the first iterate, which belongs to the caller.
	start *iterate
	// system is the last factorisation, which borrowed says is someone else's.
	system   *linsys.System
	borrowed bool
	steps    int
	// budget is the number of factorisations left.
	budget int
}

// polish improves the reduction's point, or leaves it as it is.
func (r *Reduction) polish(env linsys.Env) error {
	if r.quality.uncertainty() <= exactLevel {
		return nil
	}
	r.complete(r.at, env)
	n := &newton{frame: r.frame, env: env, at: r.at, start: r.at, budget: 30}
	defer n.release()
	if err := n.solve(); err != nil {
		return err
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
	r.point, r.steps, n.start = n.at.Point, n.steps, n.at
	if n.system != nil && !n.borrowed && sameSystem(n.system.Split, n.at.split) {
		r.system, n.system = n.system, nil
	}
}

func sameSystem(a, b *geometry.Split) bool {
	return a == b || len(a.Blocks)+len(b.Blocks)+len(a.Deflations)+len(b.Deflations) == 0 &&
		slices.Equal(a.Ptr, b.Ptr) && slices.Equal(a.Idx, b.Idx) && slices.Equal(a.Val, b.Val) && slices.Equal(a.D, b.D)
}

func (n *newton) release() {
	n.setSystem(nil)
	n.moveTo(n.start)
}

func (n *newton) setSystem(system *linsys.System) {
	if n.system != nil && !n.borrowed {
		n.system.Release()
	}
	n.system, n.borrowed = system, false
}

func (n *newton) moveTo(it *iterate) {
	if n.at != n.start && n.at != it {
		n.at.arena.Release()
	}
	n.at = it
}

// solve lowers the residual as far as it can.
func (n *newton) solve() error {
	return n.descend()
}

// descend takes Newton steps while they lower the residual. A factorisation serves
// for as long as it keeps doing so quickly.
func (n *newton) descend() error {
	for n.at.worst > exactLevel {
		if n.env.Stopped() {
			return ErrCancelled
		}
		before := n.at.merit
		if n.system != nil {
			if err := n.step(1); err != nil {
				return err
			}
			if n.at.merit < before/5 {
				continue
			}
		}
		if n.at.worst <= solvedLevel || n.budget == 0 {
			break
		}
		if ok, err := n.refactor(); !ok {
			return err
		}
		before = n.at.merit
		if err := n.step(4); err != nil || n.at.merit > 0.9*before {
			return err
		}
	}
	return nil
}

// refactor factors the system at the iterate, and reports whether it could.
func (n *newton) refactor() (bool, error) {
	n.setSystem(nil)
	n.budget--
	system, err := n.factorAt(n.at, n.env)
	if errors.Is(err, linsys.ErrIndefinite) && n.steps > 0 {
		return false, nil
	}
	n.setSystem(system)
	return err == nil, err
}

// step moves along the direction that the last factorisation gives, halving it
// until the residual falls, for so many tries.
func (n *newton) step(tries int) error {
	var arena memory.Arena
	defer arena.Release()
	dx, dy, dv := arena.Get(n.n), arena.Get(n.m), arena.Get(n.m)
	if n.system.Regular() && n.system.Split != n.at.split {
		n.system.Approximate(dx, dy, n.at.dual, n.at.primal, n.env)
	} else if _, err := n.system.Solve(dx, dy, n.at.dual, n.at.primal, n.env); err != nil {
		return err
	}
	n.slackChange(dv, dx, n.at.primal, n.env)
	n.pack(dv, dv, dy)
	if !(largest(dv)+largest(dx) < 1e50) {
		return nil
	}
	x, v := arena.Get(n.n), arena.Get(n.m)
	for t := 1.0; tries > 0; t, tries = t/2, tries-1 {
		next := n.evaluate(floats.AddScaledTo(x, n.at.X, t, dx), floats.AddScaledTo(v, n.at.v, t, dv), 0, n.env)
		if next.merit < n.at.merit {
			n.moveTo(next)
			n.steps++
			break
		}
		next.arena.Release()
	}
	return nil
}
