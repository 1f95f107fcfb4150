package activeset

import (
	"fmt"
	"math"

	"dopt/internal/linalg/matrix"
	"dopt/internal/linalg/simd"
	"dopt/internal/model"
	"dopt/internal/tolerance"
)

// Status is how a solve ended.
type Status int

// The statuses.
const (
	// Declined: the case is not clear, or a limit was reached. It is for the general path.
	Declined Status = iota
	// Solved: the solution and its multipliers are unique, and no constraint is weakly active.
	Solved
	// Infeasible: the workspace's y is a ray that seems to prove it, for the caller to check.
	Infeasible
)

// Limits are what a caller may ask of a solve.
type Limits struct {
	// Steps bounds the changes of the working set; 0 leaves the method's own bound.
	Steps int
	// Precision is the rounding of the data.
	Precision model.Precision
	// Stop is polled now and then, unless it is nil.
	Stop func() bool
}

// Outcome describes a solve.
type Outcome struct {
	Status Status
	Steps  int
	// Residual bounds what the verdict's last correction has left, relative to the smallest equation.
	Residual float64
}

// String is a line of progress.
func (o Outcome) String() string {
	ending := [...]string{Declined: "left to the general solver", Solved: "solved", Infeasible: "seems infeasible"}[o.Status]
	return fmt.Sprintf("active set: %s after %d steps", ending, o.Steps)
}

// Solve solves the problem with this b and c. If start is not nil, it is the y of a nearby
// problem, and the rows where that is positive are tried first.
func (w *Workspace) Solve(b, c, start []float64, limits *Limits) (out Outcome) {
	if !w.prepare() {
		return out
	}
	for j, cost := range c {
		w.side[j] = -cost
	}
	bounds := w.side[w.columns:][:w.m]
	w.infiniteBounds = false
	for i, bound := range b {
		if bound > matrix.Largest && !w.equality[i] {
			bound, w.infiniteBounds = math.Inf(1), true
		}
		bounds[i] = bound
	}
	copy(w.point, w.side)
	size := w.sweepForward(w.point)
	w.begin(start)
	out.Status, out.Steps = w.iterate(size, limits)
	if out.Status != Solved {
		return out
	}
	size += w.placeMultipliers(w.point)
	w.sweepBack(w.point)
	out.Status = Declined
	if size != 0 && !within(size, tolerance.SafeSize) || !w.inspect() || w.roundingDecides(&limits.Precision) {
		return out
	}
	out.Residual = max(w.refine(w.point, w.slack), tolerance.Rounding)
	if out.Residual <= tolerance.Negligible && w.strictlyComplementary(size, limits.Precision.Coarsest()) {
		w.holdBounds()
		out.Status = Solved
	}
	return out
}

// roundingDecides reports whether P may be singular, or the working set dependent, within the rounding of coarse data.
func (w *Workspace) roundingDecides(precision *model.Precision) bool {
	return precision.P+precision.A > 0 && tolerance.Roundings*(precision.P*w.conditionP+precision.A*math.Sqrt(w.condition)) > tolerance.Refusal
}

// holdBounds keeps the rounding of a quotient from taking x across an active bound.
func (w *Workspace) holdBounds() {
	for slot := len(w.equalities); slot < w.size; slot++ {
		if j, i := int(w.bounded[slot]), w.columns+int(w.members[slot]); j >= 0 {
			w.point[j] = model.WithinBound(w.data[j*w.width+i], w.side[i])
		}
	}
}

// begin moves to the minimum on the equalities and on what is dual feasible of the rows
// that start names.
func (w *Workspace) begin(start []float64) {
	copy(w.price, w.inverse)
	for _, i := range w.equalities {
		w.price[i] = 0
	}
	w.addActive(start, w.side[w.columns:])
	copy(w.state, w.point[w.columns:])
	clear(w.state[w.rows:])
	if w.size == 0 {
		return
	}
	w.coordinates(w.state)
	state := w.state[:w.rows+simd.Padded(w.size)]
	simd.AddRows(state, state, -1, w.along, 1, w.vectors(0, 0))
	y := w.state[w.rows:]
	for {
		slot, least := -1, 0.0
		for q := len(w.equalities); q < w.size; q++ {
			if pull := y[q] * w.units[w.columns+int(w.members[q])]; pull < least {
				slot, least = q, pull
			}
		}
		if slot < 0 {
			return
		}
		direction := w.isolate(slot)
		simd.AddScaled(w.state[:len(direction)], -y[slot]/direction[w.rows+slot], direction)
		w.remove(slot)
	}
}

// iterate adds the most violated row until none is left. Each step raises the dual
// objective, so no working set recurs; the bound on the steps is against rounding.
func (w *Workspace) iterate(size float64, limits *Limits) (status Status, steps int) {
	const stepsPerPoll = 64
	most := 20 + 10*w.slots + w.m
	if limits.Steps > 0 {
		most = min(most, limits.Steps)
	}
	for entering := -1; ; steps++ {
		if entering < 0 {
			entering = w.mostViolated(tolerance.WorkingSetNoise * size)
		}
		if entering < 0 {
			return Solved, steps
		}
		if steps == most || steps%stepsPerPoll == stepsPerPoll-1 && limits.Stop != nil && limits.Stop() {
			return Declined, steps
		}
		direction, independent := w.project(entering)
		length := math.Inf(1)
		if independent {
			length = -w.state[entering] / direction[entering]
		}
		blocking, length := w.ratioTest(direction, entering, length)
		if blocking < 0 && !independent {
			w.placeRay(direction)
			return Infeasible, steps
		}
		simd.AddScaled(w.state[:len(direction)], length, direction)
		size += length * w.units[w.columns+entering]
		if blocking < 0 {
			w.admit(entering, direction)
			entering = -1
		} else {
			w.isolate(blocking)
			w.remove(blocking)
		}
	}
}

// mostViolated returns the row from which the point is farthest, beyond margin, or −1.
func (w *Workspace) mostViolated(margin float64) int {
	row, worst := -1, -margin
	slack := w.state[:w.m]
	for i, price := range w.price[:w.m] {
		if distance := slack[i] * price; distance < worst {
			row, worst = i, distance
		}
	}
	return row
}

// ratioTest shortens a step to where the first multiplier of an inequality reaches zero,
// and returns that one's slot, or −1.
func (w *Workspace) ratioTest(direction []float64, entering int, length float64) (int, float64) {
	blocking, y, rates, norms := -1, w.state[w.rows:], direction[w.rows:], w.units[w.columns:]
	noise := tolerance.WorkingSetNoise * norms[entering]
	for slot := len(w.equalities); slot < w.size; slot++ {
		fall := -rates[slot]
		if y[slot] < length*fall && fall*norms[w.members[slot]] > noise {
			blocking, length = slot, max(y[slot], 0)/fall
		}
	}
	return blocking, length
}

// placeRay makes y the combination in which the entering row and the members cancel.
func (w *Workspace) placeRay(direction []float64) {
	y, norms := w.point[w.columns:], w.units[w.columns:]
	clear(y)
	noise := tolerance.WorkingSetNoise * norms[w.members[w.size]]
	for slot, i := range w.members[:w.size+1] {
		if weight := direction[w.rows+slot]; math.Abs(weight)*norms[i] > noise {
			y[i] = weight
		}
	}
}

// placeMultipliers writes the state's multipliers by row in z, and returns the sum of the
// lengths by which they move x.
func (w *Workspace) placeMultipliers(z []float64) (size float64) {
	y, norms := z[w.columns:], w.units[w.columns:]
	clear(y)
	for slot, i := range w.members[:w.size] {
		y[i] = w.state[w.rows+slot]
		size += math.Abs(y[i]) * norms[i]
	}
	return size
}

// strictlyComplementary reports whether x would have to move by a
// clear part of its terms for any inequality to change sides.
func (w *Workspace) strictlyComplementary(size, precision float64) bool {
	margin := tolerance.ClearMargin + tolerance.KinkNoise*w.condition + precision
	y, norms, terms := w.point[w.columns:], w.units[w.columns:], w.sums.Terms[w.columns:]
	reach := margin * size
	for slot, i := range w.members[:w.size] {
		w.slack[i] = 0
		// Letting go of a member moves x by y/√leverage.
		if slot >= len(w.equalities) && !(y[i] > reach*math.Sqrt(w.leverage[slot])) {
			return false
		}
	}
	for i, slack := range w.slack[:w.m] {
		if !(slack >= reach*norms[i]+margin*terms[i] && slack > 0) && y[i] == 0 && !w.equality[i] {
			return false
		}
	}
	return true
}

// Point returns the solution, in the workspace's own memory.
func (w *Workspace) Point() (x, y, s []float64) {
	return w.point[:w.n], w.point[w.columns:][:w.m], w.slack[:w.m]
}

// Value returns the objective at the solution, whose c is given again.
func (w *Workspace) Value(c []float64) (value float64) {
	if w.coupled {
		simd.DotRows(w.dots, nil, w.point[:w.columns], w.block(w.data, 0, w.n, 0))
	}
	for j, x := range w.point[:w.n] {
		px := w.diagonal[j] * x
		if w.coupled {
			px = w.dots[j]
		}
		value += x * (px/2 + c[j])
	}
	return value
}

// Restore factors the reduced system at the y that Solve found for these same A and P,
// so that nothing else need be kept for derivatives. It reports whether that worked.
func (w *Workspace) Restore(y []float64) bool {
	if !w.prepare() || !w.addActive(y, nil) {
		return false
	}
	return w.inspect()
}
