package parallel

import (
	"runtime"
	"testing"
)

func TestTheEnvironmentIsReadAsOpenMPReadsIt(t *testing.T) {
	for list, want := range map[string]int{"": 0, "1": 1, " 4 ": 4, "6,2": 6, "0": 0, "-3": 0, "many": 0} {
		got := outermost(list)
		if got != want {
			t.Errorf("%q gives %d, not %d", list, got, want)
		}
	}
}

func TestARequestOutranksTheDefaultAndThatTheEnvironment(t *testing.T) {
	for _, c := range []struct{ environment, chosen, requested, want int }{
		{0, 0, 0, 8}, {2, 0, 0, 2}, {2, 3, 0, 3}, {2, 3, 5, 5}, {99, 0, 0, 8}, {0, 99, 0, 8}, {1, 1, 99, 8},
	} {
		got := firstCount(8, c.requested, c.chosen, c.environment)
		if got != c.want {
			t.Errorf("%+v gives %d threads", c, got)
		}
	}
}

func TestTheDefaultBoundsOnlyCallsThatRequestNothing(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(8))
	defer SetDefault(0)
	SetDefault(3)
	if Workers(0) != 3 || Workers(5) != 5 {
		t.Errorf("no request gives %d threads, and one of 5 gives %d", Workers(0), Workers(5))
	}
}
