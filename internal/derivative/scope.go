package derivative

import (
	"gonum.org/v1/gonum/floats"

	"dopt/internal/diagnose"
	"dopt/internal/host/memory"
	"dopt/internal/kkt"
	"dopt/internal/model"
	"dopt/internal/tolerance"
)

// Scope says what the caller reads and what it can move. A kink matters only if it lies
// between the two. A JVP shows that its direction reaches one, and a VJP that its seed
// does, so one solve of the other kind, for a generic vector, decides it.
type Scope struct {
	// Outputs is a generic seed among the outputs that are read.
	Outputs model.Point
	// Parameters is a generic direction among the data that can move.
	Parameters Direction
}

const reachesKink = diagnose.Kink | diagnose.NoDerivative

func (s *Scope) hasOutputs() bool {
	return s != nil && (s.Outputs.X != nil || s.Outputs.Y != nil || s.Outputs.S != nil)
}

func (s *Scope) hasParameters() bool { return s != nil && s.Parameters.moves() != moves{} }

// narrowJVP drops the warning of a kink that no output feels.
func (r *Reduced) narrowJVP(l *linear, d *Direction, scope *Scope, env kkt.Env) error {
	if l.Warnings&diagnose.Kink == 0 || !scope.hasOutputs() {
		return nil
	}
	var arena memory.Arena
	defer arena.Release()
	// The variables that are read must count alike, whatever their units.
	seed := scope.Outputs
	if seed.X != nil {
		seed.X = floats.DivTo(arena.Get(len(seed.X)), seed.X, r.Stated().ColUnit)
	}
	probe, err := r.adjoint(seed, d.moves(), &arena, env)
	if err != nil {
		return err
	}
	return r.narrow(l, &probe, env)
}

// narrowVJP drops the warning of a kink that no parameter reaches.
func (r *Reduced) narrowVJP(l *linear, scope *Scope, env kkt.Env) error {
	if l.Warnings&diagnose.Kink == 0 || !scope.hasParameters() {
		return nil
	}
	var arena memory.Arena
	defer arena.Release()
	d := &scope.Parameters
	probe, err := r.tangent(d, &arena, env)
	if err == nil && probe.Warnings&reachesKink == 0 && r.gross(model.Forcing{Primal: probe.Primal}) < tolerance.Suspect*probe.gross {
		// The direction is generic in the caller's units, in which the objective's change may hide that of the rows.
		rows := r.enter(model.Forcing{Dual: arena.Zeros(len(probe.stated.Dual)), Primal: probe.stated.Primal}, model.Forcing{Primal: d.B})
		if err = r.solve(&rows, nil, &arena, env); rows.Warnings&diagnose.NoDerivative != 0 {
			return err
		}
	}
	if err != nil {
		return err
	}
	return r.narrow(l, &probe, env)
}

// narrow keeps the warning of a kink if a generic solve of the other kind reaches it too,
// and the two together feel a difference between its sides.
func (r *Reduced) narrow(l, probe *linear, env kkt.Env) error {
	if probe.Warnings&reachesKink == 0 {
		l.Warnings &^= diagnose.Kink
		return nil
	}
	if r.weak.Empty() || (l.Warnings|probe.Warnings)&diagnose.NoDerivative != 0 {
		return nil
	}
	effect, err := r.kinkEffect(l, probe, env)
	if effect < tolerance.NegligibleKink {
		l.Warnings, l.sideEffect = l.Warnings&^diagnose.Kink, effect
	}
	return err
}
