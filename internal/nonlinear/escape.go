package nonlinear

import (
	"gonum.org/v1/gonum/floats"

	"dopt/internal/tolerance"
)

// escape leaves a stationary point that is no minimum, along the direction of least curvature.
func (it *item) escape() {
	direction, curvature := it.negativeCurvature(0)
	copy(it.step.z, direction)
	clear(it.step.y)
	clear(it.step.s)
	for _, i := range it.inequalities {
		it.step.s[i] = -it.system.diagonal[it.nodeOf[i]] * direction[it.nodeOf[i]]
	}
	it.merit, it.slope = it.lagrangian(), curvature
	it.length, _ = it.longestLengths()
	it.askEscape()
}

// lagrangian is the merit of an escape, since it alone shows the constraints' curvature.
func (it *item) lagrangian() float64 { return it.Objective - floats.Dot(it.at.y, it.Constraints) }

// escapeGain returns by how much the trial of an escape must lower the merit.
func (it *item) escapeGain() float64 {
	return -tolerance.CurvatureShare * it.slope * it.length * it.length / 2
}

func (it *item) askEscape() {
	if it.escapeGain() > it.noise*unitOf(it.merit) && !it.isTooShort() {
		it.locate(it.length, 0)
		it.ask(escaping, it.cost)
		return
	}
	it.isMinimum = true
	it.concludeAtIterate()
}

func (it *item) judgeEscape(finite bool) {
	if !finite || it.lagrangian() > it.merit-it.escapeGain() {
		it.length /= 2
		it.askEscape()
		return
	}
	it.locate(it.length, 0)
	it.accept()
	// A barrier that outweighs the gain could draw the iterates back.
	it.startWarm(min(tolerance.FirstBarrier, it.escapeGain()/float64(1+it.m-len(it.equalities))))
}
