package nonlinear

import (
	"math"

	"gonum.org/v1/gonum/floats"

	"dopt/internal/tolerance"
)

// This file has the line search of the main phase. A funnel bounds the constraints' violation. Inside
// it, a step that promises descent must lower the merit, and any other is taken and narrows the funnel.
// So the violation may rise for a while, which carries the iterates past places where the linearised
// constraints nearly conflict. A filter takes ever shorter steps there.

// openFunnel sets the first width: more than the violation, and than what a small move of z would cause.
func (it *item) openFunnel() {
	sensitivity := 0.0
	for j, z := range it.at.z {
		for _, value := range it.Jacobian[it.jacobian.Ptr[j]:it.jacobian.Ptr[j+1]] {
			sensitivity += unitOf(z) * math.Abs(value)
		}
	}
	it.funnel = tolerance.FunnelRoom * max(1, it.violationAtTrial(), tolerance.FunnelMove*sensitivity)
}

// longestLengths returns those of the primal and the dual step that keep the inequalities strict.
func (it *item) longestLengths() (length, dualLength float64) {
	share := 1 - min(tolerance.BoundaryMargin, max(it.mu, it.noise))
	length, dualLength = it.boundedLength(), 1
	for _, i := range it.inequalities {
		if ds := it.step.s[i]; -length*ds > share*it.at.s[i] {
			length = -share * it.at.s[i] / ds
		}
		if dy := it.step.y[i]; -dualLength*dy > share*it.at.y[i] {
			dualLength = -share * it.at.y[i] / dy
		}
	}
	return length, dualLength
}

// boundedLength returns 1, or less for a step that is very long beside the iterate.
func (it *item) boundedLength() float64 {
	return min(1, tolerance.LongestStep*unitOf(largest(it.at.z))/largest(it.step.z))
}

// isTooShort reports whether a line search should give up.
func (it *item) isTooShort() bool {
	return !(it.length >= tolerance.ShortestStep || it.length*it.relativeStep() >= tolerance.ShortestStep)
}

// staysLinear reports whether the blocks are near their linearisation after a step of this length.
// They leave it where v passes a kink of the projection, which is about √μ wide.
func (it *item) staysLinear(length float64) bool {
	it.locate(length, 0)
	allowed := max(tolerance.KinkWidths*math.Sqrt(it.mu), tolerance.KinkShare*it.violation)
	for _, b := range it.blocks {
		for i := b.row; i < b.row+b.Dim(); i++ {
			if math.Abs(it.trial.y[i]-it.at.y[i]-length*it.step.y[i]) > allowed {
				return false
			}
		}
	}
	return true
}

// search starts the line search.
func (it *item) search() {
	it.length, it.dualLength = it.longestLengths()
	if len(it.blocks) > 0 && !it.staysLinear(it.length) {
		short := 0.0
		for range tolerance.KinkBisections {
			if middle := (short + it.length) / 2; it.staysLinear(middle) {
				short = middle
			} else {
				it.length = middle
			}
		}
	}
	it.halvings = 0
	it.askTrial()
}

func (it *item) askTrial() {
	isAtTheWall := it.halvings > tolerance.FunnelHalvings && it.violation > it.funnel/2
	switch {
	case !it.isTooShort() && !isAtTheWall && it.crawls < tolerance.Crawls:
		it.locate(it.length, it.dualLength)
		it.ask(searching, it.cost)
	case it.lingered > 0:
		// Only noise is left, so the iterate is as stationary as it can be.
		it.concludeAtIterate()
	default:
		it.enterRestoration()
	}
}

// concludeAtIterate has the iterate evaluated again, for a last look at its curvature.
func (it *item) concludeAtIterate() {
	it.lingered = tolerance.Lingering
	it.locate(0, 0)
	it.ask(centred, it.cost)
}

// judgeTrial takes the trial, or else halves the step.
func (it *item) judgeTrial(finite bool) {
	if finite && it.isAcceptable() {
		if it.crawls++; it.halvings < tolerance.CrawlingHalvings {
			it.crawls = max(it.crawls-2, 0)
		}
		it.accept()
		it.iterate()
		return
	}
	it.length /= 2
	it.halvings++
	it.askTrial()
}

func (it *item) isAcceptable() bool {
	it.locate(it.length, it.dualLength)
	// An inequality that is far from active needs no slack of its own, whose drift would count as violation.
	for _, i := range it.inequalities {
		if s, c := it.slack[i], it.Constraints[i]; s > it.trial.y[i] && c > s/2 {
			it.slack[i], it.trial.s[i] = c, c
		}
	}
	violation, promised := it.violationAtTrial(), -it.length*it.slope
	if violation > max(it.funnel, it.violation)+it.noise*floats.Norm(it.trial.z, 1) {
		return false
	}
	if promised <= it.violation*it.violation {
		it.funnel += tolerance.FunnelPull * (violation - it.funnel)
		return true
	}
	merit := it.barrierObjective()
	for i, c := range it.Constraints {
		merit -= (it.at.y[i] + it.step.y[i]) * (c - it.slack[i])
	}
	if it.halvings == 0 {
		merit -= it.noise * unitOf(it.merit) // near a solution, rounding hides what a Newton step gains
	}
	return merit < it.merit-tolerance.ArmijoShare*promised
}
