package derivative

import (
	"dopt/internal/diagnose"
	"dopt/internal/host/memory"
	"dopt/internal/kkt"
	"dopt/internal/model"
)

// Scope says what the caller reads and what it can move. A kink matters only if it lies
// between the two. A JVP shows that its direction reaches one, and a VJP that its seed
// does, so one solve of the other kind, for a generic vector, settles it.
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
	probe, err := r.adjoint(scope.Outputs, d.moves(), &arena, env)
	if probe.Warnings&reachesKink == 0 {
		l.Warnings &^= diagnose.Kink
	}
	return err
}

// narrow returns the warnings without that of a kink, unless a JVP along the scope's
// parameters has one of these warnings.
func (r *Reduced) narrow(warnings, evidence diagnose.Warnings, scope *Scope, env kkt.Env) (diagnose.Warnings, error) {
	if warnings&diagnose.Kink == 0 || !scope.hasParameters() {
		return warnings, nil
	}
	var arena memory.Arena
	defer arena.Release()
	probe, err := r.along(&scope.Parameters, &arena, env)
	if err == nil {
		err = r.solve(&probe, nil, &arena, env)
	}
	if probe.Warnings&evidence == 0 {
		warnings &^= diagnose.Kink
	}
	return warnings, err
}
