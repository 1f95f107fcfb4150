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
	wanted := dst.moves()
	l, err := r.adjoint(seed, wanted, &arena, env)
	if err != nil {
		return Info{}, err
	}
	if err := r.narrowVJP(&l, scope, env); err != nil {
		return Info{}, err
	}
	if l.Warnings&diagnose.Kink != 0 && r.degenerate(moves{rows: wanted.rows}, l.outcome) != 0 && r.System.Degenerate() {
		if err := r.solveOn(&l, r.side(env).Transposed(), env); err != nil {
			return Info{}, err
		}
	}
	matrices := dst.A != nil || dst.P != nil || scope != nil && (scope.Parameters.HasA || scope.Parameters.HasP)
	err = r.estimate(&l, reading{scope: scope, x: wanted.columns, y: wanted.rows, matrices: matrices}, env)
	change := r.LeaveChange(model.Point{X: l.answer.X, Y: l.answer.Y}, l.stated)
	gc, gb := change.X, change.Y
	if seed.S != nil {
		floats.Add(gb, seed.S)
	}
	floats.Scale(-1, gc)
	r.site().Spread(dst, gc, gb, 1, env)
	return l.Info, err
}

// seeded returns the solve for a seed. The system is its own adjoint, and ds = r2 − A·dx.
func (r *Reduced) seeded(seed model.Point, arena *memory.Arena, env kkt.Env) (linear, error) {
	p, f := r.Stated(), r.zeroForcing(arena)
	if err := fault.First(model.CheckOptional("dx", seed.X, p.N), model.CheckOptional("dy", seed.Y, p.M), model.CheckOptional("ds", seed.S, p.M)); err != nil {
		return linear{}, err
	}
	if seed.S != nil {
		p.A.Products(nil, f.Dual, nil, seed.S, p.A.All, env.Workers)
		floats.Scale(-1, f.Dual)
	}
	if seed.X != nil {
		floats.Add(f.Dual, seed.X)
	}
	copy(f.Primal, seed.Y)
	return r.enter(f, model.Forcing{Dual: seed.X}), nil
}

// adjoint solves for a seed, and warns of a kink in the gradients that are wanted.
func (r *Reduced) adjoint(seed model.Point, wanted moves, arena *memory.Arena, env kkt.Env) (linear, error) {
	l, err := r.seeded(seed, arena, env)
	if err == nil {
		err = r.solve(&l, nil, arena, env)
	}
	if err != nil {
		return l, err
	}
	l.Warnings |= r.degenerate(wanted, l.outcome)
	if l.Warnings&diagnose.Kink != 0 || !wanted.rows {
		return l, nil
	}
	crosses, err := r.crossesIfPinned(&l, env)
	if crosses {
		l.Warnings |= diagnose.Kink
	}
	return l, err
}

// ValueGradient sets dst to the gradient of the optimal value, by the envelope
// theorem. It warns of a kink only if the system is factored. The scope may be nil.
func (r *Reduced) ValueGradient(dst Gradient, scope *Scope, env kkt.Env) (diagnose.Warnings, error) {
	if err := r.checkGradient(dst); err != nil {
		return 0, err
	}
	gb := memory.Get(len(r.Outside.Y))
	defer memory.Put(gb)
	r.site().Spread(dst, r.Outside.X, floats.ScaleTo(gb, -1, r.Outside.Y), 0.5, env)
	system := r.Factors()
	if system == nil {
		return 0, nil
	}
	warnings := r.degenerate(dst.moves(), system.Degeneracy(r.Point.X, r.Point.Y))
	if warnings == 0 || !scope.hasParameters() {
		return warnings, nil
	}
	// The value has a kink along a direction exactly when the solution has no derivative there.
	var arena memory.Arena
	defer arena.Release()
	probe, err := r.tangent(&scope.Parameters, &arena, env)
	return probe.Warnings & diagnose.NoDerivative, err
}

func (r *Reduced) checkGradient(dst Gradient) error {
	if r.Nonlinear() && (dst.A != nil || dst.P != nil) {
		return fault.Input("a nonlinear program has no gradient in A or P; ask for those in b and c, which are its adjoint vectors")
	}
	p := r.Stated()
	return fault.First(model.CheckOutput("gA", dst.A, p.APattern.Len), model.CheckOutput("gb", dst.B, p.M),
		model.CheckOutput("gc", dst.C, p.N), model.CheckOutput("gP", dst.P, p.PPattern.Len))
}
