package lockstep

import (
	"testing"

	"dopt/cones"
	"dopt/internal/kkt"
	"dopt/internal/linalg/matrix"
	"dopt/internal/linalg/recent"
	"dopt/internal/model"
)

// controlStructure is that of an MPC problem with bounded inputs.
func controlStructure(horizon, states, inputs int) *model.Structure {
	n, equalities := horizon*(states+inputs), horizon*states
	m := equalities + 2*horizon*inputs
	a, p := matrix.Input{Rows: m, Cols: n, Layout: matrix.CSC, ColPtr: []int{0}}, matrix.Input{Rows: n, Cols: n, Layout: matrix.CSC, ColPtr: []int{0}}
	add := func(first, count int) {
		for i := first; i < first+count; i++ {
			a.RowIdx = append(a.RowIdx, int32(i))
		}
	}
	for j := range n {
		if stage, k := j/(states+inputs), j%(states+inputs); k < inputs {
			add(stage*states, states)
			add(equalities+2*(stage*inputs+k), 2)
		} else {
			add(stage*states+k-inputs, 1)
			add((stage+1)*states, min(states, equalities-(stage+1)*states))
		}
		a.ColPtr, p.ColPtr, p.RowIdx = append(a.ColPtr, len(a.RowIdx)), append(p.ColPtr, j+1), append(p.RowIdx, int32(j))
	}
	a.Values, p.Values = make([]float64, len(a.RowIdx)), make([]float64, n)
	s, _ := model.Analyse(&model.Input{
		Names: model.ConicNames, A: a, P: p, HasA: true, HasP: true, B: make([]float64, m), C: make([]float64, n),
		Cones: []cones.Cone{cones.Zero(equalities), cones.Nonnegative(m - equalities)},
	}, kkt.Env{Workers: 1})
	return s
}

func TestAPlanOutlivesTheStructureThatItWasRecordedFor(t *testing.T) {
	var plans []*Plan
	for horizon := range 9 {
		plans = append(plans, For(controlStructure(1+horizon, 2, 1)))
	}
	for horizon, want := range plans {
		if got := For(controlStructure(1+horizon, 2, 1)); got != want || got.N != 3*(1+horizon) {
			t.Errorf("the plan for the horizon %d is recorded again, or is another's", 1+horizon)
		}
	}
}

// The first solve of a structure pays for this.
func BenchmarkRecording(b *testing.B) {
	s := controlStructure(20, 8, 4)
	b.ReportAllocs()
	for b.Loop() {
		recorded = recent.Cache[recordedPlan]{}
		if For(s) == nil {
			b.Fatal("the method does not apply")
		}
	}
}
