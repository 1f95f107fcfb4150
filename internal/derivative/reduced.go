// Package derivative differentiates a solution: JVPs, VJPs and the optimal value's
// gradient, each with the warnings that it deserves.
package derivative

import (
	"math"
	"sync"

	"dopt/internal/diagnose"
	"dopt/internal/geometry"
	"dopt/internal/kkt"
	"dopt/internal/model"
	"dopt/internal/verdict"
)

// Reduced is a solution that is ready to be differentiated. After Prepare, all its
// methods but Release may be called concurrently.
type Reduced struct {
	model.Solution
	// Outside is the point in the terms of the caller's problem.
	Outside model.Point
	// Warnings are those about the point.
	Warnings diagnose.Warnings

	factoring  sync.Mutex // guards System and what follows
	weak       geometry.Weak
	factored   bool // whether System is set and weak is final
	pointError float64
	// partsDiffer says that an answer which is accurate as a whole may be wrong in a small part.
	partsDiffer  bool
	smallestPart float64
	// These are made at their first need.
	near  *neighbour
	basic *kkt.Side
	sides [2]extreme
}

// Prepare takes the point back to the caller's terms, and finds its warnings.
func (r *Reduced) Prepare() {
	r.Outside = r.Outer()
	if r.Polished {
		r.Outside.X = r.Stated().Arena.Clone(r.Outside.X)
		r.Stated().HoldBounds(r.Outside)
	}
	r.Warnings = diagnose.AboutPoint(&r.Solution)
	r.suspectKinks()
}

// Value returns the optimal value. With smoothing it includes μ times the barriers.
func (r *Reduced) Value() float64 { return r.Stated().Objective(r.Outside.X) + r.Barrier() }

// Release recycles the solution.
func (r *Reduced) Release() {
	if r.near != nil {
		r.releaseOther(r.near.system)
	}
	for _, side := range r.sides {
		r.releaseOther(side.system)
	}
	r.Solution.Release()
	r.weak.Forget()
	r.Outside, r.factored, r.near, r.basic, r.sides = model.Point{}, false, nil, nil, [2]extreme{}
}

func (r *Reduced) releaseOther(system *kkt.System) {
	if system != nil && system != r.System {
		system.Release()
	}
}

// Write copies the point to the parts of dst that are not nil.
func (r *Reduced) Write(dst model.Point) {
	copy(dst.X, r.Outside.X)
	copy(dst.Y, r.Outside.Y)
	copy(dst.S, r.Outside.S)
	if dst.S != nil {
		for _, i := range r.Stated().Unbounded {
			dst.S[i] = math.Inf(1)
		}
	}
}

// Factor factors the reduced system, unless that has been done.
func (r *Reduced) Factor(env kkt.Env) error {
	r.factoring.Lock()
	defer r.factoring.Unlock()
	if r.factored {
		return nil
	}
	if err := r.Solution.Factor(env); err != nil {
		return err
	}
	r.pointError, r.smallestPart = r.roughPointError(), verdict.SmallestPart(&r.Solution)
	r.partsDiffer = r.Fitted || r.System.Rescaled()
	err := r.confirmKinks(env)
	r.factored = err == nil
	return err
}

// judge gives the point its verdict, if it has none. Only the caller's own point comes without one, which
// it needs only if its residual leaves some doubt. The caller holds the lock.
func (r *Reduced) judge(env kkt.Env) error {
	if r.Verdict.Judged() {
		return nil
	}
	return verdict.Point(&r.Solution, env)
}

// side returns one side of the kink that dependent inequalities make.
func (r *Reduced) side(env kkt.Env) *kkt.Side {
	r.factoring.Lock()
	defer r.factoring.Unlock()
	if r.basic != nil {
		return r.basic
	}
	side := r.System.Side(r.At.Y, env)
	if !env.Stopped() {
		r.basic = side
	}
	return side
}

// Factors returns the reduced system, or nil if it was put off.
func (r *Reduced) Factors() *kkt.System {
	r.factoring.Lock()
	defer r.factoring.Unlock()
	return r.System
}
