package nonlinear

import (
	"math"

	"gonum.org/v1/gonum/floats"

	"dopt/internal/tolerance"
)

// This file has the restoration of feasibility, which takes over where the line search fails, as it does
// if the linearised constraints conflict. It takes damped Newton steps on half the squared
// distance of c(z) from the cones. With y = Π(c) − c, the derivatives of that are the Lagrangian's
// at the weight 0. The iterate holds c in the place of s, and the step holds J·dz.

func (it *item) enterRestoration() {
	if it.restorations++; it.restorations > tolerance.Restorations {
		it.finish(Stalled)
		return
	}
	it.funnel /= 2
	it.askAtIterate(restoring, 0)
	it.shift, it.length, it.target = 0, 0, 0
}

// restore takes the next step from the iterate, which has been evaluated.
func (it *item) restore() {
	copy(it.trial.z, it.at.z)
	copy(it.at.s, it.Constraints)
	it.project(it.Constraints)
	y := it.trial.y
	it.violation, it.merit = floats.Norm(y, 1), floats.Dot(y, y)/2
	if it.target == 0 {
		// Each restoration aims lower than the last, so that an infeasible problem cannot go round in circles.
		it.target = max(it.violation*math.Pow(tolerance.RestoredShare, float64(it.restorations)), tolerance.Stationary)
	}
	it.show("restoring feasibility  step %.1e", it.length)
	if it.violation <= it.target || it.isFeasibleButForRounding() {
		if it.length == 0 {
			it.freshStarts++
		}
		if it.freshStarts > tolerance.FreshStarts {
			it.finish(Stalled)
			return
		}
		it.iterations++
		it.askAtIterate(restarting, it.cost)
		return
	}
	if it.isOutOfIterations() {
		return
	}
	if largest(it.askedY) == 0 && it.length == 0 {
		it.ask(restoring, 0) // for the Hessian, now that the multipliers are known
		return
	}

	clear(it.Gradient)
	it.addTransposed(it.Gradient, -1, y)
	it.assemble(true)
	damping := 0.0
	for j, g := range it.Gradient {
		damping = max(damping, math.Abs(g)*unitOf(it.at.z[j])/tolerance.LongestStep)
	}
	if !it.convexify(damping) {
		it.finish(Stalled)
		return
	}
	rhs := it.arena.Zeros(it.Program.system.N)
	floats.ScaleTo(rhs[:it.n], -1, it.Gradient)
	direction, next := it.solve(rhs), restoringSearch
	it.slope = floats.Dot(it.Gradient, direction[:it.n])
	if -it.slope <= max(tolerance.Stationary, it.noise)*it.merit {
		asked := floats.MulTo(it.arena.Get(it.m), y, it.rowScale)
		switch {
		case floats.Distance(asked, it.askedY, 1) > tolerance.RestoredShare*floats.Norm(asked, 1):
			it.ask(restoring, 0) // the Hessian was evaluated for other multipliers
			return
		case it.system.shift == damping:
			it.finish(Infeasible)
			return
		}
		direction, it.slope = it.negativeCurvature(damping)
		next = restoringEscaping
	}
	copy(it.step.z, direction)
	clear(it.step.s)
	it.addProduct(it.step.s, it.step.z)
	it.length = it.boundedLength()
	it.askRestoration(next)
}

// isFeasibleButForRounding reports whether the rounding of its terms explains each row's violation.
func (it *item) isFeasibleButForRounding() bool {
	excess := it.arena.Get(it.m)
	for i, y := range it.trial.y {
		excess[i] = math.Abs(y) - it.noise
	}
	for j, z := range it.at.z {
		for k := it.jacobian.Ptr[j]; k < it.jacobian.Ptr[j+1]; k++ {
			excess[it.jacobian.Idx[k]] -= it.noise * math.Abs(it.Jacobian[k]*z)
		}
	}
	return it.m == 0 || floats.Max(excess) <= 0
}

// askRestoration has a trial evaluated, with the multipliers that the linearised constraints predict there.
func (it *item) askRestoration(next phase) {
	switch {
	case next == restoringEscaping && !(it.escapeGain() > it.noise*it.merit):
		it.finish(Infeasible)
	case it.isTooShort():
		it.finish(Stalled)
	default:
		floats.AddScaledTo(it.trial.z, it.at.z, it.length, it.step.z)
		it.project(floats.AddScaledTo(it.trial.s, it.at.s, it.length, it.step.s))
		it.ask(next, 0)
	}
}

func (it *item) judgeRestoration(finite bool) {
	gain := -tolerance.ArmijoShare * it.length * it.slope
	if it.phase == restoringEscaping {
		gain = it.escapeGain()
	}
	if finite {
		it.project(it.Constraints)
		if y := it.trial.y; floats.Dot(y, y)/2 <= it.merit-gain {
			copy(it.at.z, it.askedZ)
			it.iterations++
			it.restore()
			return
		}
	}
	it.length /= 2
	it.askRestoration(it.phase)
}
