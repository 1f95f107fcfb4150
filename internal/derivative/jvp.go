package derivative

import (
	"gonum.org/v1/gonum/floats"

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
	if err := r.loadDirection(r1, r2, d, env); err != nil {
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

// loadDirection sets r1 = −(dP·x + dAᵀy + dc) and r2 = db − dA·x. Both start as zero.
func (r *Reduced) loadDirection(r1, r2 []float64, d *Direction, env kkt.Env) error {
	if err := fault.First(model.CheckOptional("db", d.B, r.M), model.CheckOptional("dc", d.C, r.N)); err != nil {
		return err
	}
	if r.Nonlinear() && (d.HasA || d.HasP) {
		return fault.Input("a nonlinear program has no dA or dP; pass its mixed derivatives as db and dc")
	}
	copy(r2, d.B)
	if d.C != nil {
		floats.ScaleTo(r1, -1, d.C)
	}
	var arena memory.Arena
	defer arena.Release()
	if d.HasA {
		pattern, err := patternOf(d.A, r.APattern, &arena, env)
		if err != nil {
			return err
		}
		if err := r.subtract(pattern, d.A, r2, r1, nil, r.Point.Y); err != nil {
			return err
		}
	}
	if !d.HasP {
		return nil
	}
	pattern, err := patternOf(d.P, r.PPattern, &arena, env)
	if err != nil {
		return err
	}
	both, diagonal := arena.Zeros(r.N), arena.Zeros(r.N)
	if err := r.subtract(pattern, d.P, both, both, diagonal, r.Point.X); err != nil {
		return err
	}
	if r.isTriangle(pattern, d.P.Values) {
		floats.Add(r1, both)
		floats.Add(r1, floats.MulTo(diagonal, diagonal, r.Point.X))
	} else {
		floats.AddScaled(r1, 0.5, both)
	}
	return nil
}

// patternOf returns the pattern of a direction, which is most often the problem's own.
func patternOf(in matrix.Input, own *matrix.Pattern, arena *memory.Arena, env kkt.Env) (*matrix.Pattern, error) {
	if own.Describes(in) {
		return own, nil
	}
	pattern, err := in.Pattern(arena, env.Workers)
	if err != nil {
		return nil, fault.Input("%v", err)
	}
	return pattern, nil
}

// subtract is Pattern.Subtract at the solution's x, and checks the matrix. A bad entry
// spoils the products, which is quicker to see than by looking.
func (r *Reduced) subtract(pattern *matrix.Pattern, in matrix.Input, mx, mty, diagonal, y []float64) error {
	pattern.Subtract(mx, mty, diagonal, in.Values, r.Point.X, y)
	if model.Largest(mx)+model.Largest(mty) <= matrix.Largest {
		return nil
	}
	if err := pattern.CheckValues(in.Name, in.Values); err != nil {
		return fault.Input("%v", err)
	}
	return nil
}

// isTriangle reports whether dP is a triangle of a symmetric direction. It is read
// as it would be in P + t·dP, so that the JVP is the adjoint of the VJP.
func (r *Reduced) isTriangle(dP *matrix.Pattern, values []float64) bool {
	switch {
	case r.Triangular():
		above, below := dP.Sides(values)
		return above != below
	case r.PAbove || dP.Layout != matrix.CSC:
		return false
	}
	above, below := dP.Sides(nil)
	return above != below
}
