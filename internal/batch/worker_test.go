package batch

import (
	"testing"

	"dopt/cones"
	"dopt/internal/engine"
	"dopt/internal/linalg/matrix"
	"dopt/internal/model"
)

// The active-set method factors a matrix only when its key has changed.
func TestAWorkerKnowsWhichMatricesAreShared(t *testing.T) {
	identity := matrix.Input{Rows: 2, Cols: 2, Values: []float64{1, 0, 0, 1}}
	l, err := NewLayer(Program{
		Problem: model.Input{
			Names: model.ConicNames, A: identity, P: identity, HasA: true, HasP: true,
			B: make([]float64, 2), C: make([]float64, 2), Cones: []cones.Cone{cones.Nonnegative(2)},
		},
		Inputs: []int{4, 2, 2, 4}, Data: []Map{{Source: 0}, {Source: 1}, {Source: 2}, {Source: 3}, {Source: -1}},
	})
	if err != nil {
		t.Fatal(err)
	}
	matrices, vectors := []float64{1, 0, 0, 1, 2, 0, 0, 2}, []float64{1, 2, 3, 4}
	for _, shared := range []struct{ a, p bool }{{true, true}, {true, false}, {false, true}, {false, false}} {
		w := l.newWorker(&Call{Count: 2, Inputs: []Array{
			{Double: matrices, Shared: shared.a}, {Double: vectors}, {Double: vectors}, {Double: matrices, Shared: shared.p},
		}})
		w.call.keys = engine.NewKeys(2)
		var first, second engine.Item
		second.Index = 1
		w.Load(&first)
		w.Load(&second)
		if second.Key != w.call.keys.Of(1, shared.a, shared.p) || second.Values.B[0] != 3 {
			t.Errorf("%+v: the second item has the key %v after %v, and b = %v", shared, second.Key, first.Key, second.Values.B)
		}
		w.Release()
	}
}
