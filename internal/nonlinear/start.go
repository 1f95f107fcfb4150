package nonlinear

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"dopt/internal/barrier"
	"dopt/internal/tolerance"
)

// begin takes the first evaluation, which has the weight 1 and the caller's multipliers.
func (it *item) begin() {
	isWarm := it.outcome == Warm
	copy(it.at.z, it.askedZ)
	it.addTransposed(it.Gradient, 1, it.askedY)
	it.chooseScales()
	if !it.scaleEvaluation() {
		it.outcome = Undefined
		return
	}
	floats.Scale(it.cost, it.Gradient)
	if !isWarm {
		it.startCold()
		return
	}
	for i, scale := range it.rowScale {
		if scale > 0 {
			it.at.y[i] = it.askedY[i] * it.cost / scale
		}
	}
	it.addTransposed(it.Gradient, -1, it.at.y)
	given := it.arena.Clone(it.at.y)
	it.startWarm(tolerance.FirstBarrier)
	// The multipliers have hardly changed, so this evaluation serves for the first step.
	floats.Sub(given, it.at.y)
	it.addTransposed(it.Gradient, 1, given)
	it.Hessian = floats.ScaleTo(it.arena.Get(len(it.Hessian)), it.cost, it.Hessian)
	it.resume(true)
}

// chooseScales brings each function's derivatives near 1. The rows of a block share one scale.
func (it *item) chooseScales() {
	// A gradient may be small by chance, so a function is scaled up only if it is small by another measure too.
	scaleOf := func(slope, other float64) float64 {
		switch size := max(slope, other); {
		case slope > tolerance.MostSlope:
			return tolerance.MostSlope / slope
		case size > 0 && size < tolerance.LeastSlope:
			return tolerance.LeastSlope / max(size, it.noise)
		}
		return 1
	}
	it.cost = scaleOf(largest(it.Gradient), largest(it.Hessian))
	slopes := it.rowSlopes()
	for i, slope := range slopes {
		it.rowScale[i] = scaleOf(slope, math.Abs(it.Constraints[i]))
	}
	for _, i := range it.inequalities {
		if math.IsInf(it.Constraints[i], 1) {
			it.rowScale[i] = 0
		}
	}
	for _, b := range it.blocks {
		end := b.row + b.Dim()
		scale := scaleOf(largest(slopes[b.row:end]), largest(it.Constraints[b.row:end]))
		for i := b.row; i < end; i++ {
			it.rowScale[i] = scale
		}
	}
}

// rowSlopes returns the largest derivative of each constraint.
func (it *item) rowSlopes() []float64 {
	slopes := it.arena.Zeros(it.m)
	for k, i := range it.jacobian.Idx {
		slopes[i] = max(slopes[i], math.Abs(it.Jacobian[k]))
	}
	return slopes
}

// isScaleStale reports whether a function that was scaled down has become so flat that its errors would not show.
func (it *item) isScaleStale() bool {
	if it.cost < tolerance.StaleSlope && max(largest(it.objectiveGradient()), largest(it.Hessian)) < tolerance.StaleSlope {
		return true
	}
	if !slices.ContainsFunc(it.rowScale, func(scale float64) bool { return scale > 0 && scale < tolerance.StaleSlope }) {
		return false
	}
	sizes := it.rowSlopes()
	for i, c := range it.Constraints {
		sizes[i] = max(sizes[i], math.Abs(c))
	}
	for _, b := range it.blocks {
		part := sizes[b.row : b.row+b.Dim()]
		floats.AddConst(largest(part), part)
	}
	for i, scale := range it.rowScale {
		if scale < tolerance.StaleSlope && sizes[i] < tolerance.StaleSlope {
			return true
		}
	}
	return false
}

// beginAgain makes the iterate a new start, with new scales.
func (it *item) beginAgain() {
	it.askAtIterate(centred, 1)
	it.outcome, it.funnel = Cold, 0
	it.iterations++
}

// startCold chooses slacks and multipliers for the iterate, where the gradient is the objective's.
func (it *item) startCold() {
	it.mu = tolerance.FirstBarrier
	clear(it.at.y)
	copy(it.at.s, it.Constraints)
	for _, i := range it.inequalities {
		it.at.s[i] = max(it.Constraints[i], tolerance.FirstSlack)
		it.at.y[i] = min(1, tolerance.FirstProduct/it.at.s[i])
	}
	it.centre()
}

// startWarm moves the iterate's slacks and multipliers to the central path, at a μ that suits its
// error and is at most limit. The gradient is the Lagrangian's.
func (it *item) startWarm(limit float64) {
	floats.SubTo(it.at.s, it.Constraints, it.at.y)
	it.project(it.at.s)
	distance := max(largest(it.Gradient), floats.Distance(it.slack, it.Constraints, math.Inf(1)))
	it.mu = max(min(limit, tolerance.WarmBarrier*distance*distance), it.lastBarrier())
	for _, i := range it.inequalities {
		it.at.s[i], it.at.y[i] = barrier.Split(it.at.s[i], it.mu)
	}
	it.centre()
}

// centre has the iterate evaluated with its new multipliers, and forgets the search so far.
func (it *item) centre() {
	for _, i := range it.equalities {
		it.at.s[i] = 0
	}
	clear(it.step.z)
	clear(it.step.y)
	clear(it.step.s)
	it.crawls = 0
	it.shift, it.lingered, it.length, it.isMinimum = 0, 0, 0, false
	it.locate(0, 0)
	copy(it.at.y, it.trial.y)
	it.ask(centred, it.cost)
}

// project splits v into the slacks, which are its projection onto the cones, less the trial's multipliers.
func (it *item) project(v []float64) {
	it.splitBlocks(v, 0)
	for _, i := range it.equalities {
		it.slack[i], it.trial.y[i] = 0, -v[i]
	}
	for _, i := range it.inequalities {
		it.slack[i], it.trial.y[i] = max(v[i], 0), max(-v[i], 0)
	}
}
