package core

import (
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"dopt/cones"
)

// eachSearch runs a test on problems that take each of the solver's routes.
func eachSearch(t *testing.T, test func(t *testing.T, p Problem, o Options)) {
	rng := rand.New(rand.NewPCG(3, 13))
	mixed := regular(rng, everyCone()...).problem(CSC)
	// x₀ = x₁ as two inequalities, which smoothing has to find.
	tight := Problem{
		A: &Matrix{Values: []float64{1, -1, -1, 1, -1, 0, 0, 1}},
		B: []float64{0, 0, 0, 1}, C: []float64{1, -3}, Cones: []cones.Cone{cones.Nonnegative(4)},
	}
	for name, p := range map[string]Problem{"mixed": mixed, "tight": tight, "quadratic": regular(rng, cones.Nonnegative(30)).problem(RowMajor)} {
		for _, mu := range []float64{0, 1e-3} {
			t.Run(fmt.Sprint(name, mu), func(t *testing.T) { test(t, p, Options{Smoothing: mu, Threads: 1}) })
		}
	}
}

func TestLimitsStopTheSolverAndSaySo(t *testing.T) {
	eachSearch(t, func(t *testing.T, p Problem, o Options) {
		whole := mustSolve(t, p, &o)
		for limit := range report(t, whole).Iterations {
			o.MaxIterations, o.TimeLimit = limit, 0
			if limit == 0 {
				o.TimeLimit = time.Nanosecond
			}
			r := mustSolve(t, p, &o)
			found := report(t, r)
			if limit > 0 && found.Iterations > limit {
				t.Errorf("%d iterations, with a limit of %d", found.Iterations, limit)
			}
			if found.Stopped != (found.Warnings&Rough != 0) || limit == 1 && !found.Stopped {
				t.Errorf("with a limit of %d, stopped is %v, and the warnings are %q", limit, found.Stopped, found.Warnings)
			}
			if !found.Stopped {
				near(t, "x", solution(t, r).X, solution(t, whole).X, 1e-8)
			}
			jvp(t, r, Direction{C: p.C})
		}
	})
}

func TestLimitsThatAreNotReachedLeaveAWarmStartAsItIs(t *testing.T) {
	eachSearch(t, func(t *testing.T, p Problem, o Options) {
		o.WarmStart, p.C = mustSolve(t, p, &o), slices.Clone(p.C)
		p.C[0] *= 1.001
		plain := mustSolve(t, p, &o)
		o.MaxIterations, o.TimeLimit, o.Progress = 900, time.Hour, func(string) {}
		limited := mustSolve(t, p, &o)
		if !reflect.DeepEqual(solution(t, limited), solution(t, plain)) || !reflect.DeepEqual(report(t, limited), report(t, plain)) {
			t.Errorf("the report is\n%v\nand without limits\n%v", report(t, limited), report(t, plain))
		}
	})
}

func TestCancellingAtAnyMomentGivesThatError(t *testing.T) {
	eachSearch(t, func(t *testing.T, p Problem, o Options) {
		want := solution(t, mustSolve(t, p, &o)).X
		for moment := 0; ; moment += 1 + moment/16 {
			polls := 0
			o.Cancelled = func() bool {
				polls++
				return polls > moment
			}
			r, err := Solve(p, &o)
			if err == nil {
				near(t, "x", solution(t, r).X, want, 1e-8)
				r.Close()
			} else if !errors.Is(err, ErrCancelled) {
				t.Fatalf("cancelling at poll %d gives %v", moment, err)
			}
			if polls <= moment {
				return
			}
		}
	})
}

func TestAnyMemoryLimitGivesTheSolutionOrThatError(t *testing.T) {
	eachSearch(t, func(t *testing.T, p Problem, o Options) {
		want, refusals := solution(t, mustSolve(t, p, &o)).X, 0
		for o.MemoryLimit = 100; o.MemoryLimit < 1e8; o.MemoryLimit *= 2 {
			r, err := Solve(p, &o)
			if err != nil {
				wantError(t, err, ErrMemory, "")
				refusals++
				continue
			}
			near(t, "x", solution(t, r).X, want, 1e-8)
			r.Close()
		}
		if refusals == 0 || refusals > 16 {
			t.Errorf("%d of the limits were refused", refusals)
		}
	})
}

func TestProgressGetsALineForEachIteration(t *testing.T) {
	var lines []string
	p := regular(rand.New(rand.NewPCG(4, 13)), everyCone()...).problem(CSC)
	r := mustSolve(t, p, &Options{Progress: func(line string) { lines = append(lines, line) }})
	for k := range report(t, r).Iterations + 1 {
		if !strings.Contains("\n"+strings.Join(lines, "\n"), fmt.Sprintf("\n%9d ", k)) {
			t.Errorf("iteration %d is missing from %q", k, lines)
		}
	}
}
func TestLimitsHoldOnWarmStarts(t *testing.T) {
	eachSearch(t, func(t *testing.T, p Problem, o Options) {
		o.WarmStart, p.C = mustSolve(t, p, &o), slices.Clone(p.C)
		for j := range p.C {
			p.C[j] *= 1 + 0.3*math.Sin(float64(j+1))
		}
		o.MaxIterations = 1
		if found := report(t, mustSolve(t, p, &o)); found.Iterations > 1 || found.Stopped != (found.Warnings&Rough != 0) {
			t.Errorf("one iteration gives %d, and\n%v", found.Iterations, found)
		}
	})
}
