package derivative

import (
	"errors"
	"math"
	"math/rand/v2"

	"gonum.org/v1/gonum/floats"

	"dopt/internal/diagnose"
	"dopt/internal/host/memory"
	"dopt/internal/kkt"
	"dopt/internal/model"
	"dopt/internal/tolerance"
	"dopt/internal/verdict"
)

// A derivative has two errors: that of the linear solve, and that of the point, which shifts the system.
// A bound on both costs nothing, and clears most derivatives. For the others both are measured, on the
// entries that the caller reads: the first by the verdict on the solve, and the second by solving again
// at the point that the verdict's correction leads to.

// reading says which entries of an answer count.
type reading struct {
	scope *Scope
	// outputs says that the answer is a JVP's. x and y say which of its halves are read.
	outputs, x, y bool
	// matrices says that the derivative is in A or P, so that x and y themselves are factors of it.
	matrices bool
}

// estimate sets a solve's Error, and warns if that is large.
func (r *Reduced) estimate(l *linear, read reading, env kkt.Env) (err error) {
	out := &l.outcome
	if out.Size == 0 {
		l.Error = 0
		return nil
	}
	doubtful := (r.pointError+r.RowError)*max(1, out.Amplification) > tolerance.DoubtfulError
	l.Error = out.Error + r.pointError
	if doubtful || l.sample.X != nil {
		if l.Error, err = r.measure(l, read, doubtful, env); err != nil {
			return err
		}
	}
	distance, err := r.distance(l, read, env)
	if err != nil {
		return err
	}
	dropped, err := r.droppedPart(l, read, env)
	l.Error += distance + dropped + l.sideEffect
	if !(l.Error <= tolerance.Inaccurate) {
		l.Warnings |= diagnose.Inaccurate
	}
	return err
}

// droppedPart estimates what is missing from an answer, where the solve has dropped directions that may not
// be null. That counts only as far as the entries that are read lie along those directions too.
func (r *Reduced) droppedPart(l *linear, read reading, env kkt.Env) (float64, error) {
	eigenvalue := r.System.Dropped
	if l.outcome.Filtered {
		eigenvalue = tolerance.Negligible
	}
	if eigenvalue == 0 {
		return 0, nil
	}
	part := l.outcome.Inconsistent / max(1, l.outcome.Amplification)
	if part/eigenvalue <= tolerance.DoubtfulError {
		return part / eigenvalue, nil
	}
	var arena memory.Arena
	defer arena.Release()
	generic, err := r.generic(read, &arena, env)
	if err != nil {
		return 0, err
	}
	out, err := r.System.Solve(arena.Get(r.N), arena.Get(r.M), generic.Dual, generic.Primal, env)
	return min(1, part/eigenvalue, part*out.Inconsistent/min(tolerance.Rounding, eigenvalue*eigenvalue)), err
}

// roughPointError estimates the relative error that the point puts in a derivative. Flat
// cones pass it on only through x and y themselves. A curved one passes on the error in v,
// relative to its own s and y.
func (r *Reduced) roughPointError() float64 {
	least := math.Inf(1)
	for _, group := range r.Groups {
		lo, hi := group[0], group[1]
		if s, y := model.Largest(r.At.S[lo:hi]), model.Largest(r.At.Y[lo:hi]); s > 0 && y > 0 {
			least = min(least, 1, s*r.Row[lo], y*r.Cost/r.Row[lo])
		}
	}
	if r.Smoothing > 0 {
		least = min(least, 1)
	}
	moved := max(r.Quality.Uncertainty(), tolerance.Rounding) * max(1, r.System.TypicalGain())
	if r.Verdict.Judged() {
		moved = max(r.Verdict.Step, tolerance.Rounding*r.System.TypicalGain())
	}
	return max(r.Quality.KKT(), tolerance.Rounding, moved/least)
}

// distance estimates the relative error that x and y put in a derivative by themselves. They are factors
// of one in A or P, and at a kink they decide the side.
func (r *Reduced) distance(l *linear, read reading, env kkt.Env) (float64, error) {
	if r.Polished && r.Verdict.Judged() {
		return max(r.Verdict.Error, min(r.Verdict.Step, 1)), nil
	}
	bound := max(r.Quality.KKT(), tolerance.Rounding) * r.System.TypicalGain()
	matters := read.matrices || r.Rough() || l.Warnings&reachesKink != 0
	if !matters || bound <= tolerance.DoubtfulError && !r.partsDiffer {
		return min(bound, tolerance.DoubtfulError), nil
	}
	near, err := r.neighbour(env)
	if err != nil {
		return 0, err
	}
	return near.distance, nil
}

// measure returns the errors of the solve and of the geometry, relative to the entries that are read. The
// second is sampled only if it is doubtful.
func (r *Reduced) measure(l *linear, read reading, doubtful bool, env kkt.Env) (float64, error) {
	var arena memory.Arena
	defer arena.Release()
	weights, err := r.weights(read, &arena, env)
	if err != nil {
		return 0, err
	}
	natural := r.gross(l.Forcing) * (floats.Dot(weights.X, r.Col) + floats.Dot(weights.Y, r.Row)/r.Cost)
	size := max(weighed(weights, l.answer), tolerance.ZeroDerivative*natural)
	if size == 0 {
		return 0, nil
	}
	sample := l.outcome.Error
	if l.sample.X != nil {
		sample = weighed(weights, l.sample) / size
	}
	if !doubtful {
		return tolerance.SampleMargin*sample + r.pointError, nil
	}
	near, err := r.neighbour(env)
	if err != nil {
		return 0, err
	}
	// At a kink the neighbour may lie on another side, which is no error.
	if l.Warnings&reachesKink == 0 && near.system != r.System {
		if near.system == nil {
			return 1, nil
		}
		change := model.Point{X: arena.Get(r.N), Y: arena.Get(r.M)}
		if _, err := near.system.Solve(change.X, change.Y, l.Dual, l.Primal, env); err != nil {
			return 0, err
		}
		floats.Sub(change.X, l.answer.X)
		floats.Sub(change.Y, l.answer.Y)
		sample += weighed(weights, change) / size
	}
	return tolerance.SampleMargin*sample + tolerance.Rounding, nil
}

// generic returns the right-hand side that reads an answer as the caller does: the scope's, or
// else one in which all entries of the scaled problem count alike.
func (r *Reduced) generic(read reading, arena *memory.Arena, env kkt.Env) (model.Forcing, error) {
	var l linear
	var err error
	switch {
	case read.outputs && read.scope.hasOutputs():
		l, err = r.seeded(read.scope.Outputs, arena, env)
	case !read.outputs && read.scope.hasParameters():
		l, err = r.along(&read.scope.Parameters, arena, env)
	default:
		random := rand.NewPCG(9, 10)
		sign := func() float64 { return float64(random.Uint64()&2) - 1 }
		l.Dual, l.Primal = arena.Zeros(r.N), arena.Zeros(r.M)
		for j := 0; j < r.N && (read.x || !read.y); j++ {
			l.Dual[j] = sign() / r.Col[j]
		}
		for i := 0; i < r.M && (read.y || !read.x); i++ {
			l.Primal[i] = sign() * r.Cost / r.Row[i]
		}
	}
	return l.Forcing, err
}

// weights returns how much each entry of an answer counts.
func (r *Reduced) weights(read reading, arena *memory.Arena, env kkt.Env) (model.Point, error) {
	generic, err := r.generic(read, arena, env)
	return model.Point{X: model.Magnitudes(generic.Dual, generic.Dual), Y: model.Magnitudes(generic.Primal, generic.Primal)}, err
}

func weighed(weights, change model.Point) (sum float64) {
	for j, weight := range weights.X {
		sum += weight * math.Abs(change.X[j])
	}
	for i, weight := range weights.Y {
		sum += weight * math.Abs(change.Y[i])
	}
	return sum
}

// neighbour is the solution after the verdict's correction, and after the move that rounding could make.
type neighbour struct {
	// system is the reduced system there. It is the solution's own if the step changes
	// nothing, and nil if there is none.
	system *kkt.System
	// distance is the relative length of the correction in x and y.
	distance float64
}

func (r *Reduced) neighbour(env kkt.Env) (*neighbour, error) {
	r.factoring.Lock()
	defer r.factoring.Unlock()
	if r.near != nil {
		return r.near, nil
	}
	if err := r.judge(env); err != nil {
		return nil, err
	}
	var arena memory.Arena
	defer arena.Release()
	by, v := r.Verdict.Correction, arena.Get(r.M)
	near := &neighbour{distance: model.Largest(floats.DivTo(v, by.Y, r.Row))}
	near.distance /= max(1/r.Cost, model.Largest(floats.DivTo(v, r.At.Y, r.Row)))
	near.distance = min(1, max(near.distance, model.Largest(floats.DivTo(arena.Get(r.N), by.X, r.Col))))
	r.PackChange(v, r.At, by)
	if !model.Flat(r.At.Split) && r.Verdict.Step <= tolerance.DoubtfulError {
		move, err := verdict.Uncertainty(&r.Solution, 2*tolerance.Rounding, false, 0, &arena, env)
		if err != nil {
			return nil, err
		}
		dv := arena.Get(r.M)
		r.PackChange(dv, r.At, move)
		floats.Add(v, dv)
	}
	floats.Add(v, r.At.V)
	if model.Largest(v) < tolerance.SafeToSquare {
		var err error
		if near.system, err = r.systemAt(r.At.X, v, env); errors.Is(err, kkt.ErrCancelled) {
			return nil, err
		}
	}
	r.near = near
	return near, nil
}
