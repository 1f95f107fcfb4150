package core

import (
	"errors"
	"math/rand/v2"
	"slices"
	"testing"

	"dopt/cones"
)

func TestResolveBacksOffAfterFailuresInARow(t *testing.T) {
	q := regular(rand.New(rand.NewPCG(1, 10)), cones.SecondOrder(3))
	r := q.reduce(t, nil)
	var tried []int
	for misses := range 60 {
		if next, err := r.Resolve(q.problem(RowMajor), nil); err == nil {
			tried = append(tried, misses)
			next.Close()
		} else if !errors.Is(err, ErrNotConverged) {
			t.Fatal(err)
		}
		r = q.reduce(t, &Options{WarmStart: r})
	}
	if !slices.Equal(tried, []int{0, 1, 8, 24, 56}) {
		t.Errorf("it tried after %v failures", tried)
	}
}

func TestScopeSilencesAKinkThatLiesOutsideIt(t *testing.T) {
	// minimize ½‖x‖² − x₂ subject to x ≥ 0 has a kink in x₁ alone.
	p := Problem{A: rowMajor(-1, 0, 0, -1), B: []float64{0, 0}, C: []float64{0, -1}, P: rowMajor(1, 0, 0, 1), Cones: []cones.Cone{cones.Nonnegative(2)}}
	r := mustReduce(t, p, Point{X: []float64{0, 1}, Y: []float64{0, 0}}, nil)
	both := []float64{1, 1}
	for want, generic := range map[Warnings][]float64{Kink: {0.7, 0}, 0: {0, 0.7}} {
		o := &Options{Scope: &Scope{Outputs: Point{X: generic}, Parameters: Direction{C: generic}}}
		info, _ := r.JVP(Point{}, Direction{C: both}, o)
		wantWarnings(t, "the JVP", info.Warnings, want)
		info, _ = r.VJP(Gradient{C: make([]float64, 2)}, Point{X: both}, o)
		wantWarnings(t, "the VJP", info.Warnings, want)
	}
}

func TestAPatternThatChangesInPlaceIsReadAgain(t *testing.T) {
	a := &Matrix{Layout: CSC, Values: []float64{1}, ColPtr: []int{0, 1}, RowIdx: []int32{0}}
	p := Problem{A: a, B: []float64{1, 1}, C: []float64{-2}, P: rowMajor(1), Cones: []cones.Cone{cones.Nonnegative(2)}}
	mustReduce(t, p, Point{X: []float64{1}, Y: []float64{1, 0}}, nil)
	a.RowIdx[0] = 1
	change, _ := jvp(t, mustReduce(t, p, Point{X: []float64{1}, Y: []float64{0, 1}}, nil), Direction{B: []float64{0, 1}})
	near(t, "dx", change.X, []float64{1}, 1e-14)
}
