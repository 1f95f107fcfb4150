package simd

import (
	"math/rand/v2"
	"slices"
	"testing"
)

func TestAPanelIsItsRowsToTheBit(t *testing.T) {
	random := rand.New(rand.NewPCG(3, 4))
	draw := func(n int) []float64 {
		values := integers(random, n)
		for i := range values {
			values[i] *= random.Float64()
		}
		return values
	}
	for width := range 45 {
		for _, count := range []int{0, 1, 7} {
			stride := width + Lanes
			r, src, weights := RowsOf(draw(count*stride), stride, count), draw(Lanes*stride), draw((count+1)*stride)
			clear(weights[count/2*stride:][:Lanes])
			got := draw(len(src))
			want := slices.Clone(got)
			SubtractPanel(got, src, width, weights, r)
			subtractPanelByRows(want, src, width, weights, r)
			if !slices.Equal(got, want) {
				t.Fatalf("%d rows of %d: got %v, want %v", count, width, got, want)
			}
		}
	}
}

func TestTransposeWritesNothingElse(t *testing.T) {
	random := rand.New(rand.NewPCG(5, 6))
	for k := range 120 {
		width, count := k%10, k/10
		r, got := RowsOf(integers(random, count*(width+1)), width+1, count), integers(random, width*(count+2))
		want := slices.Clone(got)
		for at := range count * width {
			want[at%width*(count+2)+at/width] = r.row(at/width, width)[at%width]
		}
		Transpose(got, count+2, width, r)
		if !slices.Equal(got, want) {
			t.Fatalf("%d rows of %d: got %v, want %v", count, width, got, want)
		}
	}
}
