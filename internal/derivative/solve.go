package derivative

import (
	"math"

	"dopt/internal/diagnose"
	"dopt/internal/fault"
	"dopt/internal/host/memory"
	"dopt/internal/kkt"
	"dopt/internal/model"
	"dopt/internal/tolerance"
)

// Info is the outcome of one JVP or VJP. Package core describes its fields.
type Info struct {
	Warnings                      diagnose.Warnings
	Residual, Inconsistent, Error float64
}

// solve sets dst from the reduced system, and judges the result. dst.S may be nil.
// gross is the size of the terms that r1 and r2 were summed from.
func (r *Reduced) solve(dst model.Point, r1, r2 []float64, gross float64, env kkt.Env) (Info, kkt.Outcome, error) {
	if err := r.Factor(env); err != nil {
		return Info{}, kkt.Outcome{}, err
	}
	out, err := r.System.Solve(dst.X, dst.Y, r1, r2, env)
	if err != nil {
		return Info{}, out, err
	}
	if size := model.Largest(dst.X) + model.Largest(dst.Y); math.IsNaN(size) || math.IsInf(size, 0) {
		return Info{}, out, fault.Input("the derivative overflows; scale the direction, the seed or the problem's data towards 1")
	}
	info := Info{Warnings: r.judge(out, max(gross, r.gross(r1, r2))), Residual: out.Residual, Inconsistent: out.Inconsistent}
	info.Error = max(out.Residual, r.Quality.Uncertainty()) * max(1, out.Amplification)
	if dst.S == nil && !r.weak.Empty() {
		dst.S = memory.Get(r.M)
		defer memory.Put(dst.S)
	}
	if dst.S != nil {
		r.SlackChange(dst.S, dst.X, r2, env)
	}
	if r.crosses(dst) {
		info.Warnings |= diagnose.Kink
	}
	return info, out, nil
}

// noise returns the relative size below which an effect may be the point's error.
func (r *Reduced) noise() float64 {
	pointError := max(r.System.Uncertainty, r.Quality.KKT())
	return min(max(tolerance.NegligibleEffect, tolerance.ErrorMargin*pointError), tolerance.CertainEffect)
}

// gross returns the largest scaled entry of a right-hand side. Either half may be nil.
func (r *Reduced) gross(r1, r2 []float64) (size float64) {
	for j, value := range r1 {
		if scaled := math.Abs(value) * r.Cost * r.Col[j]; scaled > size {
			size = scaled
		}
	}
	for i, value := range r2 {
		if scaled := math.Abs(value) * r.Row[i]; scaled > size {
			size = scaled
		}
	}
	return size
}

// judge warns about a solve. Its right-hand side came from terms of the size gross,
// and if those cancelled, what is left is error, however inconsistent.
func (r *Reduced) judge(out kkt.Outcome, gross float64) (warnings diagnose.Warnings) {
	uncertainty := r.System.Uncertainty
	if out.Inconsistent > r.noise() && out.Inconsistent*out.Size > min(tolerance.Cancellation+uncertainty, tolerance.LargestDoubt)*gross {
		warnings |= diagnose.NoDerivative
	}
	// Errors in the system grow in the answer as the right-hand side did.
	amplified := out.Amplification*uncertainty > tolerance.AmplifiedError && r.Warnings&diagnose.Rough == 0
	if out.Filtered || out.Residual > tolerance.InaccurateSolve || amplified {
		warnings |= diagnose.Inaccurate
	}
	return warnings
}
