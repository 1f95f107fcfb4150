package nonlinear

import (
	"math"

	"gonum.org/v1/gonum/floats"

	"dopt/internal/tolerance"
)

// This file has the main phase: Newton steps on
//
//	minimize f(z) + μ·F(s)  subject to  c(z) = s
//
// for a falling μ. In a block, s and y = −μ·∇F(s) are both functions of v = s − y, so a step
// in v cannot leave the cone.

func (it *item) lastBarrier() float64 { return max(tolerance.LastBarrier, it.noise*it.noise) }

func (it *item) violationAtTrial() float64 { return floats.Distance(it.Constraints, it.slack, 1) }

// barrierObjective returns the barrier problem's objective at the trial.
func (it *item) barrierObjective() float64 {
	barrier := it.barrier
	for _, i := range it.inequalities {
		barrier -= math.Log(it.slack[i])
	}
	return it.Objective + it.mu*barrier
}

// residualsAtTrial returns the largest residuals of stationarity and of feasibility, less what rounding explains.
func (it *item) residualsAtTrial() (dual, primal float64) {
	z, y := it.trial.z, it.trial.y
	dualTerms, primalTerms := it.arena.Zeros(it.n), it.arena.Zeros(it.m)
	for j := range it.n {
		for k := it.jacobian.Ptr[j]; k < it.jacobian.Ptr[j+1]; k++ {
			i := it.jacobian.Idx[k]
			dualTerms[j] += math.Abs(it.Jacobian[k] * y[i])
			primalTerms[i] += math.Abs(it.Jacobian[k] * z[j])
		}
		for k := it.hessian.Ptr[j]; k < it.hessian.Ptr[j+1]; k++ {
			i := it.hessian.Idx[k]
			dualTerms[j] += math.Abs(it.Hessian[k] * z[i])
			dualTerms[i] += math.Abs(it.Hessian[k] * z[j])
		}
	}
	dualScale := it.dualScale()
	for j, g := range it.Gradient {
		dual = max(dual, (math.Abs(g)-it.noise*dualTerms[j])/dualScale)
	}
	for i, c := range it.Constraints {
		primal = max(primal, math.Abs(c-it.slack[i])-it.noise*(primalTerms[i]+math.Abs(c)))
	}
	return dual, primal
}

// dualScale is 1 unless the multipliers are large, as they grow where the active constraints are dependent.
func (it *item) dualScale() float64 {
	return max(1, floats.Norm(it.trial.y, 1)/float64(max(it.m, 1))/tolerance.MostSlope)
}

// centralityAtTrial returns the largest residual of complementarity.
func (it *item) centralityAtTrial() (worst float64) {
	for _, i := range it.inequalities {
		worst = max(worst, math.Abs(it.slack[i]*it.trial.y[i]-it.mu))
	}
	return worst / it.dualScale()
}

// iterate takes the next step from the iterate, which is the trial and has been evaluated.
func (it *item) iterate() {
	stationary := max(tolerance.Stationary, it.noise)
	nearly := stationary * (tolerance.NearlyStationary / tolerance.Stationary)
	dual, primal := it.residualsAtTrial()
	failure := max(dual, primal, it.centralityAtTrial())
	it.violation = it.violationAtTrial()
	it.show("error %.1e  barrier %.1e  step %.1e", failure, it.mu, it.length)
	if it.isScaleStale() {
		if !it.isOutOfIterations() {
			it.beginAgain()
		}
		return
	}
	for it.mu > it.lastBarrier() && failure <= max(it.mu, stationary) {
		it.lowerBarrier()
		if len(it.blocks) > 0 {
			dual, primal = it.residualsAtTrial()
		}
		failure = max(dual, primal, it.centralityAtTrial())
	}
	if it.lingered++; max(failure, it.mu) > nearly {
		it.lingered = 0
	}
	if it.Objective < -tolerance.Divergence || largest(it.at.z) > tolerance.Divergence {
		it.diverge()
		return
	}

	it.assemble(false)
	if !it.dampedStep() || primal > nearly && it.isInConflict() {
		it.enterRestoration()
		return
	}
	// Without a shift the step measures the error. With one, only the residuals do.
	isLast := it.mu == it.lastBarrier() && failure <= stationary
	if it.system.shift == 0 {
		isLast = it.mu == it.lastBarrier() && failure <= nearly && it.relativeStep() <= max(tolerance.LastStep, it.noise)
	}
	switch {
	case !isLast && it.lingered <= tolerance.Lingering:
		if !it.isOutOfIterations() {
			it.search()
		}
	case it.system.shift > 0 && !it.isMinimum:
		if !it.isOutOfIterations() {
			it.escape()
		}
	case isLast && it.system.shift == 0:
		it.locate(it.longestLengths())
		it.accept()
		it.finish(Solved)
	default:
		it.finish(Solved)
	}
}

// dampedStep sets the step, and reports whether there is one. Where the model is too flat to
// bound the step, more shift does. A model that is not convex is trusted less far, since its
// step is as long as the shift happens to make it.
func (it *item) dampedStep() bool {
	if !it.convexify(0) {
		return false
	}
	it.newtonStep()
	reach := tolerance.LongestStep * unitOf(largest(it.at.z))
	if it.system.shift > 0 {
		reach = tolerance.LongestShiftedStep * unitOf(largest(it.at.z))
	}
	if largest(it.step.z) <= reach {
		return true
	}
	if !it.convexify(it.system.shift + largest(it.objectiveGradient())/reach) {
		return false
	}
	it.newtonStep()
	return true
}

// objectiveGradient returns ∇f at the iterate.
func (it *item) objectiveGradient() []float64 {
	gradient := it.arena.Clone(it.Gradient)
	it.addTransposed(gradient, 1, it.at.y)
	return gradient
}

// isInConflict reports whether even the whole step would leave most of the violation of the linearised constraints.
func (it *item) isInConflict() bool {
	linear, left := it.arena.Clone(it.Constraints), 0.0
	it.addProduct(linear, it.step.z)
	for i, node := range it.nodeOf {
		if node >= 0 {
			left += math.Abs(linear[i] - it.slack[i] - it.step.s[i])
		}
	}
	return left > tolerance.ConflictShare*it.violation
}

// diverge ends an item whose iterates run away, unless they are far from feasible.
func (it *item) diverge() {
	if it.violation <= math.Sqrt(it.noise)*unitOf(largest(it.at.z)) {
		it.finish(Unbounded)
	} else {
		it.enterRestoration()
	}
}

// lowerBarrier starts the next barrier problem.
func (it *item) lowerBarrier() {
	it.mu = min(tolerance.BarrierFactor*it.mu, math.Pow(it.mu, tolerance.BarrierPower))
	if it.mu < max(tolerance.Stationary, it.lastBarrier()) {
		it.mu = it.lastBarrier()
	}
	if len(it.blocks) > 0 {
		it.splitBlocks(it.trial.s, it.mu)
		floats.Sub(it.at.y, it.trial.y)
		it.addTransposed(it.Gradient, 1, it.at.y)
		copy(it.at.y, it.trial.y)
	}
}

func (it *item) relativeStep() (most float64) {
	for j, dz := range it.step.z {
		most = max(most, math.Abs(dz)/unitOf(it.at.z[j]))
	}
	return most
}

// newtonStep sets the step, with the violation and the merit at the iterate. The merit is the barrier
// problem's Lagrangian for the multipliers that the step leads to. The slope is its own or that of
// the barrier problem's objective, whichever promises less.
func (it *item) newtonStep() {
	rhs, residual, y := it.arena.Get(it.Program.system.N), it.arena.Get(it.m), it.at.y
	floats.ScaleTo(rhs[:it.n], -1, it.Gradient)
	floats.SubTo(residual, it.slack, it.Constraints)
	it.intoBlocks(rhs, residual)
	for _, i := range it.equalities {
		rhs[it.nodeOf[i]] = residual[i]
	}
	for _, i := range it.inequalities {
		rhs[it.nodeOf[i]] = it.mu/y[i] - it.Constraints[i]
	}
	solution := it.solve(rhs)
	dz, dy, ds := it.step.z, it.step.y, it.step.s
	copy(dz, solution)
	it.multipliersOf(dy, solution)

	clear(ds)
	it.addProduct(ds, dz)
	it.violation, it.merit = it.violationAtTrial(), it.barrierObjective()
	// The merit's term in the constraints' residuals vanishes at the end of a linear step.
	pull := floats.Dot(y, residual) + floats.Dot(dy, residual)
	it.merit += pull
	it.slope = floats.Dot(it.Gradient, dz) + floats.Dot(y, ds)
	for _, i := range it.equalities {
		ds[i] = 0
	}
	for _, i := range it.inequalities {
		// Of the two equations for ds, the one is taken in which nothing large cancels.
		s := it.slack[i]
		if ds[i] -= residual[i]; s < y[i] {
			ds[i] = (it.mu-s*dy[i])/y[i] - s
		}
		it.slope -= it.mu * ds[i] / s
	}
	for _, b := range it.blocks {
		for i := b.row; i < b.row+b.Dim(); i++ {
			it.slope -= y[i] * (ds[i] - residual[i])
			ds[i] -= residual[i] + dy[i]
		}
	}
	it.slope = max(it.slope, it.slope-pull)
}
