package derivative

import (
	"errors"
	"math"

	"gonum.org/v1/gonum/floats"

	"dopt/internal/host/memory"
	"dopt/internal/kkt"
	"dopt/internal/model"
	"dopt/internal/tolerance"
)

// A seed u and a direction d can both cross a kink and still agree on all its sides: an
// auxiliary variable may be free to follow, or a curved cone may hold the same direction as
// a redundant bound. The inverse J of the reduced system is monotone in D, so every side's J
// lies between that with all weakly active directions pinned and that with all of them free.
// With Δ for the difference of those two, no side changes ⟨u, Jd⟩ by more than √(uᵀΔu·dᵀΔd).

// The extreme sides, as steps from v into the cones.
const allPinned, allFree = 0, 1

// extreme is the reduced system on one of them. It is nil if that could not be had.
type extreme struct {
	system *kkt.System
	tried  bool
}

// crossesIfPinned is crosses on the side where the weakly active directions are pinned. One
// that depends on the active constraints moves under no seed while it is free. That is the
// case at a vertex of the set of multipliers, which the simplex method returns.
func (r *Reduced) crossesIfPinned(l *linear, env kkt.Env) (bool, error) {
	if r.weak.Empty() {
		return false, nil
	}
	system, err := r.extremeSide(allPinned, env)
	if system == nil || system == r.System {
		return false, err
	}
	var arena memory.Arena
	defer arena.Release()
	change := model.Point{X: arena.Get(r.N), Y: arena.Get(r.M), S: arena.Get(r.M)}
	if _, err := system.Solve(change.X, change.Y, l.Dual, l.Primal, env); err != nil {
		return false, err
	}
	r.SlackChange(change.S, change.X, l.Primal, env)
	return r.crosses(change), nil
}

// kinkEffect bounds how much the side of a kink changes an answer, relative to the entries of it
// that a generic vector of the other kind reads. It is infinite if some side has no answer.
func (r *Reduced) kinkEffect(l, generic *linear, env kkt.Env) (float64, error) {
	var sides [2]*kkt.System
	for _, side := range [2]int{allPinned, allFree} {
		system, err := r.extremeSide(side, env)
		if system == nil {
			return math.Inf(1), err
		}
		sides[side] = system
	}
	first, err := r.spread(sides, l, env)
	if err != nil || math.IsInf(first, 1) {
		return first, err
	}
	second, err := r.spread(sides, generic, env)
	size := tolerance.ZeroDerivative * r.gross(l.Forcing) * r.gross(generic.Forcing) / r.Cost
	for _, half := range [2][2][]float64{{generic.Dual, l.answer.X}, {generic.Primal, l.answer.Y}} {
		for i, weight := range half[0] {
			size = max(size, math.Abs(weight*half[1][i]))
		}
	}
	return math.Sqrt(first) * math.Sqrt(second) / size, err
}

// spread returns uᵀΔu for a right-hand side u, with its rounding.
func (r *Reduced) spread(sides [2]*kkt.System, u *linear, env kkt.Env) (float64, error) {
	var arena memory.Arena
	defer arena.Release()
	dx, dy := arena.Get(r.N), arena.Get(r.M)
	var values [2]float64
	rounding := 0.0
	for k, system := range sides {
		out, err := system.Solve(dx, dy, u.Dual, u.Primal, env)
		if err != nil || out.Inconsistent > r.noise() {
			return math.Inf(1), err
		}
		values[k] = floats.Dot(u.Dual, dx) + floats.Dot(u.Primal, dy)
		rounding += tolerance.Rounding * math.Abs(values[k])
	}
	return math.Abs(values[0]-values[1]) + rounding, nil
}

func (r *Reduced) extremeSide(side int, env kkt.Env) (*kkt.System, error) {
	r.factoring.Lock()
	defer r.factoring.Unlock()
	e := &r.sides[side]
	if e.tried {
		return e.system, nil
	}
	var arena memory.Arena
	defer arena.Release()
	step := arena.Zeros(r.M)
	if r.weak.StepAcross(step, r.Inward(&arena), r.At.V, r.Groups) {
		var err error
		e.system, err = r.systemAt(r.At.X, floats.AddScaledTo(step, r.At.V, float64(2*side-1), step), env)
		if errors.Is(err, kkt.ErrCancelled) {
			return nil, err
		}
	}
	e.tried = true
	return e.system, nil
}

// systemAt returns the reduced system at another point, which is the solution's own if the
// geometry is the same there.
func (r *Reduced) systemAt(x, v []float64, env kkt.Env) (*kkt.System, error) {
	there := r.Project(x, v, r.At.Split.Smoothing, env)
	defer there.Release()
	if there.Split.Same(r.At.Split) {
		return r.System, nil
	}
	return model.Factor(r.Model(there.Split, r.Quality.Uncertainty()), env)
}
