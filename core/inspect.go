package core

import (
	"dopt/internal/derivative"
	"dopt/internal/model"
)

// Sizes holds a problem's rows and variables, the lengths of its gradients in A
// and P, and its number of cones.
type Sizes struct{ M, N, A, P, Cones int }

// Sizes returns the problem's sizes.
func (r *Reduction) Sizes() Sizes { return Sizes(r.internal().Sizes()) }

// Warnings returns the warnings about the point, as Report does.
func (r *Reduction) Warnings() Warnings { return Warnings(r.internal().Warnings()) }

// Solution writes the solution to dst, and returns the optimal value. A nonlinear
// program's value is not known, and is NaN.
func (r *Reduction) Solution(dst Point) (value float64, err error) {
	return r.internal().Solution(model.Point(dst))
}

// Report describes the reduction.
func (r *Reduction) Report() (report Report, err error) {
	found, err := r.internal().Report()
	if err != nil {
		return Report{}, err
	}
	report = Report{
		Warnings: Warnings(found.Warnings), KKTResidual: found.KKTResidual, Activity: Activity(found.Total()), Cones: make([]Activity, len(found.Cones)),
		Method: Method(found.Method), PrimalUnique: found.PrimalUnique, DualUnique: found.DualUnique,
		NewtonSteps: found.NewtonSteps, Resolved: found.Resolved, Backend: found.Backend,
		Solved: found.Solved, Stopped: found.Stopped, Iterations: found.Iterations,
	}
	for k, cone := range found.Cones {
		report.Cones[k] = Activity(cone)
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
func (r *Reduction) ReducedQP(dst ReducedQP) error { return r.internal().ReducedQP(derivative.QP(dst)) }
