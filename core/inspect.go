package core

import (
	"math"

	"dopt/internal/derivative"
	"dopt/internal/fault"
	"dopt/internal/model"
)

// Sizes holds a problem's rows and variables, the lengths of its gradients in A
// and P, and its number of cones.
type Sizes struct{ M, N, A, P, Cones int }

// Sizes returns the problem's sizes.
func (r *Reduction) Sizes() Sizes {
	if r == nil {
		return Sizes{}
	}
	return r.sizes
}

// Warnings returns the warnings about the point, as Report does.
func (r *Reduction) Warnings() Warnings {
	if r == nil {
		return 0
	}
	return r.warnings
}

// Solution writes the solution to dst, and returns the optimal value. A nonlinear
// program's value is not known, and is NaN.
func (r *Reduction) Solution(dst Point) (value float64, err error) {
	defer guard(&err)
	if s := r.enterSmall(); s != nil {
		defer r.leave()
		return s.solution(dst)
	}
	if err := r.enter(); err != nil {
		return 0, err
	}
	defer r.leave()
	s := r.reduced
	if err := fault.First(model.CheckOutput("x", dst.X, s.N), model.CheckOutput("y", dst.Y, s.M), model.CheckOutput("s", dst.S, s.M)); err != nil {
		return 0, err
	}
	s.Write(model.Point(dst))
	if s.Nonlinear() {
		return math.NaN(), nil
	}
	return s.Value(), nil
}

// Report describes the reduction.
func (r *Reduction) Report() (report Report, err error) {
	defer guard(&err)
	if s := r.enterSmall(); s != nil {
		defer r.leave()
		return s.report(r.env.Backend.Name()), nil
	}
	if err := r.enter(); err != nil {
		return Report{}, err
	}
	defer r.leave()
	s := r.reduced
	report = Report{
		Warnings: r.warnings, KKTResidual: s.Error(), Cones: make([]Activity, len(s.Cones)),
		NewtonSteps: s.NewtonSteps, Resolved: s.Resolved, Backend: r.env.Backend.Name(),
		Solved: s.Solved, Stopped: s.Stopped, Iterations: s.Iterations,
	}
	if system := s.Factors(); system != nil {
		report.Method, report.PrimalUnique, report.DualUnique = Method(system.Method), system.PrimalUnique, system.DualUnique
	}
	for k, cone := range s.Activity() {
		report.Cones[k] = Activity(cone)
		report.Pinned += cone.Pinned
		report.Curved += cone.Curved
		report.Free += cone.Free
		report.WeaklyActive += cone.WeaklyActive
	}
	return report, nil
}

// ReducedQP receives the problem with the same solution and first derivatives,
//
//	minimize ½xᵀQx + qᵀx   subject to   Ex = f,
//
// where Q = P − AᵀH*A and E = C*A. With p pinned directions, Quadratic (Q) is n by n,
// E is p by n, C is p by m and H is m by m, all row-major.
type ReducedQP struct{ Quadratic, Linear, E, F, C, H []float64 }

// ReducedQP writes the parts of dst that are not nil. Derivatives do not need it.
func (r *Reduction) ReducedQP(dst ReducedQP) (err error) {
	defer guard(&err)
	if s := r.enterSmall(); s != nil {
		defer r.leave()
		return s.reducedQP(dst)
	}
	if err := r.enter(); err != nil {
		return err
	}
	defer r.leave()
	return r.reduced.WriteQP(derivative.QP(dst), r.env)
}
