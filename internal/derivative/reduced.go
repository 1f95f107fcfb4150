// Package derivative differentiates a solution: JVPs, VJPs and the optimal value's
// gradient, each with the warnings that it deserves.
package derivative

import (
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
	// Warnings are those about the point.
	Warnings diagnose.Warnings

	factoring sync.Mutex // guards System, weak and factored
	weak      *geometry.Weak
	factored  bool // whether System is set and weak is final
}

// Prepare judges the point and labels its weakly active directions.
func (r *Reduced) Prepare() {
	r.Warnings = diagnose.AboutPoint(&r.Solution)
	r.suspectKinks()
	r.factored = r.System != nil
}

// Release recycles the solution.
func (r *Reduced) Release() {
	r.Solution.Release()
	r.weak = nil
}

// Factor factors the reduced system, unless that has been done.
func (r *Reduced) Factor(env kkt.Env) error {
	r.factoring.Lock()
	defer r.factoring.Unlock()
	if r.factored {
		return nil
	}
	system, err := model.Factor(r.Model(r.At.Split, r.Quality.Uncertainty()), env)
	if err != nil {
		return err
	}
	if err := r.confirmKinks(system, env); err != nil {
		system.Release()
		return err
	}
	r.System, r.factored = system, true
	return nil
}

// Factors returns the reduced system, or nil if it was put off.
func (r *Reduced) Factors() *kkt.System {
	r.factoring.Lock()
	defer r.factoring.Unlock()
	return r.System
}
