package activeset

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"
)

func TestSolutionsMeetTheOptimalityConditionsFromAnyStart(t *testing.T) {
	random, declined := rand.New(rand.NewPCG(1, 1)), 0
	for trial := range 3000 {
		q := variedQP(random)
		w, out := q.solve()
		if out.Status != Solved {
			declined++
			continue
		}
		x, y, s := w.Point()
		if miss := q.violation(x, y, s); !(miss < 2e-14) {
			t.Fatalf("trial %d: the conditions are missed by %g", trial, miss)
		}
		cold, active := slices.Clone(x), slices.Clone(y)
		out = q.solveIn(w, gaussian(random, q.m))
		if out.Status != Solved || !floats.EqualApprox(x, cold, 1e-9) {
			t.Fatalf("trial %d: a random start gives %+v and %v, not %v", trial, out, x, cold)
		}
		out = q.solveIn(w, active)
		if out.Status != Solved || out.Steps != 0 {
			t.Fatalf("trial %d: a start at the solution gives %+v", trial, out)
		}
	}
	if declined > 15 {
		t.Errorf("%d of 3000 generic problems were declined", declined)
	}
}

func TestUnitsChangeNeitherTheDecisionNorTheSolution(t *testing.T) {
	random := rand.New(rand.NewPCG(2, 1))
	units := func(n int) []float64 {
		values := make([]float64, n)
		for i := range values {
			values[i] = math.Pow(10, 18*random.Float64()-9)
		}
		return values
	}
	for trial := range 2000 {
		q := variedQP(random)
		columns := units(q.n)
		w, plain := q.solve()
		other, scaled := q.rescaled(units(q.m), columns, units(1)[0]).solve()
		if plain.Status != scaled.Status {
			t.Fatalf("trial %d: %+v becomes %+v", trial, plain, scaled)
		}
		x, _, _ := w.Point()
		moved, _, _ := other.Point()
		floats.Mul(moved, columns)
		if plain.Status == Solved && !floats.EqualApprox(x, moved, 1e-9) {
			t.Fatalf("trial %d: %v becomes %v", trial, x, moved)
		}
	}
}

func TestSharedFactorsAndEarlierProblemsChangeNoBit(t *testing.T) {
	random := rand.New(rand.NewPCG(3, 1))
	for trial := range 600 {
		q := variedQP(random)
		w, _ := q.solve()
		for _, shared := range []string{"AP", "P", "", "NaN", ""} {
			q.c = gaussian(random, q.n)
			if shared != "AP" {
				q.a = slices.Clone(q.a)
				floats.AddScaled(q.a, 0.01, gaussian(random, len(q.a)))
				w.SetA(q.a)
			}
			if shared == "NaN" {
				w.SetA(slices.Repeat([]float64{math.NaN()}, len(q.a)))
				w.Solve(q.b, q.c, nil, &Limits{})
				w.SetA(q.a)
				w.Solve(q.b, slices.Repeat([]float64{math.NaN()}, q.n), nil, &Limits{})
				w.Solve(slices.Repeat([]float64{math.Inf(-1)}, q.m), q.c, nil, &Limits{})
			}
			if shared == "" {
				w.SetP(q.p)
			}
			out := w.Solve(q.b, q.c, nil, &Limits{})
			fresh, want := q.solve()
			if out != want || out.Status == Solved && !slices.Equal(w.point, fresh.point) {
				t.Fatalf("trial %d, sharing %q: %+v, but alone %+v", trial, shared, out, want)
			}
		}
	}
}

func TestUnclearCasesAreDeclined(t *testing.T) {
	identity, nan := []float64{1, 0, 0, 1}, math.NaN()
	for name, q := range map[string]qp{
		"weakly active":         {1, 2, 0, []float64{1, 1}, []float64{0.3}, []float64{-0.1, -0.2}, identity},
		"weak by cancellation":  {2, 2, 1, []float64{1, 1, -1, 0}, []float64{0.2, 0}, []float64{-0.1, -0.3}, identity},
		"a repeated active row": {2, 2, 0, []float64{1, 1, 3, 3}, []float64{1, 3}, []float64{-2, -2}, identity},
		"nearly parallel rows":  {2, 2, 0, []float64{1, 1e-6, 1, -1e-6}, []float64{1, 1}, []float64{-2, 0}, identity},
		"a repeated equality":   {2, 2, 2, []float64{1, 1, 2, 2}, []float64{1, 2}, []float64{1, 0}, identity},
		"an empty tight row":    {1, 2, 0, []float64{0, 0}, []float64{0}, []float64{1, 0}, identity},
		"an empty violated row": {1, 2, 0, []float64{0, 0}, []float64{-1}, []float64{1, 0}, identity},
		"a flat direction":      {1, 2, 0, []float64{1, 1}, []float64{1}, []float64{-1, -1}, []float64{1, 1, 1, 1}},
		"an indefinite P":       {1, 2, 0, []float64{1, 1}, []float64{1}, []float64{1, 1}, []float64{1, 2, 2, 1}},
		"P only convex on Ax=b": {1, 2, 1, []float64{1, 1}, []float64{1}, []float64{1, 1}, []float64{1, -1.2, -1.2, 1}},
		"NaN in A":              {1, 2, 0, []float64{1, nan}, []float64{9}, []float64{1, 1}, identity},
		"NaN in b":              {1, 2, 0, []float64{1, 1}, []float64{nan}, []float64{1, 1}, identity},
		"NaN in c":              {1, 2, 0, []float64{1, 1}, []float64{9}, []float64{1, nan}, identity},
		"NaN in P":              {1, 2, 0, []float64{1, 1}, []float64{9}, []float64{1, 1}, []float64{1, nan, 0, 1}},
		"an infinite equality":  {1, 2, 1, []float64{1, 1}, []float64{math.Inf(1)}, []float64{1, 1}, identity},
		"a huge c":              {1, 2, 0, []float64{1, 1}, []float64{9}, []float64{1e151, 1}, identity},
	} {
		if _, out := q.solve(); out.Status != Declined {
			t.Errorf("%s: %+v", name, out)
		}
	}
}

// Small integers make ties, repeated rows and degenerate vertices common.
func TestDegenerateProblemsEndAndAreNeverWrong(t *testing.T) {
	random, counts := rand.New(rand.NewPCG(4, 1)), map[Status]int{}
	for trial := range 5000 {
		q := randomQP(random, 1+random.IntN(5), random.IntN(2), random.IntN(12), 0, 1)
		for _, values := range [][]float64{q.a, q.b} {
			for i := range values {
				values[i] = float64(random.IntN(4) - 1)
			}
		}
		w, out := q.solve()
		counts[out.Status]++
		x, y, s := w.Point()
		if out.Status == Solved && q.violation(x, y, s) > 1e-13 && floats.Norm(x, 2) > 0 {
			// A row whose terms all vanish has no relative error, so it is checked by size.
			for i := range q.m {
				if math.Abs(floats.Dot(q.a[i*q.n:][:q.n], x)+s[i]-q.b[i]) > 1e-13 || s[i] < 0 {
					t.Fatalf("trial %d: row %d does not hold at %v", trial, i, x)
				}
			}
		}
		if out.Status != Infeasible {
			continue
		}
		combined := make([]float64, q.n)
		for i, weight := range y {
			floats.AddScaled(combined, weight, q.a[i*q.n:][:q.n])
		}
		if floats.Norm(combined, 1) > 1e-10 || floats.Dot(q.b, y) > -1e-3 || slices.Min(y[q.equalities:]) < 0 {
			t.Fatalf("trial %d: %v is no ray", trial, y)
		}
	}
	if min(counts[Solved], counts[Declined], counts[Infeasible]) < 300 {
		t.Errorf("the outcomes are too uneven to test all three: %v", counts)
	}
}

func TestDerivativesMatchDifferencesAlsoWhenRestored(t *testing.T) {
	random := rand.New(rand.NewPCG(5, 1))
	for trial := range 500 {
		q := randomQP(random, 6, trial%3, 9, 6-trial%3, 0.1*float64(trial%2))
		w, out := q.solve()
		if out.Status != Solved || w.condition > 1e4 {
			continue
		}
		db, dc := gaussian(random, q.m), gaussian(random, q.n)
		at := func(step float64) []float64 {
			moved := q
			moved.b, moved.c = floats.AddScaledTo(make([]float64, q.m), q.b, step, db), floats.AddScaledTo(make([]float64, q.n), q.c, step, dc)
			other, _ := moved.solve()
			x, y, s := other.Point()
			return slices.Concat(x, y, s)
		}
		want := floats.SubTo(make([]float64, q.n+2*q.m), at(1e-8), at(-1e-8))
		floats.Scale(0.5e8, want)
		_, y, _ := w.Point()
		restored := w.Workspace()
		restored.SetA(q.a)
		restored.SetP(q.p)
		if !restored.Restore(y) {
			t.Fatalf("trial %d: not restored", trial)
		}
		for _, each := range []*Workspace{w, restored} {
			r1, r2 := each.Side()
			floats.ScaleTo(r1, -1, dc)
			copy(r2, db)
			accuracy, ok := each.Differentiate()
			dx, dy, ds := each.Change()
			if got := slices.Concat(dx, dy, ds); !ok || floats.Distance(got, want, 2) > 1e-4*floats.Norm(want, 2) {
				t.Fatalf("trial %d: %v with %+v, but differences give %v", trial, got, accuracy, want)
			}
		}
	}
}

func TestAnItemAllocatesNothing(t *testing.T) {
	q := randomQP(rand.New(rand.NewPCG(6, 1)), 8, 2, 12, 6, 0)
	w, limits := q.shape().Workspace(), &Limits{}
	allocations := testing.AllocsPerRun(10, func() {
		w.SetA(q.a)
		w.SetP(q.p)
		w.Solve(q.b, q.c, nil, limits)
		r1, _ := w.Side()
		r1[0] = 1
		w.Differentiate()
	})
	if allocations != 0 {
		t.Errorf("%v allocations", allocations)
	}
}

func BenchmarkSolve(b *testing.B) {
	for _, size := range []struct {
		name                                     string
		count, n, equalities, inequalities, rank int
	}{{"filter", 4096, 3, 0, 6, 3}, {"projection", 512, 24, 0, 14, 0}, {"dense", 16, 100, 20, 100, 100}} {
		b.Run(size.name, func(b *testing.B) {
			random, items := rand.New(rand.NewPCG(7, 1)), make([]qp, size.count)
			for i := range items {
				items[i] = randomQP(random, size.n, size.equalities, size.inequalities, size.rank, 0.1)
			}
			w, steps, declined, i := items[0].shape().Workspace(), 0, 0, 0
			for ; b.Loop(); i++ {
				out := items[i%len(items)].solveIn(w, nil)
				steps += out.Steps
				if out.Status != Solved {
					declined++
				}
			}
			b.ReportMetric(float64(steps)/float64(i), "steps")
			b.ReportMetric(float64(declined)/float64(i), "declined")
		})
	}
}
