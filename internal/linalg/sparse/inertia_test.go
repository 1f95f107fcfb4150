package sparse

import (
	"testing"

	"dopt/internal/linalg/dense"
)

// The matrix 11ᵀ − shift·I of order n has the eigenvalue n − shift once, and −shift otherwise.
func TestPivotsOfFreeSignGiveTheInertia(t *testing.T) {
	for _, n := range []int{3, 80} {
		pattern := Pattern{N: n, Ptr: []int{0}}
		var ones []float64
		for j := range n {
			for i := range j {
				pattern.Idx, ones = append(pattern.Idx, int32(i)), append(ones, 1)
			}
			pattern.Ptr = append(pattern.Ptr, len(ones))
		}
		symbolic, err := Analyse(pattern, nil, nil)
		if err != nil {
			t.Fatal(err)
		}
		for shift, want := range map[float64]int{-0.5: n, 1.5: 1, 100.5: 0} {
			diagonal := make([]float64, n)
			for j := range diagonal {
				diagonal[j] = 1 - shift
			}
			var f Factor
			if err := f.Compute(symbolic, Numbers{Diagonal: diagonal, Values: ones}, dense.Current(), 1, nil); err != nil {
				t.Fatal(err)
			}
			if replaced, _ := f.Replaced(); replaced != 0 || f.Positives() != want {
				t.Errorf("order %d, shift %g: %d positive pivots and %d replaced, want %d and 0", n, shift, f.Positives(), replaced, want)
			}
		}
	}
}
