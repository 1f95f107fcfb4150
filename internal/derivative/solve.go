package derivative

import (
	"math"

	"gonum.org/v1/gonum/floats"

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

// linear is one solve with the reduced system, which serves a JVP and a VJP alike. All its
// vectors are those of the restated problem, if there is one.
type linear struct {
	r1, r2 []float64
	// gross is the size of the terms that r1 and r2 were summed from.
	gross float64
	// answer holds dx and dy, and ds = r2 − A·dx once that is needed.
	answer  model.Point
	outcome kkt.Outcome
	// sideEffect is the relative effect of a kink that is too small for a warning.
	sideEffect float64
	Info
}

// newLinear returns a solve whose right-hand side is zero, for the caller to fill and enter.
func (r *Reduced) newLinear(arena *memory.Arena) linear {
	return linear{r1: arena.Zeros(r.N), r2: arena.Zeros(r.M), answer: model.Point{X: arena.Get(r.N), Y: arena.Get(r.M)}}
}

// enter takes a right-hand side from the caller's terms to the restated problem's. Its
// first terms, which may be nil, were these.
func (r *Reduced) enter(l *linear, first1, first2 []float64, arena *memory.Arena) {
	if r.Restated != nil {
		for _, force := range [2]*[]float64{&first1, &l.r1} {
			if *force != nil {
				*force = arena.Clone(*force)
				r.Restated.Force(*force)
			}
		}
		for _, shift := range [2]*[]float64{&first2, &l.r2} {
			if *shift != nil {
				*shift = arena.Clone(*shift)
				r.Restated.Primal(*shift)
			}
		}
	}
	l.gross = max(r.gross(first1, first2), r.gross(l.r1, l.r2))
}

// leave takes the answer back to the caller's terms.
func (r *Reduced) leave(l *linear) {
	if r.Restated != nil {
		r.Restated.Leave(l.answer)
	}
}

// solve sets the answer, on one side of a kink if side is not nil, and warns of what keeps
// the derivative from existing.
func (r *Reduced) solve(l *linear, side *kkt.Side, arena *memory.Arena, env kkt.Env) (err error) {
	if err := r.Factor(env); err != nil {
		return err
	}
	l.outcome, err = r.System.SolveOn(side, l.answer.X, l.answer.Y, l.r1, l.r2, env)
	if err != nil {
		return err
	}
	if (r.Fitted || r.System.Rescaled()) && r.System.Regular() && r.Quality.Uncertainty() <= tolerance.Solved {
		// The parts of the answer may differ greatly in size. One more step of refinement makes
		// the error of each small beside its own terms (Skeel).
		ex, ey := arena.Get(r.N), arena.Get(r.M)
		r.System.Correction(ex, ey, l.r1, l.r2, env)
		floats.Add(l.answer.X, ex)
		floats.Add(l.answer.Y, ey)
	}
	if size := model.Largest(l.answer.X) + model.Largest(l.answer.Y); math.IsNaN(size) || math.IsInf(size, 0) {
		return fault.Input("the derivative overflows; scale the direction, the seed or the problem's data towards 1")
	}
	l.Info = Info{Residual: l.outcome.Residual, Inconsistent: l.outcome.Inconsistent}
	if r.inconsistent(l) {
		l.Warnings |= diagnose.NoDerivative
	}
	if l.answer.S == nil && !r.weak.Empty() {
		l.answer.S = arena.Get(r.M)
	}
	if l.answer.S != nil {
		r.SlackChange(l.answer.S, l.answer.X, l.r2, env)
	}
	if r.crosses(l.answer) {
		l.Warnings |= diagnose.Kink
	}
	return nil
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

// inconsistent reports whether a part of the right-hand side has no answer. If its terms
// cancelled, what is left is error, however inconsistent. And what the filter drops may
// only be ill-conditioned, which the error estimate reports.
func (r *Reduced) inconsistent(l *linear) bool {
	out := &l.outcome
	left := min(tolerance.Cancellation+r.System.Uncertainty, tolerance.LargestDoubt)
	return !out.Filtered && out.Inconsistent > r.noise() && out.Inconsistent*r.gross(l.r1, l.r2) > left*l.gross
}
