package core

import (
	"math"
	"math/rand/v2"
	"testing"

	"dopt/cones"
)

func rowMajor(values ...float64) *Matrix { return &Matrix{Values: values} }

func wantWarnings(t *testing.T, what string, got, want Warnings) {
	t.Helper()
	if got != want {
		t.Errorf("%s has the warnings %05b, not %05b", what, got, want)
	}
}

func TestUnusedVariableLeavesTheOthersExact(t *testing.T) {
	everyWay(t, func(t *testing.T, o *Options) {
		p := Problem{A: rowMajor(1, 1, 0), B: []float64{-1}, C: []float64{1, 1, 0}, P: rowMajor(4, 1, 0, 1, 2, 0, 0, 0, 0), Cones: []cones.Cone{cones.Nonnegative(1)}}
		r := mustReduce(t, p, Point{X: []float64{-0.25, -0.75, 0}, Y: []float64{0.75}}, o)
		change, info := jvp(t, r, Direction{B: []float64{1}})
		near(t, "dx", change.X, []float64{0.25, 0.75, 0}, 1e-13)
		wantWarnings(t, "db", info.Warnings, 0)
		_, info = vjp(t, r, Point{X: []float64{1, 2, 0}})
		wantWarnings(t, "a seed on the used variables", info.Warnings, 0)
		change, info = jvp(t, r, Direction{B: []float64{1}, C: []float64{0, 0, 1}})
		near(t, "the least-squares dx", change.X, []float64{0.25, 0.75, 0}, 1e-11)
		wantWarnings(t, "a cost on the unused variable", info.Warnings, NoDerivative)
		if got := report(t, r); got.PrimalUnique || !got.DualUnique {
			t.Error(got)
		}
	})
}

// twice is minimize ½(x − 2)² with the constraint on x ≤ 1, or x = 1, stated twice.
func twice(t *testing.T, cone cones.Cone, o *Options) *Reduction {
	p := Problem{A: rowMajor(1, 1), B: []float64{1, 1}, C: []float64{-2}, P: rowMajor(1), Cones: []cones.Cone{cone}}
	return mustReduce(t, p, Point{X: []float64{1}, Y: []float64{0.3, 0.7}}, o)
}

func TestRedundantEqualitiesWarnOnlyWhenTheyConflict(t *testing.T) {
	everyWay(t, func(t *testing.T, o *Options) {
		r := twice(t, cones.Zero(2), o)
		change, info := jvp(t, r, Direction{B: []float64{1, 1}})
		near(t, "dx and dy", append(change.X, change.Y...), []float64{1, -0.5, -0.5}, 1e-11)
		wantWarnings(t, "moving both", info.Warnings, 0)
		change, info = jvp(t, r, Direction{B: []float64{1, 0}})
		near(t, "the least-squares dx", change.X, []float64{0.5}, 1e-11)
		wantWarnings(t, "moving one", info.Warnings, NoDerivative)
		_, info = vjp(t, r, Point{X: []float64{1}})
		wantWarnings(t, "a seed on x", info.Warnings, 0)
		_, info = vjp(t, r, Point{Y: []float64{1, 0}})
		wantWarnings(t, "a seed on one multiplier", info.Warnings, NoDerivative)
	})
}

func TestRedundantInequalitiesAreAKinkInBAlone(t *testing.T) {
	everyWay(t, func(t *testing.T, o *Options) {
		r := twice(t, cones.Nonnegative(2), o)
		_, info := vjp(t, r, Point{X: []float64{1}})
		wantWarnings(t, "the whole gradient", info.Warnings, Kink)
		info, _ = r.VJP(Gradient{C: []float64{0}}, Point{X: []float64{1}}, nil)
		wantWarnings(t, "the gradient in c", info.Warnings, 0)
		warnings, _ := r.ValueGradient(Gradient{B: make([]float64, 2)})
		wantWarnings(t, "the value's gradient in b", warnings, Kink)
	})
}

func TestWeakActivityWarnsOnlyWhereItMatters(t *testing.T) {
	// minimize ½‖x‖² − x₂ subject to x ≥ 0, exactly and as an interior-point solver leaves it.
	p := Problem{A: rowMajor(-1, 0, 0, -1), B: []float64{0, 0}, C: []float64{0, -1}, P: rowMajor(1, 0, 0, 1), Cones: []cones.Cone{cones.Nonnegative(2)}}
	for _, at := range []Point{{X: []float64{0, 1}, Y: []float64{0, 0}}, {X: []float64{1e-4, 1 + 1e-8}, Y: []float64{1e-4, 1e-8}}} {
		for _, polish := range []bool{false, true} {
			r := mustReduce(t, p, at, &Options{Polish: polish})
			if got := report(t, r); got.WeaklyActive != 1 || got.Warnings != 0 {
				t.Error(got)
			}
			for j, want := range []Warnings{Kink, 0} {
				unit := make([]float64, 2)
				unit[j] = 1
				_, info := jvp(t, r, Direction{C: unit})
				wantWarnings(t, "the JVP", info.Warnings, want)
				_, info = vjp(t, r, Point{X: unit})
				wantWarnings(t, "the VJP", info.Warnings, want)
			}
		}
	}
}

func TestInfiniteBoundIsAFreeRow(t *testing.T) {
	inf := math.Inf(1)
	p := Problem{A: rowMajor(1, -1), B: []float64{inf, -1}, C: []float64{0}, P: rowMajor(1), Cones: []cones.Cone{cones.Nonnegative(2)}}
	for _, s := range [][]float64{nil, {inf, 0}, {1e20, 0}} {
		r := mustReduce(t, p, Point{[]float64{1 + 1e-7}, []float64{1e-12, 1}, s}, &Options{Polish: true})
		gradient, info := vjp(t, r, Point{X: []float64{1}})
		near(t, "gA and gb", append(gradient.A, gradient.B...), []float64{0, 1, 0, -1}, 1e-12)
		wantWarnings(t, "the VJP", info.Warnings, 0)
		if solution(t, r).S[0] != inf {
			t.Error("the slack of an infinite bound is finite")
		}
	}
}

func TestEigenvaluesBelowTheRegularisationAreResolved(t *testing.T) {
	// K has an eigenvalue near gap², far below δ.
	const gap = 3e-6
	everyWay(t, func(t *testing.T, o *Options) {
		rng := rand.New(rand.NewPCG(1, 2))
		q := plant([]cones.Cone{cones.Zero(2)}, []float64{1, 1, 0, 1, 1 + gap, 0}, []float64{1, 0, 0, 0, 1, 0, 0, 0, 1}, normals(rng, 3), normals(rng, 2))
		change, info := jvp(t, q.reduce(t, o), Direction{B: []float64{0, gap}})
		near(t, "dx", change.X, []float64{-1, 1, 0}, 1e-4)
		wantWarnings(t, "the JVP", info.Warnings&NoDerivative, 0)
	})
}

func TestRedundantRowsOfASparseSDPGiveOneAnswer(t *testing.T) {
	rng := rand.New(rand.NewPCG(3, 2))
	q := maxCut(rng)
	copy(q.a[:q.n], q.a[q.n:])
	q.fitData()
	d := Direction{B: normals(rng, q.m), C: normals(rng, q.n)}
	want, _ := jvp(t, q.reduce(t, &Options{Method: Condensed}), d)
	got, info := jvp(t, q.reduce(t, &Options{Method: ConeVariables}), d)
	near(t, "the least-squares change", append(got.X, got.Y...), append(want.X, want.Y...), 1e-8)
	wantWarnings(t, "the JVP", info.Warnings, NoDerivative)
}

func TestSingularSystemsLeaveTheNullSpaceMethod(t *testing.T) {
	everyWay(t, func(t *testing.T, o *Options) {
		rng := rand.New(rand.NewPCG(2, 2))
		repeated, flat := manyEqualities(rng), manyEqualities(rng)
		copy(repeated.a[:repeated.n], repeated.a[repeated.n:])
		flat.p = nil
		for _, q := range []*planted{repeated, flat} {
			q.fitData()
			r := q.reduce(t, o)
			d, _ := q.knownDirection(rng)
			change, info := jvp(t, r, d)
			got := report(t, r)
			if miss := q.linearisedError(d, change); miss > 1e-9 || info.Warnings != 0 || got.PrimalUnique != (q == repeated) || got.DualUnique != (q == flat) {
				t.Errorf("the JVP misses by %.2g, with %+v\n%v", miss, info, got)
			}
		}
	})
}
