package core

import (
	"dopt/internal/derivative"
	"dopt/internal/model"
)

// JVP sets dst to the change of the solution along a direction in the data.
func (r *Reduction) JVP(dst Point, d Direction, o *Options) (SolveInfo, error) {
	info, err := r.internal().JVP(model.Point(dst), d.input(r.Sizes()), o.scope(r.Sizes()), o.call())
	return solveInfo(info), err
}

// VJP sets dst to the gradient of ⟨seed.X, x⟩ + ⟨seed.Y, y⟩ + ⟨seed.S, s⟩.
func (r *Reduction) VJP(dst Gradient, seed Point, o *Options) (SolveInfo, error) {
	info, err := r.internal().VJP(derivative.Gradient(dst), model.Point(seed), o.scope(r.Sizes()), o.call())
	return solveInfo(info), err
}

// ValueGradient sets dst to the gradient of the optimal value, by the envelope
// theorem. It warns of a kink only if the reduction is factored.
func (r *Reduction) ValueGradient(dst Gradient) (Warnings, error) {
	return r.ScopedValueGradient(dst, nil)
}

// ScopedValueGradient is ValueGradient with the options of a derivative, such as Scope.
func (r *Reduction) ScopedValueGradient(dst Gradient, o *Options) (Warnings, error) {
	warnings, err := r.internal().ValueGradient(derivative.Gradient(dst), o.scope(r.Sizes()), o.call())
	return Warnings(warnings), err
}
