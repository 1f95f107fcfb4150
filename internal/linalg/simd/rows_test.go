package simd

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"
)

// Small integers make every sum exact, so the kernels and their twins must agree to the bit.
func integers(random *rand.Rand, n int) []float64 {
	values := make([]float64, n)
	for i := range values {
		values[i] = float64(random.IntN(9) - 4)
	}
	return values
}

func TestKernelsOnRowsAndTheirTwins(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for width := range 150 {
		for _, count := range []int{0, 1, 3, 4, 9} {
			r := RowsOf(integers(random, count*(width+3)), width+3, count)
			x, weights := integers(random, width), integers(random, 2*count)
			added, sums, sizes, squares := slices.Clone(x), make([]float64, width), make([]float64, width), make([]float64, width)
			dots, dotSizes := make([]float64, count), make([]float64, count)
			for q := range count {
				for i, value := range r.row(q, width) {
					added[i] -= 2 * weights[2*q] * value
					sums[i] += weights[q] * value
					sizes[i] += math.Abs(weights[q] * value)
					squares[i] += value * value
					dots[q] += x[i] * value
					dotSizes[q] += math.Abs(x[i] * value)
				}
			}
			expect := func(name string, run func(first, second []float64), wanted ...[]float64) {
				size := len(wanted[0])
				got := [][]float64{slices.Repeat([]float64{7}, size+1), slices.Repeat([]float64{7}, size+1)}
				run(got[0][:size], got[1][:size])
				for k, want := range wanted {
					if !slices.Equal(got[k][:size], want) || got[k][size] != 7 {
						t.Fatalf("%s on %d rows of %d: got %v, want %v and then 7", name, count, width, got[k], want)
					}
				}
			}
			expect("AddRows", func(dst, _ []float64) { AddRows(dst, x, -2, weights, 2, r) }, added)
			expect("plain AddRows", func(dst, _ []float64) { addRowsPlain(dst, x, -2, weights, 2, r) }, added)
			expect("SumRows", func(a, b []float64) { SumRows(a, b, weights, r) }, sums, sizes)
			expect("plain SumRows", func(a, b []float64) { sumRowsPlain(a, b, weights, r) }, sums, sizes)
			expect("SquareRows", func(dst, _ []float64) { SquareRows(dst, r) }, squares)
			expect("plain SquareRows", func(dst, _ []float64) { squareRowsPlain(dst, r) }, squares)
			expect("DotRows", func(a, b []float64) { DotRows(a, b, x, r) }, dots, dotSizes)
			expect("DotRows without sizes", func(a, _ []float64) { DotRows(a, nil, x, r) }, dots)
			expect("plain DotRows", func(a, b []float64) { dotRowsPlain(a, b, x, r) }, dots, dotSizes)
			expect("Scale", func(dst, _ []float64) { Combine(dst, 0.5, x, 0, x); Scale(dst, 2) }, x)
		}
	}
}

func TestARowWithoutWeightIsNotRead(t *testing.T) {
	for width := 1; width < 100; width++ {
		values := slices.Concat(slices.Repeat([]float64{math.NaN()}, 2*width), slices.Repeat([]float64{3}, width))
		dst := make([]float64, width)
		AddRows(dst, dst, 2, []float64{0, math.Copysign(0, -1), 1}, 1, RowsOf(values, width, 3))
		if !slices.Equal(dst, slices.Repeat([]float64{6}, width)) {
			t.Fatalf("rows of %d gave %v, want sixes", width, dst)
		}
	}
}
