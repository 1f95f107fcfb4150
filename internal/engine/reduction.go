package engine

import (
	"sync"

	"dopt/internal/derivative"
	"dopt/internal/diagnose"
	"dopt/internal/fault"
	"dopt/internal/kkt"
	"dopt/internal/model"
)

// Reduction is a problem reduced at a solution. Its methods may be called concurrently.
type Reduction struct {
	// These outlive Close.
	family   *Family
	warnings diagnose.Warnings

	life     sync.RWMutex // held for reading by every call, and for writing by Close
	solution solution     // nil once closed
}

// solution is what a method leaves for the derivatives.
type solution interface {
	write(dst model.Point) (value float64)
	point() model.Point
	report() Report
	jvp(dst model.Point, d derivative.Direction, scope *derivative.Scope, c Call) (derivative.Info, error)
	vjp(dst derivative.Gradient, seed model.Point, scope *derivative.Scope, c Call) (derivative.Info, error)
	valueGradient(dst derivative.Gradient, scope *derivative.Scope, c Call) (diagnose.Warnings, error)
	// general returns the same solution with the general reduced system.
	general() (*generalSolution, error)
	release()
}

// Report describes a reduction, as its namesake in package core does.
type Report struct {
	Warnings                  diagnose.Warnings
	KKTResidual               float64
	Cones                     []derivative.Activity
	Method                    kkt.Method
	PrimalUnique, DualUnique  bool
	Solved, Resolved, Stopped bool
	Iterations, NewtonSteps   int
	Backend                   string
}

// Total returns the sum of the cones' activities.
func (r *Report) Total() (sum derivative.Activity) {
	for _, cone := range r.Cones {
		sum.Pinned += cone.Pinned
		sum.Curved += cone.Curved
		sum.Free += cone.Free
		sum.WeaklyActive += cone.WeaklyActive
	}
	return sum
}

// enter starts a call. Unless it fails, the caller must call leave.
func (r *Reduction) enter() error {
	if r == nil {
		return fault.Input("the reduction is nil; use one that Reduce returned")
	}
	r.life.RLock()
	if r.solution == nil {
		r.life.RUnlock()
		return fault.ErrClosed
	}
	return nil
}

func (r *Reduction) leave() { r.life.RUnlock() }

// Close waits for the calls in progress, and recycles the memory. The reduction may be nil.
func (r *Reduction) Close() {
	if r == nil {
		return
	}
	r.life.Lock()
	defer r.life.Unlock()
	if r.solution != nil {
		r.solution.release()
		r.solution = nil
	}
}

// Sizes returns the problem's sizes.
func (r *Reduction) Sizes() Sizes {
	if r == nil || r.family == nil {
		return Sizes{}
	}
	return r.family.Sizes
}

// Warnings returns those about the point.
func (r *Reduction) Warnings() diagnose.Warnings {
	if r == nil {
		return 0
	}
	return r.warnings
}

// Solution writes the solution to dst, and returns the optimal value.
func (r *Reduction) Solution(dst model.Point) (value float64, err error) {
	defer guard(&err)
	if err := r.enter(); err != nil {
		return 0, err
	}
	defer r.leave()
	m, n := r.family.M, r.family.N
	if err := fault.First(model.CheckOutput("x", dst.X, n), model.CheckOutput("y", dst.Y, m), model.CheckOutput("s", dst.S, m)); err != nil {
		return 0, err
	}
	return r.solution.write(dst), nil
}

// Report describes the reduction.
func (r *Reduction) Report() (_ Report, err error) {
	defer guard(&err)
	if err := r.enter(); err != nil {
		return Report{}, err
	}
	defer r.leave()
	return r.solution.report(), nil
}

// JVP sets dst to the change of the solution along a direction. The scope may be nil.
func (r *Reduction) JVP(dst model.Point, d derivative.Direction, scope *derivative.Scope, c Call) (_ derivative.Info, err error) {
	defer guard(&err)
	if err := r.enter(); err != nil {
		return derivative.Info{}, err
	}
	defer r.leave()
	return r.solution.jvp(dst, d, scope, c)
}

// VJP sets dst to the gradient of ⟨seed.X, x⟩ + ⟨seed.Y, y⟩ + ⟨seed.S, s⟩.
func (r *Reduction) VJP(dst derivative.Gradient, seed model.Point, scope *derivative.Scope, c Call) (_ derivative.Info, err error) {
	defer guard(&err)
	if err := r.enter(); err != nil {
		return derivative.Info{}, err
	}
	defer r.leave()
	return r.solution.vjp(dst, seed, scope, c)
}

// ValueGradient sets dst to the gradient of the optimal value. It warns of a kink only if
// the reduction is factored.
func (r *Reduction) ValueGradient(dst derivative.Gradient, scope *derivative.Scope, c Call) (_ diagnose.Warnings, err error) {
	defer guard(&err)
	if err := r.enter(); err != nil {
		return 0, err
	}
	defer r.leave()
	return r.solution.valueGradient(dst, scope, c)
}

// Factor makes sure that a lazy reduction is factored.
func (r *Reduction) Factor(c Call) (err error) {
	defer guard(&err)
	if err := r.enter(); err != nil {
		return err
	}
	defer r.leave()
	if g, isGeneral := r.solution.(*generalSolution); isGeneral {
		return g.Factor(c.during(g.env))
	}
	return nil
}

// ReducedQP writes the parts of dst that are not nil.
func (r *Reduction) ReducedQP(dst derivative.QP) (err error) {
	defer guard(&err)
	if err := r.enter(); err != nil {
		return err
	}
	defer r.leave()
	g, err := r.solution.general()
	if err != nil {
		return err
	}
	return g.WriteQP(dst, g.env)
}
