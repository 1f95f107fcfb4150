package engine

import (
	"slices"
	"testing"

	"dopt/internal/fault"
)

// attemptsAt returns all that is tried on an item whose outcome never changes.
func attemptsAt(s Search, item Standing) (tried []Attempt) {
	items := []Standing{item}
	for next := s.Next(items); next.Solver != Default; next = s.Next(items) {
		tried = append(tried, next)
	}
	return tried
}

const both = Solvers(1<<Clarabel | 1<<SCS)

func TestNoSearchRepeatsAnAttemptOrLeavesTheSolverThatWasAskedFor(t *testing.T) {
	for asked := Default; asked <= Function; asked++ {
		for flags := range 8 {
			for _, block := range []int{0, clarabelBestUpTo + 1, clarabelUsableUpTo + 1} {
				s := Search{Asked: asked, Available: both, Tuned: flags&1 != 0, Polish: flags&2 != 0, Coarse: flags&4 != 0, Block: block}
				tried := attemptsAt(s, Standing{Err: fault.ErrNotConverged})
				if (len(tried) == 0) != (asked == Own) {
					t.Errorf("%+v tries %+v", s, tried)
				}
				for k, attempt := range tried {
					allowed := attempt.Solver == asked || asked == Default && both.has(attempt.Solver) || asked != Default && attempt.Solver == Own && s.Coarse
					if !allowed || slices.Contains(tried[:k], attempt) || s.Tuned && asked != Default && attempt != (Attempt{Solver: attempt.Solver}) {
						t.Errorf("%+v tries %+v", s, tried)
					}
				}
			}
		}
	}
}

func TestOnlyWhatAnotherSolverMightMendIsPassedOn(t *testing.T) {
	s := Search{Available: both, Polish: true}
	items := []Standing{
		{}, {Rough: true}, {Rough: true, Stopped: true}, {Err: fault.ErrNotConverged}, {Err: fault.ErrInfeasible}, {Err: fault.ErrInput},
		{Err: fault.ErrNoCentralPoint}, {Err: fault.ErrMemory}, {Err: fault.ErrNotConverged, RuledOut: 1 << Clarabel},
	}
	chosen := func() (found []int) {
		for i, item := range items {
			if item.Stage == Chosen {
				found = append(found, i)
			}
		}
		return found
	}
	if next := s.Next(items); next != (Attempt{Solver: Clarabel}) || !slices.Equal(chosen(), []int{1, 3}) {
		t.Fatalf("first comes %+v on %v", next, chosen())
	}
	items[1].Rough, items[3].RuledOut = false, 1<<Clarabel
	if next := s.Next(items); next.Solver != SCS || !slices.Equal(chosen(), []int{3, 8}) {
		t.Errorf("second comes %+v on %v", next, chosen())
	}
	if attemptsAt(Search{Available: both}, Standing{Err: fault.ErrMemory}) == nil || attemptsAt(Search{}, Standing{Rough: true}) != nil {
		t.Error("a problem that is too large must be passed on, and nothing to a solver that is not there")
	}
}
