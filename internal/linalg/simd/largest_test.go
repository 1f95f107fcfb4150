package simd

import (
	"math"
	"slices"
	"testing"
)

func TestLargestFindsItsValueAtEveryPlace(t *testing.T) {
	for _, odd := range []float64{-3, 2.5, math.Inf(-1), math.NaN()} {
		for place := range 11 {
			values := slices.Repeat([]float64{-2}, 11)
			values[place] = odd
			got := Largest(values)
			if got != math.Abs(odd) && (!math.IsNaN(got) || !math.IsNaN(odd)) {
				t.Errorf("with %g at place %d, the largest is %g", odd, place, got)
			}
		}
	}
}
