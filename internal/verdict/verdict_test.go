package verdict

import (
	"errors"
	"math"
	"math/rand/v2"
	"testing"

	"gonum.org/v1/gonum/floats"

	"dopt/cones"
	"dopt/internal/fault"
	"dopt/internal/host/memory"
	"dopt/internal/model"
	"dopt/internal/model/modeltest"
)

func judged(t *testing.T, p *model.Problem, at model.Point) *model.Solution {
	t.Helper()
	s := &model.Solution{Frame: p.FrameFor(p.UnitsAt(at, false, modeltest.Env)), Point: at}
	it := s.IterateAt(at, modeltest.Env)
	s.MoveTo(it, s.QualityOf(it))
	modeltest.Must(t, Point(s, modeltest.Env))
	return s
}

func mustEstimate(t *testing.T, estimate, truth float64) {
	t.Helper()
	if !(estimate >= truth/10 && estimate <= truth*10) {
		t.Fatalf("an error of %g is estimated at %g", truth, estimate)
	}
}

func TestTheCorrectionMeasuresAKnownErrorAndRemovesIt(t *testing.T) {
	modeltest.EachPlanted(t, 5, func(t *testing.T, rng *rand.Rand, d modeltest.Data, solution model.Point) {
		if exact := judged(t, d.Problem(t), solution).Error(); !(exact < 1e-12) {
			t.Fatalf("the solution has the error %g", exact)
		}
		for _, size := range []float64{1e-11, 1e-8, 1e-5} {
			at := solution.Clone()
			for j := range at.X {
				at.X[j] *= 1 + size*float64(2*rng.IntN(2)-1)
			}
			s := judged(t, d.Problem(t), at)
			mustEstimate(t, s.Error(), size)
			modeltest.Near(t, "the corrected point", modeltest.Joined(Corrected(s)), modeltest.Joined(solution), 1e-12)
		}
	})
}

// Two equalities that differ by 2⁻²⁰ pin x at (1, 1). A move along (1, −1) leaves a millionth of itself as residual.
func TestAnErrorIsSeenBehindASmallResidual(t *testing.T) {
	d := modeltest.Data{A: []float64{1, 1, 1, 1 + 0x1p-20}, B: []float64{2, 2 + 0x1p-20}, C: []float64{-1, -1}, Cones: []cones.Cone{cones.Zero(2)}}
	for _, size := range []float64{0x1p-10, 0x1p-20, 0x1p-26} {
		s := judged(t, d.Problem(t), model.Point{X: []float64{1 + size, 1 - size}, Y: []float64{1, 0}, S: []float64{0, 0}})
		if s.Quality.KKT() > 1e-5*size {
			t.Fatalf("the residual %g does not hide the error", s.Quality.KKT())
		}
		mustEstimate(t, s.Error(), size)
	}
}

// The solution of minimising ½x² + x over x ≥ 0 is on the bound, and that of ½x² − x is not.
func TestAWrongActiveSetIsNotAccepted(t *testing.T) {
	for cost, at := range map[float64]model.Point{
		1:  {X: []float64{1e-9}, Y: []float64{0}, S: []float64{1e-9}},
		-1: {X: []float64{0}, Y: []float64{1e-9}, S: []float64{0}},
	} {
		d := modeltest.Data{A: []float64{-1}, B: []float64{0}, C: []float64{cost}, P: []float64{1}, Cones: []cones.Cone{cones.Nonnegative(1)}}
		if estimate := judged(t, d.Problem(t), at).Error(); estimate < 0.1 {
			t.Errorf("with the cost %g, the error is %g", cost, estimate)
		}
	}
}

// One equality is stated twice, and its two b differ by a rounding of float32.
func TestOnlyCoarseConstraintsExcuseAContradiction(t *testing.T) {
	d := modeltest.Data{A: []float64{1, 1}, B: []float64{1, 1 + 0x1p-23}, C: []float64{1}, Cones: []cones.Cone{cones.Zero(2)}}
	for _, c := range []struct {
		precision model.Precision
		excused   bool
	}{
		{model.Precision{}, false},
		{model.Precision{C: 0x1p-24, P: 0x1p-24}, false},
		{model.Precision{B: 0x1p-24, Rows: []float64{0, 0}}, false},
		{model.Precision{B: 0x1p-24}, true},
	} {
		p := d.Problem(t)
		p.Precision = c.precision
		s := judged(t, p, model.Point{X: []float64{1}, Y: []float64{-0.5, -0.5}, S: []float64{0, 0}})
		proof := Certify(p, model.Point{Y: []float64{1, -1}}, modeltest.Env)
		if (s.Error() < 1e-6) != c.excused || (proof == nil) != c.excused {
			t.Errorf("with the precision %+v, the error is %g and the certificate %v", c.precision, s.Error(), proof)
		}
	}
}

// The right-hand side is made from a known answer.
func TestADerivativeIsRefinedToItsRounding(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	for m := 1; m < 8; m++ {
		d, solution := modeltest.Plant(rng, cones.Zero(m))
		s, want, image := judged(t, d.Problem(t), solution), d.RandomPoint(rng), d
		clear(want.S)
		image.Fit(want)
		floats.Scale(-1, image.C)
		var arena memory.Arena
		f := s.System.Refinement(image.C, image.B, &arena)
		modeltest.Must(t, f.QuickStep(modeltest.Env))
		f.DX[0] += 1e-6
		for _, once := range []bool{true, false} {
			sample, err := Derivative(s, &f, model.Forcing{Dual: image.C, Primal: image.B}, once, &arena, modeltest.Env)
			modeltest.Must(t, err)
			if once {
				mustEstimate(t, model.Largest(sample.X), 1e-6)
			} else {
				modeltest.Near(t, "dx", f.DX, want.X, 1e-13)
				modeltest.Near(t, "the sample of its error", sample.X, make([]float64, s.N), 1e-13)
			}
		}
		arena.Release()
	}
}

// infeasible returns inequalities that a positive y adds up to 0 ≤ −gap, and that y.
func infeasible(rng *rand.Rand, gap float64) (modeltest.Data, []float64) {
	const m, n = 5, 4
	d := modeltest.Data{A: make([]float64, m*n), B: make([]float64, m), C: make([]float64, n), Cones: []cones.Cone{cones.Nonnegative(m)}}
	y := []float64{1, 2, 3, 4, 1}
	for i, weight := range y[:m-1] {
		for j := range n {
			d.A[i*n+j] = float64(rng.IntN(199) - 99)
		}
		d.B[i] = float64(1 + rng.IntN(9))
		floats.AddScaled(d.A[(m-1)*n:], -weight, d.A[i*n:][:n])
	}
	d.B[m-1] = -floats.Dot(d.B, y) - gap
	return d, y
}

func TestARoughRayBecomesACertificateOnlyIfTheProblemIsInfeasible(t *testing.T) {
	rng := rand.New(rand.NewPCG(3, 4))
	for range 20 {
		for _, gap := range []float64{1, 0x1p-10, 0, -0x1p-30, -1} {
			d, y := infeasible(rng, gap)
			err := CheckRay(d.Problem(t), model.Point{Y: modeltest.Add(y, 1e-7, modeltest.Normals(rng, len(y)))}, modeltest.Env)
			var proof *model.Certificate
			if gap > 0 && errors.As(err, &proof) {
				floats.Scale(1/gap, y)
				modeltest.Near(t, "the certificate", proof.Y, y, 1e-9)
			} else if gap > 0 || !errors.Is(err, fault.ErrNotSolution) {
				t.Fatalf("with a gap of %g, the error is %v", gap, err)
			}
		}
	}
}

func TestADirectionProvesUnboundednessOnlyIfNothingEndsIt(t *testing.T) {
	wedge, lorentz := []cones.Cone{cones.Nonnegative(2)}, []cones.Cone{cones.SecondOrder(2)}
	falling, b := []float64{-1, -1}, []float64{1, 0}
	for name, c := range map[string]struct {
		modeltest.Data
		unbounded bool
	}{
		"a strip":            {modeltest.Data{A: []float64{1, -1, -1, 1}, B: b, C: falling, Cones: wedge}, true},
		"a thin wedge":       {modeltest.Data{A: []float64{1, -1, -1, 1 + 1e-10}, B: b, C: falling, Cones: wedge}, false},
		"a level objective":  {modeltest.Data{A: []float64{1, -1, -1, 1}, B: b, C: []float64{1, -1}, Cones: wedge}, false},
		"a flat valley":      {modeltest.Data{A: modeltest.Diagonal(2, -1), B: b, C: falling, P: []float64{1, -1, -1, 1}, Cones: wedge}, true},
		"a slight curvature": {modeltest.Data{A: modeltest.Diagonal(2, -1), B: b, C: falling, P: modeltest.Diagonal(2, 1e-20), Cones: wedge}, false},
		"a cone's edge":      {modeltest.Data{A: modeltest.Diagonal(2, -1), B: b, C: falling, Cones: lorentz}, true},
	} {
		proof := Certify(c.Problem(t), model.Point{X: []float64{1, 1 + 1e-8}}, modeltest.Env)
		if (proof != nil) != c.unbounded {
			t.Errorf("for %s the certificate is %v", name, proof)
		} else if proof != nil && (math.Abs(floats.Dot(proof.X, c.C)+1) > 1e-14 || math.Abs(proof.X[0]-proof.X[1]) > 1e-13) {
			t.Errorf("for %s the direction is %v", name, proof.X)
		}
	}
}
