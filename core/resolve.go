package core

import (
	"reflect"

	"dopt/internal/host/memory"
	"dopt/internal/kkt"
)

// Resolve solves a problem by Newton's method from r's solution, and reduces it.
// The problem has r's sizes and cones, and data that have moved a little. Unless
// it reaches a point that passes the optimality check with a residual below 1e-11,
// it returns ErrNotConverged. r stays as it is.
func (r *Reduction) Resolve(p Problem, o *Options) (next *Reduction, err error) {
	defer guard(&err)
	if err := r.enter(); err != nil {
		return nil, err
	}
	defer r.leave()
	o, env, err := o.settle()
	if err != nil {
		return nil, err
	}
	if len(p.B) != r.m || len(p.C) != r.n {
		return nil, fail(ErrInput, "the warm start has %d rows and %d variables, but the problem has %d and %d; use one from a problem of the same shape", r.m, r.n, len(p.B), len(p.C))
	}
	d, err := load(p, conicNames, 1, o, env)
	if err != nil {
		return nil, err
	}
	return build(d, env, func(next *Reduction) error {
		if err := d.checkConvex(); err != nil {
			return err
		}
		if err := r.checkSameCones(d); err != nil {
			return err
		}
		if err := next.follow(r, env); err != nil {
			return err
		}
		return next.finish(o, env)
	})
}

// checkSameCones compares kinds and sizes. Exponents and a box's bounds may move.
func (r *Reduction) checkSameCones(d *data) error {
	for k := range max(len(r.cones), len(d.cones)) {
		if k >= min(len(r.cones), len(d.cones)) || r.offsets[k+1] != d.offsets[k+1] || reflect.TypeOf(r.cones[k]) != reflect.TypeOf(d.cones[k]) {
			return fail(ErrInput, "the warm start's cones differ from the problem's, first at cones[%d]; use one from a problem with the same cones", k)
		}
	}
	return nil
}

// follow moves the new reduction r from the solution of previous to its own.
func (r *Reduction) follow(previous *Reduction, env kkt.Env) error {
	from := previous.at.Point
	r.scaling = r.scaleFor(r.unitsAt(from, previous.units.primal == 1, env))
	s, v := memory.Get(r.m), memory.Get(r.m)
	defer memory.Put(s, v)
	// A bound that was infinite has no slack to start from.
	copy(s, from.S)
	if len(previous.unbounded) > 0 {
		r.slackChange(v, from.X, r.b, env)
		for _, i := range previous.unbounded {
			s[i] = v[i]
		}
	}
	r.pack(v, s, from.Y)
	if !(largest(v) < 1e100) {
		return ErrNotConverged
	}
	r.at = r.evaluate(from.X, v, 0, env)
	system, _ := previous.ifFactored()
	n := &newton{frame: r.frame, env: env, at: r.at, kept: r.at, system: system, borrowed: true, budget: 40}
	defer n.release()
	if err := n.solve(); err != nil {
		return err
	}
	if !(n.at.worst <= solvedLevel) {
		return ErrNotConverged
	}
	r.accept(n)
	r.resolved = true
	if err := r.polishAtOwnScale(env); err != nil || r.quality.uncertainty() <= solvedLevel {
		return err
	}
	return ErrNotConverged
}
