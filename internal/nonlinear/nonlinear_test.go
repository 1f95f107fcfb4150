package nonlinear

import (
	"math"
	"math/rand/v2"
	"testing"

	"gonum.org/v1/gonum/floats"

	"dopt/cones"
	"dopt/internal/geometry"
	"dopt/internal/linalg/dense"
)

// separable is minimize Σ f(zⱼ) subject to c(zⱼ) ∈ K. Each function gives its value and two derivatives.
type separable struct {
	cone cones.Cone
	f, c func(j int, z float64) [3]float64
}

func (p separable) solve(t *testing.T, start []float64, o Options) state {
	n := len(start)
	diagonal := Pattern{Ptr: []int{0}}
	for j := range n {
		diagonal.Ptr, diagonal.Idx = append(diagonal.Ptr, j+1), append(diagonal.Idx, int32(j))
	}
	program, err := NewProgram(n, []cones.Cone{p.cone}, diagonal, diagonal)
	if err != nil {
		t.Fatal(err)
	}
	array := make([]float64, StateLength(n, n))
	s := viewState(array, n, n)
	copy(s.askedZ, start)
	for s.weight = 1; s.outcome <= Running; {
		var e Evaluation
		for j, z := range s.askedZ {
			f, c, y := p.f(j, z), p.c(j, z), s.askedY[j]
			e.Objective += f[0]
			e.Constraints, e.Jacobian = append(e.Constraints, c[0]), append(e.Jacobian, c[1])
			e.Gradient, e.Hessian = append(e.Gradient, s.weight*f[1]-y*c[1]), append(e.Hessian, s.weight*f[2]-y*c[2])
		}
		program.Advance(array, e, o)
	}
	return s
}

// wavy is an increasing function that is neither convex nor concave.
func wavy(_ int, z float64) [3]float64 {
	return [3]float64{z + 0.3*math.Sin(2*z), 1 + 0.6*math.Cos(2*z), -1.2 * math.Sin(2*z)}
}

// nearest returns the program in which wavy(z) is the projection of a target onto the cone.
func nearest(cone cones.Cone, target []float64) separable {
	return separable{cone, func(j int, z float64) [3]float64 {
		w := wavy(j, z)
		gap := w[0] - target[j]
		return [3]float64{gap * gap / 2, gap * w[1], gap*w[2] + w[1]*w[1]}
	}, wavy}
}

func TestAProjectionInWavyVariablesIsFoundFromRandomStarts(t *testing.T) {
	random := rand.New(rand.NewPCG(7, 8))
	for _, cone := range []cones.Cone{
		cones.Zero(3), cones.Nonnegative(5), cones.SecondOrder(4), cones.RotatedSecondOrder(4), cones.PSDLower(3),
		cones.HermitianPSD(2), cones.Exponential(), cones.DualExponential(), cones.Power(0.3), cones.DualPower(0.6),
		cones.GeneralizedPower(4, []float64{0.4, 0.6}), cones.Box([]float64{-1, 2, 0}, []float64{1, 2, math.Inf(1)}),
	} {
		n := cone.Dim()
		for trial := range 40 {
			target, start, want, y := make([]float64, n), make([]float64, n), make([]float64, n), make([]float64, n)
			for j := range n {
				target[j], start[j] = 2*random.NormFloat64(), 5*random.NormFloat64()
			}
			cone.Project(want, y, target, geometry.NewSplit(dense.Current(), n))
			s := nearest(cone, target).solve(t, start, Options{})
			for j, z := range s.askedZ {
				want[j] -= wavy(j, z)[0]
			}
			if miss := max(largest(want), floats.Distance(y, s.askedY, math.Inf(1))); s.outcome != Solved || !(miss < 1e-5) {
				t.Errorf("%s cone, trial %d: outcome %g and error %.1e after %g iterations", cone, trial, s.outcome, miss, s.iterations)
			}
		}
	}
}

func TestOutcomes(t *testing.T) {
	square := func(sign, constant float64) func(int, float64) [3]float64 {
		return func(_ int, z float64) [3]float64 { return [3]float64{sign*z*z + constant, 2 * sign * z, 2 * sign} }
	}
	for _, c := range []struct {
		name    string
		program separable
		start   float64
		options Options
		outcome float64
		size    float64 // of z, if it is solved
	}{
		{"a maximum between bounds", separable{cones.Nonnegative(1), square(-1, 0), square(-1, 4)}, 0, Options{}, Solved, 2},
		{"a vanishing Jacobian", separable{cones.Zero(1), square(1, 0), square(1, -9)}, 0, Options{}, Solved, 3},
		{"no root", separable{cones.Zero(1), wavy, square(1, 1)}, 2, Options{}, Infeasible, 0},
		{"no minimum", separable{cones.Nonnegative(1), square(-1, 0), wavy}, 2, Options{}, Unbounded, 0},
		{"a limit", separable{cones.Nonnegative(1), square(1, 0), wavy}, 9, Options{MaxIterations: 2}, Stopped, 0},
		{"NaN", separable{cones.Nonnegative(1), square(1, math.NaN()), wavy}, 1, Options{}, Undefined, 0},
	} {
		s := c.program.solve(t, []float64{c.start}, c.options)
		if s.outcome != c.outcome || s.outcome == Solved && math.Abs(math.Abs(s.askedZ[0])-c.size) > 1e-8 {
			t.Errorf("%s: outcome %g at %g, want %g", c.name, s.outcome, s.askedZ, c.outcome)
		}
	}
}

func TestAPatternThatDoesNotFitIsRefused(t *testing.T) {
	fitting, beyond := Pattern{[]int{0, 1}, []int32{0}}, Pattern{[]int{0, 1}, []int32{1}}
	for _, pair := range [][2]Pattern{{fitting, beyond}, {beyond, fitting}, {{}, fitting}} {
		if _, err := NewProgram(1, []cones.Cone{cones.Zero(1)}, pair[0], pair[1]); err == nil {
			t.Errorf("the patterns %v were accepted", pair)
		}
	}
}
