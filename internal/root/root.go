// Package root finds the root of an increasing function of one variable.
package root

import (
	"math"

	"dopt/internal/tolerance"
)

// Probe is what one evaluation of an increasing function tells about its root.
type Probe struct {
	// Below says that the function is negative here.
	Below bool
	// Step leads to the root, as far as a local model knows.
	Step float64
	// Last says that the step leaves an error at the level of rounding.
	Last bool
}

// After ModelSteps evaluations every other one bisects, so that MaxSteps narrow any
// bracket in use to rounding.
const (
	ModelSteps = 12
	MaxSteps   = 140
)

// Find returns the root of an increasing function in [lo, hi], or the end
// beyond which it lies. Roots are often within rounding of an end, so a step
// past an end tries that end before it falls back on bisection.
func Find(lo, hi, x float64, at func(x float64) Probe) float64 {
	var triedLo, triedHi bool
	for count := range MaxSteps {
		p := at(x)
		if p.Below {
			lo, triedLo = x, true
		} else {
			hi, triedHi = x, true
		}
		next := x + p.Step
		switch {
		case p.Last || lo == hi:
			return max(lo, min(next, hi))
		case next <= lo && !triedLo:
			x = lo
		case next >= hi && !triedHi:
			x = hi
		case lo < next && next < hi && (count < ModelSteps || count%2 == 0):
			x = next
		default:
			x = (lo + hi) / 2
		}
	}
	return x
}

// Newton returns the probe of Newton's method for a function's value and slope.
func Newton(value, slope float64) Probe {
	step := -value / slope
	return Probe{Below: value < 0, Step: step, Last: math.Abs(step) < tolerance.LastNewtonStep}
}

// Relative is Newton for a search in log t of a function that is like t, or like −1/t, far
// from its root. The slope is that in log t.
func Relative(value, slope float64) Probe {
	probe := Newton(value, slope)
	// Newton's step in t or in 1/t, whichever goes further, is exact for one of the two.
	if size := math.Abs(probe.Step); size < 1 {
		probe.Step = math.Copysign(math.Log1p(-size), probe.Step)
	} else {
		probe.Step = math.Copysign(max(math.Log1p(size), 2), probe.Step)
	}
	return probe
}
