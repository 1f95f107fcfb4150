package derivative

import (
	"math"

	"dopt/internal/diagnose"
	"dopt/internal/fault"
	"dopt/internal/host/memory"
	"dopt/internal/kkt"
	"dopt/internal/model"
	"dopt/internal/tolerance"
	"dopt/internal/verdict"
)

// Info is the outcome of one JVP or VJP. Package core describes its fields.
type Info struct {
	Warnings                      diagnose.Warnings
	Residual, Inconsistent, Error float64
}

// linear is one solve with the reduced system, which serves a JVP and a VJP alike.
type linear struct {
	// stated is the right-hand side in the caller's terms. All the rest is in those of the restated problem.
	stated model.Forcing
	model.Forcing
	// gross is the size of the terms that the right-hand side was summed from.
	gross float64
	// answer holds dx and dy, and ds once that is needed.
	answer  model.Point
	outcome kkt.Outcome
	// sample is one of the answer's error, if the solve has needed a verdict.
	sample model.Point
	// sideEffect is the relative effect of a kink that is too small for a warning.
	sideEffect float64
	Info
}

// zeroForcing returns a right-hand side of the caller's problem, for the caller to fill and enter.
func (r *Reduced) zeroForcing(arena *memory.Arena) model.Forcing {
	return model.Forcing{Dual: arena.Zeros(r.Stated().N), Primal: arena.Zeros(r.Stated().M)}
}

// enter returns the solve for a right-hand side of the caller's problem. Its first terms, which may be
// nil, were these.
func (r *Reduced) enter(stated, first model.Forcing) linear {
	l := linear{stated: stated, Forcing: r.EnterForcing(stated)}
	l.gross = max(r.gross(r.EnterForcing(first)), r.gross(l.Forcing))
	return l
}

// needSlack gives an answer its ds.
func (r *Reduced) needSlack(l *linear, arena *memory.Arena, env kkt.Env) {
	if l.answer.S == nil {
		l.answer.S = arena.Get(r.M)
		r.SlackChange(l.answer.S, l.answer.X, l.Primal, env)
	}
}

// solveOn sets the answer on one side of a kink.
func (r *Reduced) solveOn(l *linear, side *kkt.Side, env kkt.Env) (err error) {
	l.answer.S = nil
	l.outcome, err = r.System.SolveOn(side, l.answer.X, l.answer.Y, l.Dual, l.Primal, env)
	return err
}

// solveAccurately sets the answer. Unless the solve's own estimate is far below what would matter,
// the verdict refines it.
func (r *Reduced) solveAccurately(l *linear, arena *memory.Arena, env kkt.Env) (err error) {
	f := r.System.Refinement(l.Dual, l.Primal, arena)
	l.answer = model.Point{X: f.DX, Y: f.DY}
	if l.outcome, err = f.Step(env); err != nil {
		return err
	}
	out := &l.outcome
	out.Error /= r.smallestPart
	if out.Size == 0 || !r.partsDiffer && out.Error*max(1, out.Amplification) <= tolerance.Negligible {
		return nil
	}
	if out.Filtered {
		// The filter is one fixed map, which keeps the JVP and the VJP adjoint.
		l.answer = model.Point{X: arena.Clone(f.DX), Y: arena.Clone(f.DY)}
	} else {
		l.answer.S = f.DS
	}
	l.sample, err = verdict.Derivative(&r.Solution, &f, l.Forcing, out.Filtered, arena, env)
	if r.partsDiffer && r.System.Regular() && r.Smoothing == 0 && model.Flat(r.At.Split) {
		r.followBounds(l)
	}
	return err
}

// followBounds makes each variable at an active bound follow that exactly. A gradient in A multiplies its change by
// the bound's multiplier, which may be large enough to make rounding count.
func (r *Reduced) followBounds(l *linear) {
	for i, inequality := range r.Inequality {
		if !inequality || r.At.Y[i] <= 0 {
			continue
		}
		if j, entry := r.SoleEntry(i); j >= 0 {
			l.answer.X[j] = l.Primal[i] / entry
		}
	}
}

// solve sets the answer, on one side of a kink if side is not nil, and warns of what keeps
// the derivative from existing.
func (r *Reduced) solve(l *linear, side *kkt.Side, arena *memory.Arena, env kkt.Env) (err error) {
	if err := r.Factor(env); err != nil {
		return err
	}
	if side == nil {
		err = r.solveAccurately(l, arena, env)
	} else {
		err = r.solveOn(l, side, env)
	}
	if err != nil {
		return err
	}
	if size := model.Largest(l.answer.X) + model.Largest(l.answer.Y); math.IsNaN(size) || math.IsInf(size, 0) {
		return fault.Input("the derivative overflows; scale the direction, the seed or the problem's data towards 1")
	}
	l.Info = Info{Residual: l.outcome.Residual, Inconsistent: l.outcome.Inconsistent}
	inconsistent, err := r.inconsistent(l, arena, env)
	if err != nil {
		return err
	}
	if inconsistent {
		l.Warnings |= diagnose.NoDerivative
	}
	if !r.weak.Empty() {
		r.needSlack(l, arena, env)
		if r.crosses(l.answer) {
			l.Warnings |= diagnose.Kink
		}
	}
	return nil
}

// noise returns the relative size below which an effect may be the point's error.
func (r *Reduced) noise() float64 {
	pointError := max(r.System.Uncertainty, r.Quality.KKT())
	if r.Polished && r.Verdict.Judged() && model.Flat(r.At.Split) {
		// The verdict knows better than the residual, which a stiff term can keep large.
		pointError = min(pointError, max(r.Verdict.Error, tolerance.Roundings*r.Precision.Coarsest()))
	}
	pointError = max(pointError, r.System.Rounding())
	return min(max(tolerance.NegligibleEffect, tolerance.ErrorMargin*pointError), tolerance.Suspect)
}

// gross returns the largest scaled entry of a right-hand side. Either half may be nil.
func (r *Reduced) gross(f model.Forcing) (size float64) {
	for j, value := range f.Dual {
		if scaled := math.Abs(value) * r.Cost * r.Col[j]; scaled > size {
			size = scaled
		}
	}
	for i, value := range f.Primal {
		if scaled := math.Abs(value) * r.Row[i]; scaled > size {
			size = scaled
		}
	}
	return size
}

// inconsistent reports whether a part of the right-hand side has no answer. If its terms
// cancelled, what is left is error, however inconsistent. And what the filter drops may
// only be ill-conditioned, which the error estimate reports.
//
// Whether the rows can follow a change does not depend on the change in the objective, nor the other way round. So a
// part that is small beside the whole is measured again, against its own half.
func (r *Reduced) inconsistent(l *linear, arena *memory.Arena, env kkt.Env) (bool, error) {
	out := l.outcome
	shows := func(out kkt.Outcome, f model.Forcing, level float64) bool {
		left := min(level+r.System.Uncertainty, tolerance.Inaccurate)
		return out.Inconsistent > r.noise() && out.Inconsistent*r.gross(f) > left*l.gross
	}
	if out.Filtered || out.Inconsistent <= tolerance.Exact && !r.partsDiffer {
		return false, nil
	}
	if shows(out, l.Forcing, tolerance.Solved) {
		return true, nil
	}
	if model.Largest(l.Dual) == 0 || model.Largest(l.Primal) == 0 {
		return false, nil
	}
	for _, half := range [2]struct {
		model.Forcing
		regular bool
	}{{model.Forcing{Dual: l.Dual}, r.System.PrimalUnique}, {model.Forcing{Dual: arena.Zeros(r.N), Primal: l.Primal}, r.System.DualUnique}} {
		if half.regular {
			continue
		}
		out, err := r.System.Solve(arena.Get(r.N), arena.Get(r.M), half.Dual, half.Primal, env)
		if err != nil || !out.Filtered && shows(out, half.Forcing, tolerance.Exact) {
			return err == nil, err
		}
	}
	return false, nil
}
