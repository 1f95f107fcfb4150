package limit

import (
	"errors"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"dopt/cones"
	"dopt/internal/derivative"
	"dopt/internal/engine"
	"dopt/internal/fault"
	"dopt/internal/linalg/matrix"
	"dopt/internal/linalg/simd"
	"dopt/internal/model"
)

// problem returns the family and the layout of dense data.
func problem(t *testing.T, v model.Values, list ...cones.Cone) (*engine.Family, *Layout) {
	t.Helper()
	m, n := len(v.B), len(v.C)
	in := model.Input{
		Names: model.ConicNames, A: matrix.Input{Rows: m, Cols: n, Values: v.A}, P: matrix.Input{Rows: n, Cols: n, Values: v.P},
		HasA: true, HasP: v.P != nil, B: v.B, C: v.C, Cones: list,
	}
	family, err := engine.Analyse(&in, &engine.Options{})
	if err != nil {
		t.Fatal(err)
	}
	return family, NewLayout(family.Structure, in.A, in.P)
}

func check(t *testing.T, name string, got []float64, want ...float64) {
	t.Helper()
	if len(got) != len(want) || !(distance(got, want) <= 1e-8) {
		t.Errorf("%s is %v, want %v", name, got, want)
	}
}

func random(r *rand.Rand, n int) []float64 {
	values := make([]float64, n)
	for k := range values {
		values[k] = r.NormFloat64()
	}
	return values
}

// entropy maximises pᵀx − Σ xᵢ·log xᵢ on the simplex, in the variables (x₁, x₂, t₁, t₂).
func entropy(p1, p2 float64) model.Values {
	return model.Values{
		A: []float64{1, 1, 0, 0, 0, 0, -1, 0, -1, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, -1, 0, -1, 0, 0, 0, 0, 0, 0},
		B: []float64{1, 0, 0, 1, 0, 0, 1}, C: []float64{-p1, -p2, -1, -1},
	}
}

func TestAMaskedEntropyIsPinnedWithItsVariable(t *testing.T) {
	v := entropy(0.5, math.Inf(-1))
	family, layout := problem(t, v, cones.Zero(1), cones.Exponential(), cones.Exponential())
	var pins Pins
	if !pins.Restate(layout, Data{Values: v}, false) {
		t.Fatal("the problem was not restated")
	}
	r, err := family.SolveOne(pins.Restated.Values, nil, false, &engine.Options{Polish: true})
	if err != nil {
		t.Fatal(err)
	}
	defer r.Close()
	at := model.Point{X: make([]float64, 4), S: make([]float64, 7)}
	value, _ := r.Solution(at)
	pins.Restore(at)
	check(t, "x", at.X, 1, 0, 0, 0)
	check(t, "s", at.S, 0, 0, 1, 1, 0, 0, 1)
	check(t, "the value", []float64{value + pins.Restated.Offset}, -0.5)
}

func TestACostWithoutALimitIsLeftAlone(t *testing.T) {
	pushesUp, entropyCosts := entropy(0.5, math.Inf(1)), entropy(0.5, math.Inf(-1))
	entropyCosts.C[3] = 1
	for name, v := range map[string]model.Values{"finite": entropy(1, 2), "no bound": pushesUp, "an entropy that may fall": entropyCosts} {
		_, layout := problem(t, v, cones.Zero(1), cones.Exponential(), cones.Exponential())
		if new(Pins).Restate(layout, Data{Values: v}, false) {
			t.Errorf("%s: the problem was restated", name)
		}
	}
}

func inner(d, e Data) float64 {
	return simd.Dot(d.A, e.A) + simd.Dot(d.B, e.B) + simd.Dot(d.C, e.C) + simd.Dot(d.P, e.P) + d.Offset*e.Offset
}

func TestPullingIsTheAdjointOfPushing(t *testing.T) {
	const m, n = 5, 4
	for seed := range uint64(20) {
		r := rand.New(rand.NewPCG(seed, 0))
		data := func() Data {
			return Data{model.Values{A: random(r, m*n), B: random(r, m), C: random(r, n), P: random(r, n*n)}, r.NormFloat64()}
		}
		d := data()
		copy(d.A, []float64{-2, 0, 0, 0, 0, 0, 3, 0})
		d.C[0], d.C[2] = math.Inf(1), math.Inf(-1)
		_, layout := problem(t, d.Values, cones.Nonnegative(m))
		var pins Pins
		if !pins.Restate(layout, d, false) {
			t.Fatal("the problem was not restated")
		}
		x, direction, gradient := random(r, n), data(), data()
		onPoint, change := model.Point{X: random(r, n), S: random(r, m)}, model.Point{X: make([]float64, n), S: make([]float64, m)}
		pushed := inner(pins.PushData(direction, x), gradient)
		pins.PushPoint(change)
		pushed += simd.Dot(change.X, onPoint.X) + simd.Dot(change.S, onPoint.S)
		pins.PullData(gradient, onPoint, x)
		check(t, "the pulled product", []float64{inner(direction, gradient)}, pushed)
	}
}

func TestAnEmptyIntervalIsShiftedUntilItIsAPoint(t *testing.T) {
	// Minimise x², with x ≥ 2 and x ≤ 1.
	v, root := model.Values{A: []float64{-1, 1}, B: []float64{-2, 1}, C: []float64{0}, P: []float64{2}}, math.Sqrt(0.5)
	_, layout := problem(t, v, cones.Nonnegative(2))
	for _, c := range []struct {
		rows             []int
		x, violation     float64
		onX, onViolation []float64 // the gradients in b
	}{
		{[]int{0, 1}, 1.5, root, []float64{-0.5, 0.5}, []float64{-root, -root}},
		{[]int{0}, 1, 1, []float64{0, 1}, []float64{-1, -1}},
	} {
		e, err := NewElastic(layout, c.rows)
		if err != nil {
			t.Fatal(err)
		}
		s, err := e.Solve(Data{Values: v}, engine.Options{})
		if err != nil || s.Warnings != 0 {
			t.Fatal(err, s)
		}
		check(t, "the solution", slices.Concat(s.Point.X, []float64{s.Violation, s.Value}), c.x, c.violation, c.x*c.x)
		gradient, change := model.Values{B: make([]float64, 2)}, Change{Point: model.Point{X: []float64{0}}}
		_, onX := s.VJP(gradient, Change{Point: model.Point{X: []float64{1}}}, &derivative.Scope{}, engine.Call{})
		check(t, "the gradient of x", gradient.B, c.onX...)
		_, onViolation := s.VJP(gradient, Change{Violation: 1}, &derivative.Scope{}, engine.Call{})
		check(t, "the gradient of the violation", gradient.B, c.onViolation...)
		_, along := s.JVP(&change, Data{Values: model.Values{B: []float64{0, 1}}}, &derivative.Scope{}, engine.Call{})
		check(t, "the change", []float64{change.X[0], change.Violation, change.Value}, c.onX[1], c.onViolation[1], 2*c.x*c.onX[1])
		if err := errors.Join(onX, onViolation, along); err != nil {
			t.Error(err)
		}
		s.Close()
	}
}

// While ε is large the solution stays at a hard bound, and its extrapolations agree on the wrong point.
func TestAPathThatHasNotYetMovedIsNoLimit(t *testing.T) {
	// Minimise x, with x ≥ 0 held, and with x ≥ 2 and x ≤ 1 relaxed. The far bound makes the first ε large.
	v := model.Values{A: []float64{-1, -1, 1, 1}, B: []float64{0, -2, 1, 1e8}, C: []float64{1}}
	_, layout := problem(t, v, cones.Nonnegative(4))
	e, _ := NewElastic(layout, []int{1, 2})
	s, err := e.Solve(Data{Values: v}, engine.Options{})
	if err != nil || s.Warnings != 0 {
		t.Fatal(err, s)
	}
	defer s.Close()
	check(t, "x", s.Point.X, 1.5)
}

func TestRowsOutOfOrderOrRangeAreRefused(t *testing.T) {
	_, layout := problem(t, model.Values{A: []float64{-1, 1}, B: []float64{-2, 1}, C: []float64{0}}, cones.Nonnegative(2))
	for _, rows := range [][]int{{1, 0}, {0, 0}, {2}, {-1}} {
		if _, err := NewElastic(layout, rows); !errors.Is(err, fault.ErrInput) {
			t.Errorf("the rows %v gave %v", rows, err)
		}
	}
}
