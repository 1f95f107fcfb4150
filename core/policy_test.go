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

// Resolve has no budget, so it shows what a warm start would have gone on to spend.
func TestAWarmStartGivesUpEarlyOnlyIfItIsFar(t *testing.T) {
	var nearResolved, farResolved, farResolvable int
	const count = 20
	for seed := range uint64(count) {
		rng := rand.New(rand.NewPCG(seed, 21))
		list := []cones.Cone{cones.Nonnegative(12), cones.SecondOrder(5), cones.SecondOrder(4), cones.SecondOrder(6)}
		p, unrelated := regular(rng, list...).problem(RowMajor), regular(rng, list...).problem(RowMajor)
		warm := mustSolve(t, p, nil)
		p.C = slices.Clone(p.C)
		for j := range p.C {
			p.C[j] *= 1 + 0.02*rng.NormFloat64()
		}
		if report(t, mustSolve(t, p, &Options{WarmStart: warm})).Resolved {
			nearResolved++
		}
		if len(unrelated.C) != len(p.C) {
			continue
		}
		if report(t, mustSolve(t, unrelated, &Options{WarmStart: warm})).Resolved {
			farResolved++
		}
		if _, err := warm.Resolve(unrelated, nil); err == nil {
			farResolvable++
		}
	}
	if nearResolved < count || 2*farResolved >= farResolvable {
		t.Errorf("%d near starts were taken to the end, and %d of %d far ones", nearResolved, farResolved, farResolvable)
	}
}
