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
	// These are made at their first need.
	near  *neighbour
	basic *kkt.Side
	sides [2]extreme
}

// Prepare judges the point and labels its weakly active directions.
func (r *Reduced) Prepare() {
	r.Outside = r.Outer()
	r.Warnings = diagnose.AboutPoint(&r.Solution)
	r.suspectKinks()
}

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
		for _, i := range r.Unbounded {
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
	if r.System == nil {
		system, err := model.Factor(r.Model(r.At.Split, r.Quality.Uncertainty()), env)
		if err != nil {
			return err
		}
		r.System = system
	}
	r.pointError = r.roughPointError()
	err := r.confirmKinks(env)
	r.factored = err == nil
	return err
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
