package core

import (
	"math"

	"gonum.org/v1/gonum/floats"

	"dopt/internal/host/memory"
	"dopt/internal/kkt"
	"dopt/internal/linalg/matrix"
)

// JVP sets dst to the change of the solution along a direction in the data.
func (r *Reduction) JVP(dst Point, d Direction, o *Options) (info SolveInfo, err error) {
	defer guard(&err)
	if err := r.enter(); err != nil {
		return info, err
	}
	defer r.leave()
	if err := r.checkPointOutput("d", dst); err != nil {
		return info, err
	}
	env := o.during(r.env)
	var arena memory.Arena
	defer arena.Release()
	// r1 = −(dP·x + dAᵀy + dc) and r2 = db − dA·x.
	r1, r2 := arena.Zeros(r.n), arena.Zeros(r.m)
	if err := r.loadDirection(r1, r2, d, env); err != nil {
		return info, err
	}
	change := Point{X: arena.Get(r.n), Y: arena.Get(r.m), S: dst.S}
	info, _, err = r.solve(change, r1, r2, r.gross(d.C, d.B), env)
	if err != nil {
		return info, err
	}
	copy(dst.X, change.X)
	copy(dst.Y, change.Y)
	return info, nil
}

func (r *Reduction) loadDirection(r1, r2 []float64, d Direction, env kkt.Env) error {
	if err := checkOptional("db", d.B, r.m); err != nil {
		return err
	}
	if err := checkOptional("dc", d.C, r.n); err != nil {
		return err
	}
	if r.nonlinear && (d.A != nil || d.P != nil) {
		return fail(ErrInput, "a nonlinear program has no dA or dP; pass its mixed derivatives as db and dc")
	}
	copy(r2, d.B)
	if d.C != nil {
		floats.ScaleTo(r1, -1, d.C)
	}
	var arena memory.Arena
	defer arena.Release()
	// A bad entry spoils the products, which is quicker to see than by looking.
	subtract := func(in matrix.Input, mx, mty, diagonal, y []float64) (*matrix.Pattern, error) {
		pattern, err := in.Pattern(&arena, env.Workers)
		if err != nil {
			return nil, fail(ErrInput, "%v", err)
		}
		pattern.Subtract(mx, mty, diagonal, in.Values, r.point.X, y)
		if !(largest(mx)+largest(mty) <= matrix.Largest) {
			if err := pattern.CheckValues(in.Name, in.Values); err != nil {
				return nil, fail(ErrInput, "%v", err)
			}
		}
		return pattern, nil
	}
	if d.A != nil {
		if _, err := subtract(d.A.input("dA", r.m, r.n), r2, r1, nil, r.point.Y); err != nil {
			return err
		}
	}
	if d.P == nil {
		return nil
	}
	both, diagonal := memory.Zeros(r.n), memory.Zeros(r.n)
	defer memory.Put(both, diagonal)
	pattern, err := subtract(d.P.input("dP", r.n, r.n), both, both, diagonal, r.point.X)
	if err != nil {
		return err
	}
	if r.isTriangle(pattern, d.P.Values) {
		floats.Add(r1, both)
		floats.Add(r1, floats.MulTo(diagonal, diagonal, r.point.X))
	} else {
		floats.AddScaled(r1, 0.5, both)
	}
	return nil
}

// isTriangle reports whether dP is a triangle of a symmetric direction. It is read
// as it would be in P + t·dP, so that the JVP is the adjoint of the VJP.
func (d *data) isTriangle(dP *matrix.Pattern, values []float64) bool {
	switch {
	case d.triangular():
		above, below := dP.Sides(values)
		return above != below
	case d.pAbove || dP.Layout != matrix.CSC:
		return false
	}
	above, below := dP.Sides(nil)
	return above != below
}

// VJP sets dst to the gradient of ⟨seed.X, x⟩ + ⟨seed.Y, y⟩ + ⟨seed.S, s⟩.
func (r *Reduction) VJP(dst Gradient, seed Point, o *Options) (info SolveInfo, err error) {
	defer guard(&err)
	if err := r.enter(); err != nil {
		return info, err
	}
	defer r.leave()
	for _, err := range []error{r.checkGradient(dst), checkOptional("dx", seed.X, r.n), checkOptional("dy", seed.Y, r.m), checkOptional("ds", seed.S, r.m)} {
		if err != nil {
			return info, err
		}
	}
	env := o.during(r.env)
	var arena memory.Arena
	defer arena.Release()
	// The system is its own adjoint, and ds = r2 − A·dx.
	r1 := arena.Zeros(r.n)
	if seed.S != nil {
		r.a.Products(nil, r1, nil, seed.S, r.a.All, env.Workers)
		floats.Scale(-1, r1)
	}
	if seed.X != nil {
		floats.Add(r1, seed.X)
	}
	adjoint := Point{X: arena.Get(r.n), Y: arena.Get(r.m)}
	info, outcome, err := r.solve(adjoint, r1, seed.Y, r.gross(seed.X, nil), env)
	if err != nil {
		return info, err
	}
	info.Warnings |= r.fragile(dst, outcome)
	if seed.S != nil {
		floats.Add(adjoint.Y, seed.S)
	}
	floats.Scale(-1, adjoint.X)
	r.spread(dst, adjoint.X, adjoint.Y, 1, env)
	return info, nil
}

// ValueGradient sets dst to the gradient of the optimal value, by the envelope
// theorem. It warns of a kink only if the reduction is factored.
func (r *Reduction) ValueGradient(dst Gradient) (warnings Warnings, err error) {
	defer guard(&err)
	if err := r.enter(); err != nil {
		return 0, err
	}
	defer r.leave()
	if err := r.checkGradient(dst); err != nil {
		return 0, err
	}
	gb := memory.Get(r.m)
	defer memory.Put(gb)
	r.spread(dst, r.point.X, floats.ScaleTo(gb, -1, r.point.Y), 0.5, r.env)
	if system, _ := r.ifFactored(); system != nil {
		return r.fragile(dst, system.Fragility(r.point.X, r.point.Y)), nil
	}
	return 0, nil
}

func (r *Reduction) checkGradient(dst Gradient) error {
	if r.nonlinear && (dst.A != nil || dst.P != nil) {
		return fail(ErrInput, "a nonlinear program has no gradient in A or P; ask for those in b and c, which are its adjoint vectors")
	}
	return checkOutputs(output{"gA", dst.A, r.aPattern.Len}, output{"gb", dst.B, r.m}, output{"gc", dst.C, r.n}, output{"gP", dst.P, r.pPattern.Len})
}

// spread writes a whole gradient from its parts in c and b:
//
//	gA = share·(y·gcᵀ − gb·xᵀ),   gP = share·(gc·xᵀ + x·gcᵀ)/2.
func (r *Reduction) spread(dst Gradient, gc, gb []float64, share float64, env kkt.Env) {
	copy(dst.C, gc)
	copy(dst.B, gb)
	first, second := memory.Get(r.n), memory.Get(r.n)
	defer memory.Put(first, second)
	if dst.A != nil {
		r.aPattern.Outer(dst.A, r.point.Y, floats.ScaleTo(first, share, gc), gb, floats.ScaleTo(second, -share, r.point.X), env.Workers)
	}
	if dst.P == nil {
		return
	}
	// An entry of a triangle stands for two of P.
	if !r.triangular() {
		share /= 2
	}
	floats.ScaleTo(first, share, gc)
	r.pPattern.Outer(dst.P, first, r.point.X, r.point.X, first, env.Workers)
	if r.triangular() {
		r.pPattern.HalveDiagonal(dst.P)
	}
}

// solve sets dst from the reduced system, and judges the result. dst.S may be nil.
// gross is the size of the terms that r1 and r2 were summed from.
func (r *Reduction) solve(dst Point, r1, r2 []float64, gross float64, env kkt.Env) (info SolveInfo, out kkt.Outcome, err error) {
	system, err := r.factored(env)
	if err != nil {
		return info, out, err
	}
	out, err = system.Solve(dst.X, dst.Y, r1, r2, env)
	if err != nil {
		return info, out, err
	}
	if size := largest(dst.X) + largest(dst.Y); math.IsNaN(size) || math.IsInf(size, 0) {
		return info, out, fail(ErrInput, "the derivative overflows; scale the direction, the seed or the problem's data towards 1")
	}
	info = SolveInfo{Warnings: r.judge(out, max(gross, r.gross(r1, r2))), Residual: out.Residual, Inconsistent: out.Inconsistent}
	if dst.S == nil && !r.weak.Empty() {
		dst.S = memory.Get(r.m)
		defer memory.Put(dst.S)
	}
	if dst.S != nil {
		r.slackChange(dst.S, dst.X, r2, env)
	}
	if r.crosses(dst) {
		info.Warnings |= Kink
	}
	return info, out, nil
}
