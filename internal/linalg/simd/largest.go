package simd

import "math"

// Largest returns the largest absolute value, or NaN if there is one. Without their signs,
// numbers are ordered as their bits are, and comparing those takes no branch.
func Largest(values []float64) float64 {
	var a, b, c, d uint64
	for ; len(values) >= 4; values = values[4:] {
		a, b = max(a, math.Float64bits(values[0])<<1), max(b, math.Float64bits(values[1])<<1)
		c, d = max(c, math.Float64bits(values[2])<<1), max(d, math.Float64bits(values[3])<<1)
	}
	for _, value := range values {
		a = max(a, math.Float64bits(value)<<1)
	}
	return math.Float64frombits(max(a, b, c, d) >> 1)
}
