package core

import (
	"dopt/internal/derivative"
	"dopt/internal/model"
)

// JVP sets dst to the change of the solution along a direction in the data.
func (r *Reduction) JVP(dst Point, d Direction, o *Options) (_ SolveInfo, err error) {
	defer guard(&err)
	if s := r.enterSmall(); s != nil {
		defer r.leave()
		return s.jvp(dst, d, r.sizes, o)
	}
	if err := r.enter(); err != nil {
		return SolveInfo{}, err
	}
	defer r.leave()
	direction, scope := d.input(r.sizes), o.scope(r.sizes)
	info, err := r.reduced.JVP(model.Point(dst), &direction, &scope, o.during(r.env))
	return solveInfo(info), err
}

// VJP sets dst to the gradient of ⟨seed.X, x⟩ + ⟨seed.Y, y⟩ + ⟨seed.S, s⟩.
func (r *Reduction) VJP(dst Gradient, seed Point, o *Options) (_ SolveInfo, err error) {
	defer guard(&err)
	if s := r.enterSmall(); s != nil {
		defer r.leave()
		return s.vjp(dst, seed, o)
	}
	if err := r.enter(); err != nil {
		return SolveInfo{}, err
	}
	defer r.leave()
	scope := o.scope(r.sizes)
	info, err := r.reduced.VJP(derivative.Gradient(dst), model.Point(seed), &scope, o.during(r.env))
	return solveInfo(info), err
}

// ValueGradient sets dst to the gradient of the optimal value, by the envelope
// theorem. It warns of a kink only if the reduction is factored.
func (r *Reduction) ValueGradient(dst Gradient) (Warnings, error) {
	return r.ScopedValueGradient(dst, nil)
}

// ScopedValueGradient is ValueGradient with the options of a derivative, such as Scope.
func (r *Reduction) ScopedValueGradient(dst Gradient, o *Options) (_ Warnings, err error) {
	defer guard(&err)
	if s := r.enterSmall(); s != nil {
		defer r.leave()
		return s.valueGradient(dst, o)
	}
	if err := r.enter(); err != nil {
		return 0, err
	}
	defer r.leave()
	scope, env := o.scope(r.sizes), r.env
	if o != nil {
		env = o.during(env)
	}
	warnings, err := r.reduced.ValueGradient(derivative.Gradient(dst), &scope, env)
	return Warnings(warnings), err
}
