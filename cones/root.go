package cones

// probe is what one evaluation of an increasing function tells about its root.
type probe struct {
	// below says that the function is negative here.
	below bool
	// step leads to the root, as far as a local model knows.
	step float64
	// last says that the step leaves an error at the level of rounding.
	last bool
}

const (
	// After modelSteps evaluations every other one bisects, so that maxSteps
	// narrow any bracket in use to rounding.
	modelSteps = 12
	maxSteps   = 140
)

// findRoot returns the root of an increasing function in [lo, hi], or the end
// beyond which it lies. Roots are often within rounding of an end, so a step
// past an end tries that end before it falls back on bisection.
func findRoot(lo, hi, x float64, at func(x float64) probe) float64 {
	var triedLo, triedHi bool
	for count := range maxSteps {
		p := at(x)
		if p.below {
			lo, triedLo = x, true
		} else {
			hi, triedHi = x, true
		}
		next := x + p.step
		switch {
		case p.last || lo == hi:
			return max(lo, min(next, hi))
		case next <= lo && !triedLo:
			x = lo
		case next >= hi && !triedHi:
			x = hi
		case lo < next && next < hi && (count < modelSteps || count%2 == 0):
			x = next
		default:
			x = (lo + hi) / 2
		}
	}
	return x
}
