package derivative

import (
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
	info, err := r.jvp(dst, d, env)
	if err != nil {
		return info, err
	}
	return r.narrowJVP(info, d, scope, env)
}

func (r *Reduced) jvp(dst model.Point, d *Direction, env kkt.Env) (Info, error) {
	if err := fault.First(model.CheckOutput("dx", dst.X, r.N), model.CheckOutput("dy", dst.Y, r.M), model.CheckOutput("ds", dst.S, r.M)); err != nil {
		return Info{}, err
	}
	var arena memory.Arena
	defer arena.Release()
	r1, r2 := arena.Zeros(r.N), arena.Zeros(r.M)
	if err := r.site().LoadDirection(r1, r2, d, env); err != nil {
		return Info{}, err
	}
	change := model.Point{X: arena.Get(r.N), Y: arena.Get(r.M), S: dst.S}
	info, _, err := r.solve(change, r1, r2, r.gross(d.C, d.B), env)
	if err != nil {
		return info, err
	}
	copy(dst.X, change.X)
	copy(dst.Y, change.Y)
	return info, nil
}
