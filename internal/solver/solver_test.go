package solver

import (
	"errors"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"dopt/cones"
	"dopt/internal/fault"
	"dopt/internal/model"
	"dopt/internal/model/modeltest"
)

func solvedCold(t *testing.T, d modeltest.Data) *model.Solution {
	t.Helper()
	s := d.Unsolved(t)
	modeltest.Must(t, Cold(s, Settings{}, modeltest.Env))
	if s.Rough() {
		t.Fatalf("the point is rough, with the error %g", s.Error())
	}
	return s
}

func mustBeAt(t *testing.T, s *model.Solution, want model.Point) {
	t.Helper()
	modeltest.Near(t, "the point", modeltest.Joined(s.Outer()), modeltest.Joined(want), 1e-10)
}

func perturbed(rng *rand.Rand, at model.Point, size float64) model.Point {
	move := func(v []float64) []float64 { return modeltest.Add(v, size, modeltest.Normals(rng, len(v))) }
	return model.Point{X: move(at.X), Y: move(at.Y), S: move(at.S)}
}

func TestColdFindsProjections(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	for range 20 {
		z := modeltest.Normals(rng, 2+rng.IntN(10))
		d, want := modeltest.Simplex(z)
		modeltest.Near(t, "the projection onto the simplex", solvedCold(t, d).Outer().X, want, 1e-13)
		d, want = modeltest.Ball(z, 4*rng.Float64())
		modeltest.Near(t, "the projection onto a ball", solvedCold(t, d).Outer().X, want, 1e-13)
	}
}

func TestColdIsNotMisledByMaskedScores(t *testing.T) {
	rng := rand.New(rand.NewPCG(3, 4))
	for _, mask := range []float64{-1e4, -1e9, -1e18, -math.MaxFloat32} {
		z := modeltest.Normals(rng, 8)
		z[1], z[5] = mask, mask
		d, want := modeltest.Simplex(z)
		modeltest.Near(t, "sparsemax", solvedCold(t, d).Outer().X, want, 1e-12)
	}
}

func TestColdSolvesAnEqualityQPAsLinearAlgebraDoes(t *testing.T) {
	rng := rand.New(rand.NewPCG(5, 6))
	for m := 1; m < 8; m++ {
		d, _ := modeltest.Plant(rng, cones.Zero(m))
		n := len(d.C)
		d.B, d.C = modeltest.Normals(rng, m), modeltest.Normals(rng, n)
		k := mat.NewSymDense(n+m, nil)
		for at, value := range slices.Concat(d.P, d.A) {
			k.SetSym(at/n, at%n, value)
		}
		var want mat.VecDense
		modeltest.Must(t, want.SolveVec(k, mat.NewVecDense(n+m, append(floats.ScaleTo(make([]float64, n), -1, d.C), d.B...))))
		xy := want.RawVector().Data
		mustBeAt(t, solvedCold(t, d), model.Point{X: xy[:n], Y: xy[n:], S: make([]float64, m)})
	}
}

// Minimising c·x − μ·log x gives x = μ/c.
func TestColdFindsTheCentralPoint(t *testing.T) {
	for _, mu := range []float64{1e-6, 1e-2, 10} {
		d := modeltest.Data{A: modeltest.Diagonal(3, -1), B: make([]float64, 3), C: []float64{0.5, 2, 40}, Cones: []cones.Cone{cones.Nonnegative(3)}}
		s := d.Unsolved(t)
		s.Smoothing = mu
		modeltest.Must(t, Cold(s, Settings{}, modeltest.Env))
		modeltest.Near(t, "x/μ", floats.ScaleTo(make([]float64, 3), 1/mu, s.Outer().X), []float64{2, 0.5, 0.025}, 1e-10)
	}
}

func TestEachWayInFindsThePlantedSolution(t *testing.T) {
	modeltest.EachPlanted(t, 5, func(t *testing.T, rng *rand.Rand, d modeltest.Data, want model.Point) {
		mustBeAt(t, solvedCold(t, d), want)

		s := d.Unsolved(t)
		modeltest.Must(t, Accept(s, perturbed(rng, want, 1e-4), true, 0.05, modeltest.Env))
		mustBeAt(t, s, want)

		s = d.Unsolved(t)
		modeltest.Must(t, Finish(s, Proposal{Point: perturbed(rng, want, 1e-7)}, Settings{}, modeltest.Env))
		mustBeAt(t, s, want)

		s, nearby := d.Unsolved(t), solvedCold(t, d.Moved(1e-4, d.Direction(rng)))
		before := modeltest.Joined(nearby.Outer())
		modeltest.Must(t, Resolve(s, WarmStart{nearby, nearby.System}, Settings{}, modeltest.Env))
		mustBeAt(t, s, want)
		modeltest.Near(t, "the warm start afterwards", modeltest.Joined(nearby.Outer()), before, 0)
		if !s.Resolved || s.Iterations > 0 {
			t.Fatalf("a re-solve has the history %+v", s.History)
		}
	})
}

func TestAcceptKeepsARoughPointAndRefusesAWrongOne(t *testing.T) {
	modeltest.EachPlanted(t, 2, func(t *testing.T, rng *rand.Rand, d modeltest.Data, solution model.Point) {
		s, rough := d.Unsolved(t), perturbed(rng, solution, 1e-3)
		modeltest.Must(t, Accept(s, rough, false, 0.05, modeltest.Env))
		modeltest.Near(t, "the point", modeltest.Joined(s.Outer()), modeltest.Joined(rough), 0)
		if !s.Rough() {
			t.Fatal("an error of 1e-3 draws no warning")
		}
		if err := Accept(d.Unsolved(t), d.RandomPoint(rng), false, 0.05, modeltest.Env); !errors.Is(err, fault.ErrNotSolution) {
			t.Fatalf("a random point gives the error %v", err)
		}
	})
}

func TestColdProvesThatThereIsNoSolution(t *testing.T) {
	var proof *model.Certificate
	// x ≤ −1 and x ≥ 1.
	d := modeltest.Data{A: []float64{1, -1}, B: []float64{-1, -1}, C: []float64{1}, Cones: []cones.Cone{cones.Nonnegative(2)}}
	if err := Cold(d.Unsolved(t), Settings{}, modeltest.Env); !errors.As(err, &proof) {
		t.Fatalf("an infeasible problem gives the error %v", err)
	}
	modeltest.Near(t, "y", proof.Y, []float64{0.5, 0.5}, 1e-14)

	// The objective u² − 4v falls for ever with v ≥ u.
	d = modeltest.Data{A: []float64{1, -1}, B: []float64{0}, C: []float64{0, -4}, P: []float64{2, 0, 0, 0}, Cones: []cones.Cone{cones.Nonnegative(1)}}
	if err := Cold(d.Unsolved(t), Settings{}, modeltest.Env); !errors.As(err, &proof) {
		t.Fatalf("an unbounded problem gives the error %v", err)
	}
	modeltest.Near(t, "x", proof.X, []float64{0, 0.25}, 1e-14)
}

func TestALimitMattersOnlyIfItIsReached(t *testing.T) {
	modeltest.EachPlanted(t, 1, func(t *testing.T, _ *rand.Rand, d modeltest.Data, _ model.Point) {
		s := d.Unsolved(t)
		modeltest.Must(t, Cold(s, Settings{MaxIterations: 1000}, modeltest.Env))
		modeltest.Near(t, "the point", modeltest.Joined(s.Outer()), modeltest.Joined(solvedCold(t, d).Outer()), 0)

		s = d.Unsolved(t)
		modeltest.Must(t, Cold(s, Settings{MaxIterations: 1}, modeltest.Env))
		if !s.Stopped || !s.Rough() || s.Iterations != 1 {
			t.Fatalf("a limit of one iteration gives the history %+v", s.History)
		}
	})
}
