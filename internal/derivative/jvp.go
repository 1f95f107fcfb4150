package derivative

import (
	"dopt/internal/diagnose"
	"dopt/internal/fault"
	"dopt/internal/host/memory"
	"dopt/internal/kkt"
	"dopt/internal/linalg/matrix"
	"dopt/internal/model"
)

// Direction is a change of the data, as the caller stores it.
type Direction struct {
	A, P       matrix.Input
	HasA, HasP bool
	B, C       []float64
}

// JVP sets dst to the change of the solution along a direction. The scope may be nil.
func (r *Reduced) JVP(dst model.Point, d *Direction, scope *Scope, env kkt.Env) (Info, error) {
	m, n := r.Stated().M, r.Stated().N
	if err := fault.First(model.CheckOutput("dx", dst.X, n), model.CheckOutput("dy", dst.Y, m), model.CheckOutput("ds", dst.S, m)); err != nil {
		return Info{}, err
	}
	var arena memory.Arena
	defer arena.Release()
	l, err := r.along(d, &arena, env)
	if err != nil {
		return Info{}, err
	}
	if err := r.solve(&l, nil, &arena, env); err != nil {
		return Info{}, err
	}
	// A conflict among inequalities is a kink: on each side of it, some of them let go.
	if l.Warnings&diagnose.NoDerivative != 0 && r.System.Degenerate() {
		if err := r.solve(&l, r.side(env), &arena, env); err != nil {
			return Info{}, err
		}
		if l.Warnings&diagnose.NoDerivative == 0 {
			l.Warnings |= diagnose.Kink
		}
	}
	if err := r.narrowJVP(&l, d, scope, env); err != nil {
		return Info{}, err
	}
	err = r.estimate(&l, reading{scope: scope, outputs: true, x: dst.X != nil || dst.S != nil, y: dst.Y != nil, matrices: d.HasA || d.HasP}, env)
	if dst.S != nil {
		r.needSlack(&l, &arena, env)
	}
	change := r.LeaveChange(l.answer, l.stated)
	copy(dst.X, change.X)
	copy(dst.Y, change.Y)
	copy(dst.S, change.S)
	return l.Info, err
}

// tangent solves for a direction.
func (r *Reduced) tangent(d *Direction, arena *memory.Arena, env kkt.Env) (linear, error) {
	l, err := r.along(d, arena, env)
	if err == nil {
		err = r.solve(&l, nil, arena, env)
	}
	return l, err
}

// along returns the solve for a direction.
func (r *Reduced) along(d *Direction, arena *memory.Arena, env kkt.Env) (linear, error) {
	f := r.zeroForcing(arena)
	if err := r.site().LoadDirection(f.Dual, f.Primal, d, env); err != nil {
		return linear{}, err
	}
	return r.enter(f, model.Forcing{Dual: d.C, Primal: d.B}), nil
}
