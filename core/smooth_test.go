package core

import (
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"strings"
	"testing"

	"gonum.org/v1/gonum/floats"

	"dopt/cones"
)

func mustSolve(t testing.TB, p Problem, o *Options) *Reduction {
	t.Helper()
	r, err := Solve(p, o)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(r.Close)
	return r
}

func optimalValue(t testing.TB, r *Reduction) float64 {
	t.Helper()
	value, err := r.Solution(Point{})
	if err != nil {
		t.Fatal(err)
	}
	return value
}

// overCone is minimize cᵀx subject to x in the cone.
func overCone(cone cones.Cone, c []float64) Problem {
	n := len(c)
	a := make([]float64, n*n)
	for i := range n {
		a[i*n+i] = -1
	}
	return Problem{A: &Matrix{Values: a}, B: make([]float64, n), C: c, Cones: []cones.Cone{cone}}
}

// Each case gives a point inside the cone, the barrier there and minus its gradient, from
// the barrier's formula. With that times μ for c, the point is the central one.
func TestSmoothingHasItsClosedFormOnEveryCone(t *testing.T) {
	log, r2 := math.Log, math.Sqrt2
	expGap := 2*log(1.5) + 1 // at (−1, 2, 3)
	expPoint, expDescent := []float64{-1, 2, 3}, []float64{-1 / expGap, (log(1.5)-1)/expGap + 0.5, (2/expGap + 1) / 3}
	expValue := -log(expGap) - log(6)
	// At (16, 1, 1) with a = ¼ the mean is 2.
	powerPoint, powerDescent := []float64{16, 1, 1}, []float64{(0.5*4/3 + 0.75) / 16, 1.5*4/3 + 0.25, -2.0 / 3}
	powerValue := -log(3) - 0.75*log(16)
	for _, test := range []struct {
		cone       cones.Cone
		x, descent []float64
		barrier    float64
	}{
		{cones.Nonnegative(2), []float64{2, 0.25}, []float64{0.5, 4}, -log(0.5)},
		{cones.SecondOrder(3), []float64{3, 1, 2}, []float64{0.75, -0.25, -0.5}, -log(4) / 2},
		{cones.RotatedSecondOrder(3), []float64{1, 4, 2}, []float64{1, 0.25, -0.5}, -log(4) / 2},
		{cones.PSDLower(3), []float64{2, r2, 0, 1, 0, 4}, []float64{1, -r2, 0, 2, 0, 0.25}, -log(4)},
		{cones.PSDUpper(3), []float64{2, r2, 1, 0, 0, 4}, []float64{1, -r2, 2, 0, 0, 0.25}, -log(4)},
		{cones.HermitianPSD(2), []float64{2, r2, 2 * r2, 4}, []float64{4.0 / 3, -r2 / 3, -2 * r2 / 3, 2.0 / 3}, -log(3)},
		{cones.Exponential(), expPoint, expDescent, expValue},
		{cones.DualExponential(), expDescent, expPoint, -expValue - 3},
		{cones.Power(0.25), powerPoint, powerDescent, powerValue},
		{cones.DualPower(0.25), powerDescent, powerPoint, -powerValue - 3},
		{cones.GeneralizedPower(4, []float64{0.25, 0.75}), []float64{16, 1, 0.6, 0.8}, append(powerDescent[:2:2], -0.4, -1.6/3), powerValue},
		{cones.Box([]float64{-1, 1}, []float64{2, math.Inf(1)}), []float64{2, 3, 6}, []float64{0.5 + 0.2 + 2 - 0.25, 0.2 - 1, 0.25}, -log(2 * 5 * 1 * 4)},
	} {
		for _, mu := range []float64{1e-7, 0.3, 1e5} {
			t.Run(fmt.Sprint(test.cone, mu), func(t *testing.T) {
				c := floats.ScaleTo(make([]float64, len(test.x)), mu, test.descent)
				r := mustSolve(t, overCone(test.cone, c), &Options{Smoothing: mu})
				near(t, "x", solution(t, r).X, test.x, 1e-9)
				near(t, "the value", []float64{optimalValue(t, r) / mu}, []float64{floats.Dot(test.x, test.descent) + test.barrier}, 1e-9)
				// x is homogeneous of degree −1 in c.
				change, info := jvp(t, r, Direction{C: c})
				near(t, "dx", floats.ScaleTo(change.X, -1, change.X), test.x, 1e-9)
				if info.Warnings != 0 {
					t.Error(info.Warnings)
				}
			})
		}
	}
}

// along returns the problem moved by h times a direction.
func (q *planted) along(d Direction, h float64) Problem {
	moved := func(values, change []float64) []float64 {
		return floats.AddScaledTo(make([]float64, len(values)), values, h, change)
	}
	return Problem{A: &Matrix{Values: moved(q.a, d.A.Values)}, B: moved(q.b, d.B), C: moved(q.c, d.C), P: &Matrix{Values: moved(q.p, d.P.Values)}, Cones: q.cones}
}

func TestSmoothedDerivativesMatchDifferences(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 15))
	for _, mu := range []float64{1, 1e-2, 1e-3} {
		q, o := regular(rng, everyCone()...), &Options{Smoothing: mu}
		d := q.direction(rng)
		const h = 1e-7
		r, above, below := mustSolve(t, q.problem(CSC), o), mustSolve(t, q.along(d, h), o), mustSolve(t, q.along(d, -h), o)
		cold := solution(t, r)
		r = mustReduce(t, q.problem(RowMajor), q.Point, o)
		near(t, "x from a solution", solution(t, r).X, cold.X, 1e-9)
		change, info := jvp(t, r, d)
		high, low := solution(t, above), solution(t, below)
		for k, pair := range [][3][]float64{{change.X, high.X, low.X}, {change.Y, high.Y, low.Y}, {change.S, high.S, low.S}} {
			floats.Scale(0.5/h, floats.SubTo(pair[1], pair[1], pair[2]))
			near(t, fmt.Sprint("part ", k, " at μ = ", mu), pair[0], pair[1], 1e-5)
		}
		gradient := newGradient(r.Sizes())
		warnings, err := r.ValueGradient(gradient)
		if err != nil || warnings|info.Warnings != 0 {
			t.Error(err, warnings, info.Warnings)
		}
		near(t, "the value's slope", []float64{gradient.dot(d)}, []float64{(optimalValue(t, above) - optimalValue(t, below)) / (2 * h)}, 1e-6)
	}
}

func TestSmoothedDerivativesTendToTheExactOnes(t *testing.T) {
	rng := rand.New(rand.NewPCG(2, 15))
	q := regular(rng, everyCone()...)
	d := q.direction(rng)
	r := q.reduce(t, nil)
	exact, _ := jvp(t, r, d)
	last := math.Inf(1)
	for mu := 1e-6; mu > 1e-13; mu /= 100 {
		next, err := r.Resolve(q.problem(RowMajor), &Options{Smoothing: mu})
		if err != nil {
			t.Fatal(mu, err)
		}
		t.Cleanup(next.Close)
		r = next
		change, _ := jvp(t, r, d)
		miss := distance(change.X, exact.X)
		if !(miss < last/5) {
			t.Errorf("at μ = %g the derivative is off by %g, after %g", mu, miss, last)
		}
		last = miss
	}
	if last > 1e-5 {
		t.Errorf("the derivative is still off by %g", last)
	}
}

// The simplex in x₀ and x₁, with its equality given twice, and x₂ held at 1 by two inequalities.
func TestSmoothingTreatsTightInequalitiesAsEqualities(t *testing.T) {
	p := Problem{
		A: &Matrix{Values: []float64{1, 1, 0, 2, 2, 0, -1, 0, 0, 0, -1, 0, 0, 0, 1, 0, 0, -3, 1, 0, 0}},
		B: []float64{1, 2, 0, 0, 1, -3, math.Inf(1)}, C: []float64{0.5, 0, 7}, Cones: []cones.Cone{cones.Zero(2), cones.Nonnegative(5)},
	}
	const mu = 0.1875 // so that 0.5 = μ/x₀ − μ/x₁ at (¼, ¾)
	o := &Options{Smoothing: mu}
	cold := mustSolve(t, p, o)
	warm, err := mustSolve(t, p, &Options{Smoothing: 0.1}).Resolve(p, o)
	if err != nil {
		t.Fatal(err)
	}
	defer warm.Close()
	for _, r := range []*Reduction{cold, warm, mustReduce(t, p, solution(t, mustSolve(t, p, nil)), o)} {
		near(t, "x", solution(t, r).X, []float64{0.25, 0.75, 1}, 1e-10)
		near(t, "the value", []float64{optimalValue(t, r)}, []float64{7.125 - mu*math.Log(3.0/16)}, 1e-10)
		change, info := jvp(t, r, Direction{C: []float64{1, 0, 1}})
		slope := 1 / (mu * (16 + 16.0/9))
		near(t, "dx", change.X, []float64{-slope, slope, 0}, 1e-9)
		if info.Warnings&Kink != 0 {
			t.Error(info.Warnings)
		}
	}
}

func TestSmoothingSaysWhyThereIsNoCentralPoint(t *testing.T) {
	apex := overCone(cones.SecondOrder(3), []float64{1, 0, 0})
	apex.A.Values[0] = 0
	contradiction := Problem{A: &Matrix{Values: []float64{1, -1}}, B: []float64{0, -1}, C: []float64{1}, Cones: []cones.Cone{cones.Nonnegative(2)}}
	apex.C[0] = 0
	for _, test := range []struct {
		p    Problem
		kind error
		text string
	}{
		{overCone(cones.Nonnegative(2), []float64{1, 0}), ErrNoCentralPoint, "bound the variables"},
		{overCone(cones.SecondOrder(2), []float64{1, 1}), ErrNoCentralPoint, "bound the variables"},
		{apex, ErrNoCentralPoint, "strictly inside cones[0]"},
		{overCone(cones.Nonnegative(2), []float64{1, -1}), ErrUnbounded, "unbounded"},
		{contradiction, ErrInfeasible, "infeasible"},
	} {
		for _, mu := range []float64{1e-6, 0.1, 100} {
			_, err := Solve(test.p, &Options{Smoothing: mu})
			if !errors.Is(err, test.kind) || !strings.Contains(err.Error(), test.text) {
				t.Errorf("at μ = %g the error is %v, but should say %q", mu, err, test.text)
			}
		}
	}
	for _, mu := range []float64{-1, math.NaN(), math.Inf(1)} {
		if _, err := Solve(apex, &Options{Smoothing: mu}); !errors.Is(err, ErrInput) {
			t.Errorf("μ = %g gives %v", mu, err)
		}
	}
}

// The convex sequences x lie in a thin cone, so that y is far larger than the data suggest.
func TestSmoothingReachesTheCentreOfAThinSet(t *testing.T) {
	const n, mu = 400, 0.01
	p := Problem{A: &Matrix{Values: make([]float64, n*n)}, B: make([]float64, n), C: make([]float64, n), P: &Matrix{Values: make([]float64, n*n)}, Cones: []cones.Cone{cones.Nonnegative(n)}}
	for i := range n {
		copy(p.A.Values[i*n+i:(i+1)*n], []float64{-1, 2, -1})
		p.P.Values[i*n+i], p.C[i] = 1, -math.Sin(float64(i)/n)
	}
	at := solution(t, mustSolve(t, p, &Options{Smoothing: mu}))
	for i, s := range at.S {
		near(t, "sy/μ", []float64{s * at.Y[i] / mu}, []float64{1}, 1e-9)
		near(t, "s", []float64{s}, []float64{-floats.Dot(p.A.Values[i*n:(i+1)*n], at.X)}, 1e-10)
	}
}

// A free variable is written as x₀ − x₁ with both nonnegative, and two inequalities hold x₂ at 1.
func TestSmoothingFindsUnboundedSolutionsBesideTightRows(t *testing.T) {
	p := Problem{
		A: &Matrix{Values: []float64{1, -1, 1, -1, 0, 0, 0, -1, 0, 0, 0, 1, 0, 0, -1}},
		B: []float64{3, 0, 0, 1, -1}, C: []float64{2e5, -2e5, 1}, Cones: []cones.Cone{cones.Zero(1), cones.Nonnegative(4)},
	}
	for _, mu := range []float64{1e-6, 1e-2, 100} {
		_, err := Solve(p, &Options{Smoothing: mu})
		wantError(t, err, ErrNoCentralPoint, "bound the variables")
	}
}
