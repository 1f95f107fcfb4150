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
func (r *Reduced) narrowJVP(info Info, d *Direction, scope *Scope, env kkt.Env) (Info, error) {
	if info.Warnings&diagnose.Kink == 0 || !scope.hasOutputs() {
		return info, nil
	}
	gc, gb := memory.Get(r.N), memory.Get(r.M)
	defer memory.Put(gc, gb)
	probe, err := r.adjoint(gc, gb, scope.Outputs, d.moves(), env)
	if probe.Warnings&reachesKink == 0 {
		info.Warnings &^= diagnose.Kink
	}
	return info, err
}

// narrowVJP drops the warning of a kink that no parameter reaches.
func (r *Reduced) narrowVJP(info Info, scope *Scope, env kkt.Env) (Info, error) {
	if info.Warnings&diagnose.Kink == 0 || !scope.hasParameters() {
		return info, nil
	}
	probe, err := r.jvp(model.Point{}, &scope.Parameters, env)
	if probe.Warnings&reachesKink == 0 {
		info.Warnings &^= diagnose.Kink
	}
	return info, err
}

// narrowValueGradient does the same for the optimal value, which has a kink along a
// direction exactly when the solution has no derivative there.
func (r *Reduced) narrowValueGradient(warnings diagnose.Warnings, scope *Scope, env kkt.Env) (diagnose.Warnings, error) {
	if warnings == 0 || !scope.hasParameters() {
		return warnings, nil
	}
	probe, err := r.jvp(model.Point{}, &scope.Parameters, env)
	return probe.Warnings & diagnose.NoDerivative, err
}
