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
)

// A derivative has two errors: that of the linear solve, and that of the point, which shifts
// the system. A rough estimate of both costs nothing, and clears most derivatives. For the
// others both are measured, on the entries that the caller reads: by one more step of
// refinement, and by solving again at the point that one more Newton step leads to.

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
	l.Error = max(out.Error, r.RowError) + r.pointError
	if l.Error*max(1, out.Amplification) > tolerance.DoubtfulError {
		l.Error, err = r.measure(l, read, env)
	} else {
		var distance float64
		distance, err = r.distance(read, env)
		l.Error += distance
	}
	if out.Filtered && err == nil {
		var dropped float64
		dropped, err = r.droppedPart(l, read, env)
		l.Error += dropped
	}
	l.Error += l.sideEffect
	if !(l.Error <= tolerance.Inaccurate) {
		l.Warnings |= diagnose.Inaccurate
	}
	return err
}

// droppedPart estimates what the filter has left out of an answer. That counts only as far as
// the entries that are read lie along the dropped directions too.
func (r *Reduced) droppedPart(l *linear, read reading, env kkt.Env) (float64, error) {
	part := l.outcome.Inconsistent / max(1, l.outcome.Amplification)
	if part/tolerance.DroppedEigenvalue <= tolerance.DoubtfulError {
		return part / tolerance.DroppedEigenvalue, nil
	}
	var arena memory.Arena
	defer arena.Release()
	generic, err := r.generic(read, &arena, env)
	if err != nil {
		return 0, err
	}
	out, err := r.System.Solve(generic.answer.X, generic.answer.Y, generic.r1, generic.r2, env)
	return min(1, part/tolerance.DroppedEigenvalue, part*out.Inconsistent/tolerance.Rounding), err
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
	flat := max(r.Quality.KKT(), tolerance.Rounding)
	return max(flat, max(r.Quality.Uncertainty(), tolerance.Rounding)*max(1, r.System.TypicalGain())/least)
}

// distanceMatters reports whether the error in x and y counts by itself. Otherwise the point
// counts only through the geometry.
func (r *Reduced) distanceMatters(read reading) bool { return read.matrices || !r.Sound() }

// distance estimates the relative error in x and y themselves. Nothing is known of it in the
// frame's units if the system has needed a scale of its own. It is measured only if it matters.
func (r *Reduced) distance(read reading, env kkt.Env) (float64, error) {
	rough := max(r.Quality.KKT(), tolerance.Rounding) * r.System.TypicalGain()
	if !r.distanceMatters(read) || rough <= tolerance.DoubtfulError && !r.System.Rescaled() {
		return min(rough, tolerance.DoubtfulError), nil
	}
	near, err := r.neighbour(env)
	if err != nil {
		return 0, err
	}
	return near.distance, nil
}

func (r *Reduced) measure(l *linear, read reading, env kkt.Env) (float64, error) {
	var arena memory.Arena
	defer arena.Release()
	weights, err := r.weights(read, &arena, env)
	if err != nil {
		return 0, err
	}
	natural := r.gross(l.r1, l.r2) * (floats.Dot(weights.X, r.Col) + floats.Dot(weights.Y, r.Row)/r.Cost)
	size := max(weighed(weights, l.answer), tolerance.ZeroDerivative*natural)
	if size == 0 {
		return 0, nil
	}
	change := model.Point{X: arena.Get(r.N), Y: arena.Get(r.M)}
	sample := l.outcome.Error
	// The solve's own error needs no sample if it is small even beside a derivative near zero.
	if sample*max(1, l.outcome.Amplification) > tolerance.DoubtfulError*tolerance.ZeroDerivative {
		r.System.Correction(change.X, change.Y, l.r1, l.r2, env)
		sample = weighed(weights, change) / size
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
		if _, err := near.system.Solve(change.X, change.Y, l.r1, l.r2, env); err != nil {
			return 0, err
		}
		floats.Sub(change.X, l.answer.X)
		floats.Sub(change.Y, l.answer.Y)
		sample += weighed(weights, change) / size
	}
	// The sample covers the geometry, except at a kink.
	distance := near.distance
	if !r.distanceMatters(read) && l.Warnings&reachesKink == 0 {
		distance = 0
	}
	return tolerance.SampleMargin*sample + distance + tolerance.Rounding, nil
}

// generic returns the right-hand side that reads an answer as the caller does: the scope's, or
// else one in which all entries of the scaled problem count alike.
func (r *Reduced) generic(read reading, arena *memory.Arena, env kkt.Env) (linear, error) {
	switch {
	case read.outputs && read.scope.hasOutputs():
		return r.seeded(read.scope.Outputs, arena, env)
	case !read.outputs && read.scope.hasParameters():
		return r.along(&read.scope.Parameters, arena, env)
	}
	generic, random := r.newLinear(arena), rand.NewPCG(9, 10)
	sign := func() float64 { return float64(random.Uint64()&2) - 1 }
	for j := 0; j < r.N && (read.x || !read.y); j++ {
		generic.r1[j] = sign() / r.Col[j]
	}
	for i := 0; i < r.M && (read.y || !read.x); i++ {
		generic.r2[i] = sign() * r.Cost / r.Row[i]
	}
	return generic, nil
}

// weights returns how much each entry of an answer counts.
func (r *Reduced) weights(read reading, arena *memory.Arena, env kkt.Env) (model.Point, error) {
	generic, err := r.generic(read, arena, env)
	for _, values := range [2][]float64{generic.r1, generic.r2} {
		for i, value := range values {
			values[i] = math.Abs(value)
		}
	}
	return model.Point{X: generic.r1, Y: generic.r2}, err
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

// neighbour is the solution after one more Newton step, for its residual and for rounding.
type neighbour struct {
	// system is the reduced system there. It is the solution's own if the step changes
	// nothing, and nil if there is none.
	system *kkt.System
	// distance is the relative length of the step in x and y, which enter the derivatives in A and P.
	distance float64
}

func (r *Reduced) neighbour(env kkt.Env) (*neighbour, error) {
	r.factoring.Lock()
	defer r.factoring.Unlock()
	if r.near != nil {
		return r.near, nil
	}
	var arena memory.Arena
	defer arena.Release()
	dx, dy, dv := arena.Get(r.N), arena.Get(r.M), arena.Get(r.M)
	if _, err := r.newtonStep(dx, dy, dv, 1, tolerance.PointNoise, env); err != nil {
		return nil, err
	}
	near := &neighbour{system: r.System, distance: model.Largest(floats.DivTo(dy, dy, r.Row))}
	near.distance /= max(1/r.Cost, model.Largest(floats.DivTo(dy, r.At.Y, r.Row)))
	near.distance = min(1, max(near.distance, model.Largest(floats.DivTo(arena.Get(r.N), dx, r.Col))))
	floats.Add(dx, r.At.X)
	floats.Add(dv, r.At.V)
	if !(model.Largest(dv) < tolerance.LargestScaled) {
		near.system, r.near = nil, near
		return near, nil
	}
	var err error
	near.system, err = r.systemAt(dx, dv, env)
	if errors.Is(err, kkt.ErrCancelled) {
		return nil, err
	}
	r.near = near
	return near, nil
}

// newtonStep sets the step for so many times the point's residual, plus a random change of
// each equation by a part of its size. It reports whether the system has such a step.
func (r *Reduced) newtonStep(dx, dy, dv []float64, times, noise float64, env kkt.Env) (bool, error) {
	var arena memory.Arena
	defer arena.Release()
	system, res, random := r.System, r.ResidualAt(r.At.Point, &arena, env), rand.NewPCG(7, 8)
	primalWeight, dualWeight := r.PrimalWeight, r.DualWeight
	if system.Rescaled() && !r.Fitted {
		primalWeight, dualWeight = r.OwnWeights(r.At, &arena)
	}
	for _, half := range [2][2][]float64{{res.Dual, dualWeight}, {res.Primal, primalWeight}} {
		for i, weight := range half[1] {
			half[0][i] = times*half[0][i] + noise*float64(int64(random.Uint64()))/(1<<62)/weight
		}
	}
	exists := true
	if system.WellConditioned() {
		system.Approximate(dx, dy, res.Dual, res.Primal, env) // one digit will do
	} else {
		out, err := system.Solve(dx, dy, res.Dual, res.Primal, env)
		if err != nil {
			return false, err
		}
		exists = out.Inconsistent*r.gross(res.Dual, res.Primal) <= times*tolerance.Solved
	}
	r.SlackChange(dv, dx, res.Primal, env)
	r.Pack(dv, dv, dy)
	return exists, nil
}
