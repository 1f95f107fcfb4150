package lockstep

import (
	"math"
	"math/rand/v2"
	"reflect"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"

	"dopt/internal/kkt"
	"dopt/internal/linalg/matrix"
	"dopt/internal/model"
	"dopt/internal/tolerance"
)

// miss returns the most by which a point fails the conditions for the central point at mu,
// which are those of optimality if that is 0. Products are relative to the objective's terms.
func (p *problem) miss(at model.Point, mu float64) (worst float64) {
	n, objective := len(p.C), mu
	for j, c := range p.C {
		objective += math.Abs(c * at.X[j])
	}
	note := func(residual, size float64) { worst = max(worst, math.Abs(residual)/size) }
	dual, sizes := slices.Clone(p.C), make([]float64, n)
	for k, value := range p.P {
		dual[k/n] += value * at.X[k%n]
		objective += math.Abs(value * at.X[k/n] * at.X[k%n])
	}
	for i, b := range p.B {
		if math.IsInf(b, 1) {
			note(at.Y[i], 1)
			continue
		}
		size := math.Abs(b) + math.Abs(at.S[i])
		for j, a := range p.A[i*n:][:n] {
			dual[j] += a * at.Y[i]
			size, sizes[j] = size+math.Abs(a)*model.Largest(at.X), sizes[j]+math.Abs(a)*model.Largest(at.Y)
		}
		note(dot(p.A[i*n:][:n], at.X)+at.S[i]-b, size)
		s, y := at.S[i:], at.Y[i:]
		switch k := i - p.equalities - p.inequalities; {
		case i < p.equalities:
			note(s[0], size)
		case k < 0 && (s[0] < 0 || y[0] < 0):
			return math.Inf(1)
		case k < 0:
			note(s[0]*y[0]-mu, objective)
		case k%3 == 0:
			// y is −μ times the barrier's gradient.
			log := math.Log(s[2] / s[1])
			note(-y[0]*(s[1]*log-s[0])-mu, objective)
			note((y[1]+y[0]*(log-1))*s[1]-mu, objective)
			note(y[2]*s[2]+y[0]*s[1]-mu, objective)
		}
	}
	for j, residual := range dual {
		note(residual, sizes[j]+math.Abs(p.C[j])+objective/model.Largest(at.X))
	}
	return worst
}

func TestProposalsMeetTheOptimalityConditions(t *testing.T) {
	const groups = 12
	for name, draw := range families {
		for _, mu := range []float64{0, 1e-3, 0.1} {
			random := rand.New(rand.NewPCG(1, 2))
			like := draw(random)
			g, proposed, iterations, worst := For(like.structure()).Group(), 0, 0, 0.0
			for range groups {
				var problems [Width]problem
				for lane := range problems {
					problems[lane] = draw(random)
					g.Load(lane, problems[lane].Values)
				}
				g.Solve(Width, mu, Limits{})
				for lane, p := range problems {
					if at, count, found := g.Point(lane); found {
						proposed, iterations, worst = proposed+1, iterations+count, max(worst, p.miss(at, mu))
					}
				}
			}
			report := t.Logf
			if proposed < groups*Width-2 || !(worst <= 1e-9) {
				report = t.Errorf
			}
			report("%-15s μ = %-5g: %d proposals in %.1f iterations, which miss by up to %.0e", name, mu, proposed, float64(iterations)/float64(proposed), worst)
		}
	}
}

func TestAWarmStartSavesIterationsAndAnUnrelatedOneDoesNoHarm(t *testing.T) {
	var warm, cold int
	for name, draw := range families {
		for _, mu := range []float64{0, 0.01} {
			random, totals := rand.New(rand.NewPCG(1, 3)), [3]int{}
			like := draw(random)
			g := For(like.structure()).Group()
			for range 20 {
				p, other := draw(random), draw(random)
				g.Load(0, p.Values)
				g.Load(1, other.Values)
				g.Solve(2, mu, Limits{})
				for lane := range totals {
					g.Load(lane, p.Values)
				}
				// Lane 0 starts from the solution, lane 1 from the other problem's, and lane 2 cold.
				for lane := range 2 {
					at, _, _ := g.Point(lane)
					g.StartNear(lane, at)
				}
				g.Solve(len(totals), mu, Limits{})
				for lane := range totals {
					at, count, found := g.Point(lane)
					if found && !(p.miss(at, mu) <= 1e-8) {
						t.Errorf("%s, μ = %g: the proposal of lane %d misses by %g", name, mu, lane, p.miss(at, mu))
					} else if !found {
						count = tolerance.BriskIterations
					}
					totals[lane] += count
				}
			}
			warm, cold = warm+totals[0], cold+totals[2]
			if float64(max(totals[0], totals[1])) > 1.2*float64(totals[2]) {
				t.Errorf("%s, μ = %g: the iterations are %v", name, mu, totals)
			}
		}
	}
	if float64(warm) > 0.8*float64(cold) {
		t.Errorf("starting from the solutions takes %d iterations, and from nothing %d", warm, cold)
	}
}

// spoilt returns linear programs that are infeasible, unbounded, and not finite.
func spoilt(random *rand.Rand) (list [3]problem) {
	for k := range list {
		list[k] = polytope(random, 0)
	}
	list[0].B[15] = -list[0].B[16] - 1
	for i := 3; i < len(list[1].B); i++ {
		list[1].B[i] = math.Inf(1)
	}
	list[2].A[7], list[2].C[0] = math.NaN(), math.Inf(1)
	return list
}

func TestProblemsWithoutASolutionGetNoProposalAndLeaveOtherLanesAlone(t *testing.T) {
	random := rand.New(rand.NewPCG(3, 4))
	like := polytope(random, 0)
	plan := For(like.structure())
	used := plan.Group()
	for round := range 40 {
		p, alone, place, mu := polytope(random, 0), plan.Group(), round%Width, float64(round%3)/100
		alone.Load(0, p.Values)
		alone.Solve(1, mu, Limits{})
		used.Load(place, p.Values)
		for k, bad := range spoilt(random) {
			used.Load((place+1+k)%Width, bad.Values)
		}
		used.Solve(Width, mu, Limits{})
		for lane := range Width {
			if _, _, found := used.Point(lane); found != (lane == place) {
				t.Fatalf("round %d: whether lane %d has a proposal is %v", round, lane, found)
			}
		}
		want, _, _ := alone.Point(0)
		if got, _, _ := used.Point(place); !reflect.DeepEqual(got, want) {
			t.Fatalf("round %d: the point is %v among others, and %v alone", round, got, want)
		}
	}
}

func TestWideDenseRowsAndPureEqualitiesAreLeftToTheGeneralSolver(t *testing.T) {
	for _, p := range []problem{
		{Values: model.Values{A: make([]float64, 100*50), B: make([]float64, 100), C: make([]float64, 50)}, inequalities: 100},
		{Values: model.Values{A: make([]float64, 2*3), B: make([]float64, 2), C: make([]float64, 3)}, equalities: 2},
	} {
		if For(p.structure()) != nil {
			t.Errorf("there is a plan for %d by %d", len(p.B), len(p.C))
		}
	}
}

// A proposal is only tried, so a matrix that is read wrongly would show as nothing but lost time.
func TestEveryLayoutGivesTheSameProposal(t *testing.T) {
	p := polytope(rand.New(rand.NewPCG(7, 8)), 15)
	m, n := len(p.B), len(p.C)
	propose := func(a, hessian matrix.Input) []float64 {
		s, err := model.Analyse(&model.Input{Names: model.ConicNames, A: a, P: hessian, HasA: true, HasP: true, B: p.B, C: p.C, Cones: p.structure().Cones}, kkt.Env{Workers: 1})
		if err != nil {
			t.Fatal(err)
		}
		g := For(s).Group()
		g.Load(0, model.Values{A: a.Values, B: p.B, C: p.C, P: hessian.Values})
		g.Solve(1, 0, Limits{})
		at, _, _ := g.Point(0)
		return at.X
	}
	// byColumns stores each entry as so many equal parts.
	byColumns := func(values []float64, rows int, parts func(i, j int) int) matrix.Input {
		in := matrix.Input{Rows: rows, Cols: n, Layout: matrix.CSC, ColPtr: []int{0}}
		for j := range n {
			for i := range rows {
				for range parts(i, j) {
					in.RowIdx, in.Values = append(in.RowIdx, int32(i)), append(in.Values, values[i*n+j]/float64(parts(i, j)))
				}
			}
			in.ColPtr = append(in.ColPtr, len(in.Values))
		}
		return in
	}
	once := func(_, _ int) int { return 1 }
	a, hessian := matrix.Input{Rows: m, Cols: n, Values: p.A}, matrix.Input{Rows: n, Cols: n, Values: p.P}
	want := propose(a, hessian)
	for name, pair := range map[string][2]matrix.Input{
		"column-major":   {{Rows: m, Cols: n, Layout: matrix.ColMajor, Values: byColumns(p.A, m, once).Values}, hessian},
		"repeats":        {byColumns(p.A, m, func(i, j int) int { return 1 + (i+j)%2 }), byColumns(p.P, n, once)},
		"upper triangle": {a, byColumns(p.P, n, func(i, j int) int { return min(max(j-i+1, 0), 1) })},
		"lower triangle": {a, byColumns(p.P, n, func(i, j int) int { return min(max(i-j+1, 0), 2) })},
	} {
		if got := propose(pair[0], pair[1]); model.Largest(want) == 0 || !floats.EqualApprox(got, want, 1e-12) {
			t.Errorf("%s: x is %v, but should be %v", name, got, want)
		}
	}
}

func TestAGroupAllocatesNothingAndStopsWhenAsked(t *testing.T) {
	p := logistic(rand.New(rand.NewPCG(5, 6)))
	g := For(p.structure()).Group()
	solve := func(stop func() bool) bool {
		g.Load(0, p.Values)
		g.Solve(1, 0, Limits{Stop: stop})
		_, _, found := g.Point(0)
		return found
	}
	if count := testing.AllocsPerRun(3, func() { solve(nil) }); count > 0 {
		t.Errorf("a solve makes %v allocations", count)
	}
	if !solve(nil) || solve(func() bool { return true }) {
		t.Error("there must be a proposal unless the solve is stopped")
	}
}
