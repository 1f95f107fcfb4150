package core

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"dopt/internal/geometry"
	"dopt/internal/host/memory"
	"dopt/internal/kkt"
)

// This file decides when a derivative deserves a warning.

// negligible is the relative size below which an effect is taken for rounding.
const negligible = 1e-8

// geometryError returns the error that a point's uncertainty puts in the reduced
// system. There is none where the active cones are flat.
func geometryError(split *geometry.Split, uncertainty float64) float64 {
	if len(split.Blocks) == 0 && !slices.ContainsFunc(split.D, func(d float64) bool { return d > 0 }) {
		return 0
	}
	return uncertainty
}

// exactMargin is the distance from a kink within which even an exact point is on it.
const exactMargin = 1e-9

// suspectKinks labels as weakly active all that the point's errors could make so.
// On such a direction an interior-point solver leaves s and y alike in size, and
// projecting moves both by the smaller.
func (r *Reduction) suspectKinks() {
	blur := memory.Get(r.m)
	defer memory.Put(blur)
	floats.Div(floats.SubTo(blur, r.point.Y, r.at.Y), r.Row)
	floats.Scale(100*r.Cost, blur)
	r.weak = r.at.split.Weak(exactMargin+10*min(max(r.quality.primal, r.quality.dual), 1e-4), blur)
}

// confirmKinks labels them again, by a Newton step, which measures the error in v.
// A kink counts if that step goes a third of the way to it.
func (r *Reduction) confirmKinks(system *kkt.System, env kkt.Env) error {
	if r.weak.Empty() || r.quality.uncertainty() <= solvedLevel {
		return nil
	}
	var arena memory.Arena
	defer arena.Release()
	res := r.residualAt(r.at.Point, &arena, env)
	dx, dy, dv := arena.Get(r.n), arena.Get(r.m), arena.Get(r.m)
	if system.Regular() {
		system.Approximate(dx, dy, res.dual, res.primal, env) // one digit will do
	} else if out, err := system.Solve(dx, dy, res.dual, res.primal, env); err != nil || out.Inconsistent*out.Size > solvedLevel {
		return err
	}
	r.slackChange(dv, dx, res.primal, env)
	r.pack(dv, dv, dy)
	floats.Scale(3, dv)
	r.weak = r.at.split.Weak(exactMargin, dv)
	return nil
}

// noise returns the relative size below which an effect may be the point's error.
func (r *Reduction) noise() float64 {
	return min(max(negligible, 10*r.system.Uncertainty, 10*r.quality.kkt()), 1e-3)
}

// gross returns the largest scaled entry of a right-hand side. Either half may be nil.
func (f frame) gross(r1, r2 []float64) (size float64) {
	for j, value := range r1 {
		value = math.Abs(value) * f.Cost * f.Col[j]
		if value > size {
			size = value
		}
	}
	for i, value := range r2 {
		value = math.Abs(value) * f.Row[i]
		if value > size {
			size = value
		}
	}
	return size
}

// judge warns about a solve. Its right-hand side came from terms of the size gross,
// and if those cancelled, what is left is error, however inconsistent.
func (r *Reduction) judge(out kkt.Outcome, gross float64) (warnings Warnings) {
	if out.Inconsistent > r.noise() && out.Inconsistent*out.Size > min(1e-11+r.system.Uncertainty, 1e-4)*gross {
		warnings |= NoDerivative
	}
	// Errors in the system grow in the answer as the right-hand side did.
	if out.Filtered || out.Residual > 1e-6 || out.Amplification*r.system.Uncertainty > 0.1 && r.warnings&Rough == 0 {
		warnings |= Inaccurate
	}
	return warnings
}

// crosses reports whether a solution of the reduced system moves v through a kink.
// Making a weakly active direction pinned instead of free changes the system by
// rank one, and ⟨u, Jd⟩ by a multiple of the product of that direction's moves under
// the seed u and under d. So the one test serves the JVP and the VJP.
func (r *Reduction) crosses(change Point) bool {
	if r.weak.Empty() {
		return false
	}
	dv := memory.Get(r.m)
	defer memory.Put(dv)
	r.pack(dv, change.S, change.Y)
	// Only the moves that the system solved for set the scale.
	size := 0.0
	for j, dx := range change.X {
		size = max(size, math.Abs(dx)/r.Col[j])
	}
	for i, dy := range change.Y {
		size = max(size, r.Cost*math.Abs(dy)/r.Row[i])
	}
	return r.weak.Crossing(dv) > r.noise()*size
}

// fragile warns if a gradient that is asked for has a part on degenerate
// inequalities. It is then right only along the changes that keep them degenerate.
func (r *Reduction) fragile(dst Gradient, out kkt.Outcome) Warnings {
	rows, cols := dst.A != nil || dst.B != nil, dst.A != nil || dst.C != nil || dst.P != nil
	if level := max(r.noise(), 1e-6); rows && out.FragileRows > level || cols && out.FragileCols > level {
		return Kink
	}
	return 0
}
