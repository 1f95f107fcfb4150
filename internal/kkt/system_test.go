package kkt

import (
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"runtime/debug"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"

	"dopt/internal/host/memory"
	"dopt/internal/linalg/dense"
	"dopt/internal/linalg/matrix"
	"dopt/internal/tolerance"
)

var methods = map[string]Method{"auto": Auto, "condensed": Condensed, "cone variables": ConeVariables, "sparse": Sparse}

// eachCase runs a test on every recipe with every elimination.
func eachCase(t *testing.T, test func(t *testing.T, r recipe, rng *rand.Rand, env Env)) {
	for _, r := range recipes {
		for name, method := range methods {
			t.Run(r.name+"/"+name, func(t *testing.T) {
				test(t, r, rand.New(rand.NewPCG(3, 4)), Env{Backend: dense.System(), Method: method, Workers: 2})
			})
		}
	}
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func probed(t *testing.T, m Model, env Env) *System {
	t.Helper()
	s, err := Factor(m, env)
	must(t, err)
	t.Cleanup(s.Release)
	must(t, s.Probe(env))
	return s
}

// solved returns dx and dy, joined.
func solved(t *testing.T, s *System, r1, r2 []float64, env Env) ([]float64, Outcome) {
	t.Helper()
	answer := make([]float64, len(r1)+len(r2))
	out, err := s.Solve(answer[:len(r1)], answer[len(r1):], r1, r2, env)
	must(t, err)
	return answer, out
}

func mustBeNear(t *testing.T, what string, got, want []float64, allowed float64) {
	t.Helper()
	gap := floats.Distance(got, want, 2) / norm(want)
	if !(gap <= allowed) {
		t.Errorf("%s has the relative error %.2g, above %g", what, gap, allowed)
	}
}

func TestRegularSystemsMatchAnExactSolve(t *testing.T) {
	eachCase(t, func(t *testing.T, r recipe, rng *rand.Rand, env Env) {
		e := r.build(1, rng, moderateWeights(rng), false)
		s, r1, r2 := probed(t, e.Model, env), normals(rng, e.A.N), normals(rng, e.A.M)
		got, out := solved(t, s, r1, r2, env)
		if !s.Regular() || out.Filtered || out.Inconsistent != 0 || env.Method != Auto && s.Method != env.Method {
			t.Errorf("method %d found the system regular: %t, with the outcome %+v", s.Method, s.Regular(), out)
		}
		want := e.reference(e.Scale, e.Split.D, r1, r2, exactly)
		mustBeNear(t, "Solve", got, want, 1e-10)
		// The iteration would hide poor factors, so they are checked alone.
		s.Approximate(got[:e.A.N], got[e.A.N:], r1, r2, env)
		allowed := 1e-5
		if s.Method == Sparse { // which does not pivot, and so may divide by δ
			allowed = max(allowed, 10*tolerance.Rounding/s.regularisation.Delta)
		}
		mustBeNear(t, "Approximate", got, want, allowed)
	})
}

func TestSingularSystemsGiveTheLeastSquaresSolutionOfLeastNorm(t *testing.T) {
	eachCase(t, func(t *testing.T, r recipe, rng *rand.Rand, env Env) {
		for _, defect := range [][2]int{{1, 0}, {0, 1}, {1, 1}} {
			r := r
			r.repeated, r.unused, r.n = min(defect[0], r.pinned), defect[1], r.n+defect[1]
			e := r.build(2, rng, moderateWeights(rng), false)
			s, r1, r2 := probed(t, e.Model, env), normals(rng, e.A.N), normals(rng, e.A.M)
			got, out := solved(t, s, r1, r2, env)
			if s.DualUnique != (r.repeated == 0) || s.PrimalUnique != (r.unused == 0) {
				t.Errorf("with %d repeated rows and %d unused variables, y is unique: %t, and x: %t", r.repeated, r.unused, s.DualUnique, s.PrimalUnique)
			}
			if out.Filtered || (out.Inconsistent > 1e-6) == s.Regular() {
				t.Errorf("with the defects %v, a random right-hand side has the outcome %+v", defect, out)
			}
			mustBeNear(t, "Solve", got, e.reference(s.Scale, s.d, r1, r2, leastNorm), 1e-8)
		}
	})
}

// Near a solution, the scaling of an interior-point method has D → 0 on fewer directions
// than there are variables, and D → ∞ on others.
func TestInteriorPointScalingsAreSolved(t *testing.T) {
	eachCase(t, func(t *testing.T, r recipe, rng *rand.Rand, env Env) {
		for _, decades := range []float64{4, 8, 12, 20} {
			if r.hessian == "none" {
				r.curved = r.n - r.pinned
			}
			heavy := max(0, (r.n-r.pinned)/2-r.deflated)
			weight := func() float64 {
				if r.hessian == "none" || heavy > 0 && rng.IntN(2) == 0 {
					heavy--
					return math.Pow(10, decades*math.Sqrt(rng.Float64()))
				}
				return math.Pow(10, -decades*math.Sqrt(rng.Float64()))
			}
			e := r.build(3, rng, weight, true)
			s, r1, r2 := probed(t, e.Model, env), normals(rng, e.A.N), normals(rng, e.A.M)
			want := e.reference(e.Scale, e.Split.D, r1, r2, exactly)
			got, _ := solved(t, s, r1, r2, env)
			mustBeNear(t, fmt.Sprintf("Solve over ±%g decades", decades), got, want, 1e-8)
		}
	})
}

func TestRefactorDoesNotDependOnWhatTheSystemHeld(t *testing.T) {
	for name, method := range methods {
		rng, env := rand.New(rand.NewPCG(5, 6)), Env{Backend: dense.System(), Method: method, Workers: 1}
		reused, err := Factor(recipes[0].build(0, rng, nil, false).Model, env)
		must(t, err)
		for range 30 {
			r := recipes[rng.IntN(len(recipes))]
			r.repeated = min(r.pinned, rng.IntN(2))
			for _, seed := range []uint64{1, 1, 2} {
				e := r.build(seed, rng, moderateWeights(rng), rng.IntN(2) == 0)
				must(t, reused.Refactor(e.Model, env))
				must(t, reused.Probe(env))
				r1, r2 := normals(rng, e.A.N), normals(rng, e.A.M)
				got, gotOutcome := solved(t, reused, r1, r2, env)
				want, wantOutcome := solved(t, probed(t, e.Model, env), r1, r2, env)
				if !slices.Equal(got, want) || gotOutcome != wantOutcome {
					t.Fatalf("%s, %s: a reused system differs from a new one by %g", r.name, name, floats.Distance(got, want, 2))
				}
			}
		}
		reused.Release()
	}
}

func TestRefactorAnalysesOnlyANewPattern(t *testing.T) {
	rng, env := rand.New(rand.NewPCG(7, 8)), Env{Backend: dense.System(), Method: Sparse, Workers: 1}
	model := func(seed uint64) Model { return recipes[3].build(seed, rng, moderateWeights(rng), false).Model }
	s, err := Factor(model(1), env)
	must(t, err)
	defer s.Release()
	first := s.bySparseLDL.symbolic
	for seed := range uint64(100) { // pushes that analysis out of the shared cache
		probed(t, model(2+seed), env)
	}
	must(t, s.Refactor(model(1), env))
	if s.bySparseLDL.symbolic != first {
		t.Error("new values were analysed anew")
	}
	must(t, s.Refactor(model(2), env))
	if s.bySparseLDL.symbolic == first {
		t.Error("a new pattern kept the old analysis")
	}
}

func TestASystemIsRefactoredAfterEachKindOfFailure(t *testing.T) {
	eachCase(t, func(t *testing.T, r recipe, rng *rand.Rand, env Env) {
		e := r.build(1, rng, moderateWeights(rng), false)
		s, r1, r2 := probed(t, e.Model, env), normals(rng, e.A.N), normals(rng, e.A.M)
		want, _ := solved(t, s, r1, r2, env)
		concave, cancelled, cramped := e.Model, env, env
		concave.P = &matrix.Symmetric{Diagonal: slices.Repeat([]float64{-1e6}, e.A.N)}
		cancelled.Cancelled, cramped.MemoryLimit = func() bool { return true }, 1

		var shortage *memory.Shortage
		failures := []error{s.Refactor(concave, env), s.Refactor(e.Model, cancelled), s.Refactor(e.Model, cramped)}
		if !errors.Is(failures[0], ErrIndefinite) || !errors.Is(failures[1], ErrCancelled) || !errors.As(failures[2], &shortage) {
			t.Errorf("a concave, a cancelled and a cramped call gave %v", failures)
		}
		must(t, s.Refactor(e.Model, env))
		must(t, s.Probe(env))
		got, _ := solved(t, s, r1, r2, env)
		mustBeNear(t, "Solve", got, want, 0)
	})
}

// allocations counts them for the best of a few series of calls, since the memory budget
// asks the system now and then.
func allocations(call func()) float64 {
	return min(testing.AllocsPerRun(4, call), testing.AllocsPerRun(4, call), testing.AllocsPerRun(4, call))
}

func TestSteadyStateAllocatesNothing(t *testing.T) {
	if memory.LeakyPools || dense.System().Name() == "gonum" {
		t.Skip("the race detector's pools drop buffers, and gonum allocates")
	}
	defer debug.SetGCPercent(debug.SetGCPercent(-1)) // a collection empties the pools
	eachCase(t, func(t *testing.T, r recipe, rng *rand.Rand, env Env) {
		for _, repeated := range []int{0, min(1, r.pinned)} {
			r.repeated = repeated
			e := r.build(1, rng, moderateWeights(rng), false)
			s, r1, r2 := probed(t, e.Model, env), normals(rng, e.A.N), normals(rng, e.A.M)
			dx, dy := make([]float64, e.A.N), make([]float64, e.A.M)
			use := func(s *System, err error) {
				must(t, err)
				s.Approximate(dx, dy, r1, r2, env)
				must(t, s.Probe(env))
				_, err = s.Solve(dx, dy, r1, r2, env)
				must(t, err)
			}
			refactoring := allocations(func() { use(s, s.Refactor(e.Model, env)) })
			cycle := allocations(func() {
				fresh, err := Factor(e.Model, env)
				use(fresh, err)
				fresh.Release()
			})
			if refactoring != 0 || cycle != 0 {
				t.Errorf("with %d repeated rows, Refactor makes %g allocations, and Factor %g", repeated, refactoring, cycle)
			}
		}
	})
}
