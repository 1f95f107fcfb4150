package batch

import (
	"reflect"
	"testing"

	"dopt/cones"
	"dopt/internal/linalg/matrix"
	"dopt/internal/model"
)

// The first input is A[2, 0], the second is b[0], and the third is c. All else is constant.
func TestPrecisionFollowsEachInputThroughTheMaps(t *testing.T) {
	for place, a := range map[int]matrix.Input{
		4: {Layout: matrix.RowMajor},
		2: {Layout: matrix.ColMajor},
		0: {Layout: matrix.CSC, ColPtr: []int{0, 3, 6}, RowIdx: []int32{2, 1, 0, 0, 1, 2}},
	} {
		a.Rows, a.Cols, a.Values = 3, 2, make([]float64, 6)
		toA := Map{Starts: []int64{0, 1, 2, 3, 4, 5, 6}, Columns: []int64{4, 4, 4, 4, 4, 4}, Weights: []float64{1, 1, 1, 1, 1, 1}}
		toA.Columns[place] = 0
		toB := Map{Starts: []int64{0, 1, 2, 2}, Columns: []int64{1, 4}, Weights: []float64{2, 1}}
		l, err := NewLayer(Program{
			Problem: model.Input{Names: model.ConicNames, A: a, HasA: true, B: make([]float64, 3), C: make([]float64, 2), Cones: []cones.Cone{cones.Nonnegative(3)}},
			Inputs:  []int{1, 1, 2}, Data: []Map{toA, toB, {Source: 2}, {Source: -1}, {Source: -1}},
		})
		if err != nil {
			t.Fatal(err)
		}
		for inputs, want := range map[[3]float64]model.Precision{
			{0, 0, 4e-3}:    {C: 4e-3},
			{6e-8, 4e-3, 0}: {A: 6e-8, B: 4e-3, Rows: []float64{4e-3, 0, 6e-8}},
			{0, 6e-8, 0}:    {B: 6e-8, Rows: []float64{6e-8, 0, 0}},
		} {
			if got := l.Precision(inputs[:]); !reflect.DeepEqual(got, want) {
				t.Errorf("layout %d: the inputs %v give %+v", a.Layout, inputs, got)
			}
		}
	}
}
