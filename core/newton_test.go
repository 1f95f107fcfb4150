package core

import (
	"errors"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"

	"dopt/cones"
	"dopt/internal/tolerance"
)

func disturbed(rng *rand.Rand, values []float64, size float64) []float64 {
	return floats.AddScaledTo(make([]float64, len(values)), values, size, normals(rng, len(values)))
}

func (p Point) disturbed(rng *rand.Rand, size float64) Point {
	return Point{disturbed(rng, p.X, size), disturbed(rng, p.Y, size), disturbed(rng, p.S, size)}
}

func TestPolishRecoversTheSolutionAndItsDerivative(t *testing.T) {
	for name, family := range families {
		t.Run(name, func(t *testing.T) {
			rng := rand.New(rand.NewPCG(1, 3))
			q := family(rng)
			d, rough := q.direction(rng), q.disturbed(rng, 1e-3)
			want, _ := jvp(t, q.reduce(t, nil), d)
			wantWarnings(t, "the rough point", mustReduce(t, q.problem(CSC), rough, nil).Warnings(), Rough)
			r := mustReduce(t, q.problem(CSC), rough, &Options{Polish: true})
			got, _ := jvp(t, r, d)
			near(t, "x", solution(t, r).X, q.X, 1e-11)
			near(t, "dx", got.X, want.X, 1e-9)
			if got := report(t, r); got.KKTResidual > 1e-13 || got.NewtonSteps == 0 || got.Warnings != 0 {
				t.Error(got)
			}
		})
	}
}

func TestPolishNeverMakesAPointWorse(t *testing.T) {
	for seed := range uint64(150) {
		rng := rand.New(rand.NewPCG(seed, 3))
		q, _ := wild(rng)
		rough, p := q.disturbed(rng, 1e-5), q.problem(CSC)
		before := report(t, mustReduce(t, p, rough, &Options{Lazy: true, Tolerance: 1})).KKTResidual
		if after := report(t, mustReduce(t, p, rough, &Options{Polish: true, Lazy: true, Tolerance: 1})).KKTResidual; after > max(before, tolerance.Solved) {
			t.Errorf("seed %d: polish took the residual from %.2g to %.2g", seed, before, after)
		}
	}
}

func TestPolishFromAFarLargerPointIsJudgedAtItsOwnScale(t *testing.T) {
	rng := rand.New(rand.NewPCG(4, 3))
	q := linearSOCP(rng)
	r := mustReduce(t, q.problem(CSC), Point{X: disturbed(rng, q.X, 1e9), Y: q.Y}, &Options{Polish: true, Tolerance: math.Inf(1)})
	near(t, "x", solution(t, r).X, q.X, 1e-10)
}

func TestResolveFollowsTheSolutionThroughChangesOfActivity(t *testing.T) {
	for name, family := range families {
		t.Run(name, func(t *testing.T) {
			rng := rand.New(rand.NewPCG(2, 3))
			q := family(rng)
			r := q.reduce(t, nil)
			for step := range 12 {
				v := disturbed(rng, floats.SubTo(make([]float64, q.m), q.S, q.Y), 0.05)
				q = plant(q.cones, q.a, q.p, disturbed(rng, q.X, 0.05), v)
				next, err := r.Resolve(q.problem(RowMajor), nil)
				if err != nil {
					t.Fatalf("step %d: %v", step, err)
				}
				t.Cleanup(next.Close)
				if got := report(t, next); !got.Resolved || got.KKTResidual > tolerance.Solved {
					t.Fatal(got)
				} else if got.PrimalUnique {
					near(t, "x", solution(t, next).X, q.X, 1e-8)
				}
				r = next
			}
		})
	}
}

func TestResolveGivesUpOnAnInfeasibleProblem(t *testing.T) {
	p := Problem{A: rowMajor(-1, 1), B: []float64{-1, 2}, C: []float64{0}, P: rowMajor(2), Cones: []cones.Cone{cones.Nonnegative(2)}}
	r := mustReduce(t, p, Point{X: []float64{1}, Y: []float64{2, 0}}, nil)
	p.B = []float64{-2, 1}
	if _, err := r.Resolve(p, nil); !errors.Is(err, ErrNotConverged) {
		t.Error(err)
	}
	p.Cones = []cones.Cone{cones.Zero(2)}
	if _, err := r.Resolve(p, nil); !errors.Is(err, ErrInput) {
		t.Error(err)
	}
}

func TestMultipliersAreRecoveredFromX(t *testing.T) {
	for name, family := range families {
		t.Run(name, func(t *testing.T) {
			rng := rand.New(rand.NewPCG(3, 3))
			q := family(rng)
			for _, noise := range []float64{0, 1e-8, 1e-6} {
				r := mustReduce(t, q.problem(CSC), Point{X: disturbed(rng, q.X, noise)}, nil)
				near(t, "y", solution(t, r).Y, q.Y, 1e-9)
				wantWarnings(t, "the point", r.Warnings(), 0)
			}
		})
	}
}

func TestUndeterminedMultipliersAreReported(t *testing.T) {
	p := Problem{A: rowMajor(1, 1), B: []float64{1, 1}, C: []float64{-2}, P: rowMajor(1), Cones: []cones.Cone{cones.Nonnegative(2)}}
	wantWarnings(t, "a repeated constraint", mustReduce(t, p, Point{X: []float64{1}}, nil).Warnings(), YGuessed)
	if _, err := Reduce(p, Point{X: []float64{-5}}, nil); !errors.Is(err, ErrNotSolution) {
		t.Errorf("a point that is not optimal gives %v", err)
	}
}

func TestNonlinearProgramMatchesItsClosedForm(t *testing.T) {
	// minimize qᵀz subject to θ − ‖z‖² ≥ 0, with q = (3, 4) and θ = 4, has z = −√θ·q/‖q‖.
	z, y := []float64{-1.2, -1.6}, []float64{1.25}
	p := NLP{Hessian: rowMajor(2.5, 0, 0, 2.5), Jacobian: rowMajor(2.4, 3.2), Constraints: []float64{0}, Cones: []cones.Cone{cones.Nonnegative(1)}}
	for _, given := range [][2][]float64{{y, nil}, {y, {3, 4}}, {nil, {3, 4}}} {
		p.Gradient = given[1]
		r, err := ReduceNLP(p, z, given[0], nil)
		if err != nil {
			t.Fatal(err)
		}
		byRadius, _ := jvp(t, r, Direction{B: []float64{1}})
		byCost, _ := jvp(t, r, Direction{C: []float64{1, 0}})
		near(t, "dz", slices.Concat(byRadius.X, byCost.X), []float64{-0.15, -0.2, -0.256, 0.192}, 1e-12)
	}
	p.Gradient = []float64{3, -4}
	if _, err := ReduceNLP(p, z, y, nil); !errors.Is(err, ErrNotSolution) {
		t.Errorf("a point that is not stationary gives %v", err)
	}
}
