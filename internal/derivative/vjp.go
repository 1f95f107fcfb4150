package derivative

import (
	"gonum.org/v1/gonum/floats"

	"dopt/internal/diagnose"
	"dopt/internal/fault"
	"dopt/internal/host/memory"
	"dopt/internal/kkt"
	"dopt/internal/model"
)

// Gradient receives a gradient in the data, laid out like the problem's values.
type Gradient struct{ A, B, C, P []float64 }

// moves says whether the data that can change enter the constraints, and stationarity.
type moves struct{ rows, columns bool }

func (g Gradient) moves() moves {
	return moves{g.A != nil || g.B != nil, g.A != nil || g.C != nil || g.P != nil}
}

func (d *Direction) moves() moves {
	return moves{d.HasA || d.B != nil, d.HasA || d.C != nil || d.HasP}
}

// VJP sets dst to the gradient of ⟨seed.X, x⟩ + ⟨seed.Y, y⟩ + ⟨seed.S, s⟩. The scope may be nil.
func (r *Reduced) VJP(dst Gradient, seed model.Point, scope *Scope, env kkt.Env) (Info, error) {
	if err := r.checkGradient(dst); err != nil {
		return Info{}, err
	}
	var arena memory.Arena
	defer arena.Release()
	gc, gb := arena.Get(r.N), arena.Get(r.M)
	info, err := r.adjoint(gc, gb, seed, dst.moves(), env)
	if err != nil {
		return info, err
	}
	r.site().Spread(dst, gc, gb, 1, env)
	return r.narrowVJP(info, scope, env)
}

// adjoint sets the gradient in c and b. The system is its own adjoint, and ds = r2 − A·dx.
func (r *Reduced) adjoint(gc, gb []float64, seed model.Point, wanted moves, env kkt.Env) (Info, error) {
	if err := fault.First(model.CheckOptional("dx", seed.X, r.N), model.CheckOptional("dy", seed.Y, r.M), model.CheckOptional("ds", seed.S, r.M)); err != nil {
		return Info{}, err
	}
	r1 := memory.Zeros(r.N)
	defer memory.Put(r1)
	if seed.S != nil {
		r.A.Products(nil, r1, nil, seed.S, r.A.All, env.Workers)
		floats.Scale(-1, r1)
	}
	if seed.X != nil {
		floats.Add(r1, seed.X)
	}
	info, outcome, err := r.solve(model.Point{X: gc, Y: gb}, r1, seed.Y, r.gross(seed.X, nil), env)
	if err != nil {
		return info, err
	}
	info.Warnings |= r.degenerate(wanted, outcome)
	if seed.S != nil {
		floats.Add(gb, seed.S)
	}
	floats.Scale(-1, gc)
	return info, nil
}

// ValueGradient sets dst to the gradient of the optimal value, by the envelope
// theorem. It warns of a kink only if the system is factored. The scope may be nil.
func (r *Reduced) ValueGradient(dst Gradient, scope *Scope, env kkt.Env) (diagnose.Warnings, error) {
	if err := r.checkGradient(dst); err != nil {
		return 0, err
	}
	gb := memory.Get(r.M)
	defer memory.Put(gb)
	r.site().Spread(dst, r.Point.X, floats.ScaleTo(gb, -1, r.Point.Y), 0.5, env)
	system := r.Factors()
	if system == nil {
		return 0, nil
	}
	return r.narrowValueGradient(r.degenerate(dst.moves(), system.Degeneracy(r.Point.X, r.Point.Y)), scope, env)
}

func (r *Reduced) checkGradient(dst Gradient) error {
	if r.Nonlinear() && (dst.A != nil || dst.P != nil) {
		return fault.Input("a nonlinear program has no gradient in A or P; ask for those in b and c, which are its adjoint vectors")
	}
	return fault.First(model.CheckOutput("gA", dst.A, r.APattern.Len), model.CheckOutput("gb", dst.B, r.M),
		model.CheckOutput("gc", dst.C, r.N), model.CheckOutput("gP", dst.P, r.PPattern.Len))
}
