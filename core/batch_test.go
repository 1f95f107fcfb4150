package core

import (
	"errors"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"testing"

	"dopt/cones"
)

func TestSolveBatchTakesAnyMixtureOfProblems(t *testing.T) {
	rng := rand.New(rand.NewPCG(5, 21))
	ball := regular(rng, cones.SecondOrder(4)).problem(CSC)
	problems := []Problem{clampBetween(1, 2, 3), ball, clampBetween(2, 1, 0), {}, clampBetween(1, 2, math.NaN()), clampBetween(0, 5, 3)}
	var mutex sync.Mutex
	var lines []string
	found, errs := SolveBatch(problems, nil, &Options{Progress: func(line string) {
		mutex.Lock()
		defer mutex.Unlock()
		lines = append(lines, line)
	}})
	for i, want := range []error{nil, nil, ErrInfeasible, ErrInput, ErrInput, nil} {
		if !errors.Is(errs[i], want) || (found[i] == nil) != (want != nil) {
			t.Fatalf("item %d gives %v", i, errs[i])
		}
	}
	if proof := new(Certificate); !errors.As(errs[2], &proof) {
		t.Errorf("%v is no certificate", errs[2])
	}
	near(t, "x", append(solution(t, found[0]).X, solution(t, found[5]).X...), []float64{2, 3}, 1e-14)
	if !slices.ContainsFunc(lines, func(line string) bool { return strings.HasPrefix(line, "item 5: active set") }) {
		t.Errorf("the progress is %q", lines)
	}

	again, errs := SolveBatch(problems[:2], []*Reduction{nil, found[1]}, nil)
	if errors.Join(errs...) != nil || report(t, again[0]).Resolved || !report(t, again[1]).Resolved {
		t.Errorf("with one warm start: %v", errs)
	}
	_, errs = SolveBatch(problems[:2], found, nil)
	wantError(t, errs[1], ErrInput, "warm has 6 entries")
}

// Solutions of the active-set method share their storage and their workspaces.
func TestTheItemsOfABatchOutliveEachOtherAndTheCallersData(t *testing.T) {
	problems := make([]Problem, 300)
	for i := range problems {
		problems[i] = clampBetween(0, float64(i+1), 150.5)
		problems[i].A = problems[0].A
	}
	found, _ := SolveBatch(problems, nil, nil)
	for i, p := range problems {
		p.A.Values[1], p.P.Values[0], p.B[1] = math.NaN(), math.NaN(), math.NaN()
		if i%7 != 0 {
			found[i].Close()
		}
	}
	SolveBatch(slices.Repeat([]Problem{clampBetween(-9, -8, 0)}, 300), nil, nil)
	for range 3 {
		for i := 0; i < len(found); i += 7 {
			change, _ := jvp(t, found[i], Direction{B: []float64{0, 1}, C: []float64{-2}})
			want := []float64{float64(i + 1), 1}
			if i >= 150 {
				want = []float64{150.5, 2}
			}
			near(t, "x and dx", []float64{solution(t, found[i]).X[0], change.X[0]}, want, 1e-13)
		}
	}
}
