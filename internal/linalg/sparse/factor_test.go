package sparse

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"dopt/internal/linalg/dense"
)

func TestSolveAgreesWithDenseLU(t *testing.T) {
	eachBackend(t, func(t *testing.T, be dense.Backend) {
		for seed := range uint64(300) {
			m := randomMatrix(seed)
			n := len(m.diag)
			full, unit := mat.NewDense(n, n, nil), make([]float64, n)
			for j := range n {
				unit[j] = 1
				full.SetRow(j, m.times(unit))
				unit[j] = 0
			}
			x := m.vector()
			var want mat.VecDense
			if err := want.SolveVec(full, mat.NewVecDense(n, x)); err != nil {
				t.Fatal(err)
			}
			f := m.factor(t, be, 1e-12)
			f.Solve(x, 2)
			count, _ := f.Replaced()
			if gap := floats.Distance(x, want.RawVector().Data, 2) / floats.Norm(x, 2); !(gap < 1e-10) || count > 0 {
				t.Fatalf("seed %d: off by %g, with %d pivots replaced", seed, gap, count)
			}
		}
	})
}

func TestSolveUndoesProductOnEveryStructure(t *testing.T) {
	matrices := map[string]*matrix{
		"empty":          newMatrix(1, 0, 0.5),
		"diagonal":       newMatrix(1, 500, 0.5),
		"band":           grid(2, 3, 3000),
		"mesh":           grid(3, 90, 90),
		"band with hubs": grid(4, 2, 3000).addHubs(3, 6000).addHubs(6, 400),
		"factor model":   newMatrix(5, 1500, 1).addHubs(40, 1200),
		"several panels": newMatrix(6, 900, 0.5).joinAtRandom(12000),
		"heavy clique":   grid(8, 2, 3000).addClique(250).addLate(30, 100),
		"late nodes":     grid(7, 10, 500).addLate(1, 1500).addLate(100, 9),
	}
	eachBackend(t, func(t *testing.T, be dense.Backend) {
		for name, m := range matrices {
			want := m.vector()
			x := m.times(want)
			m.factor(t, be, 1e-12).Solve(x, 2)
			if gap := floats.Distance(x, want, 2); !(gap < 1e-8) {
				t.Errorf("%s: off by %g", name, gap)
			}
		}
	})
}

func TestSolveUndoesProductAroundHeavyNodes(t *testing.T) {
	for seed := range uint64(20) {
		m := grid(seed, 1+int(seed%5), 1000).joinAtRandom(int(seed%3) * 300)
		for range 1 + seed%4 {
			m.addHubs(1+m.rng.IntN(40), heavy+m.rng.IntN(heavy))
		}
		want := m.addLate(m.rng.IntN(50), 1+m.rng.IntN(2*heavy)).vector()
		x := m.times(want)
		m.factor(t, dense.System(), 1e-12).Solve(x, 2)
		if gap := floats.Distance(x, want, 2); !(gap < 1e-8) {
			t.Errorf("seed %d: off by %g", seed, gap)
		}
	}
}

func TestRefinementSolvesARegularisedSaddlePoint(t *testing.T) {
	const n, delta = 400, 1e-8
	m := newMatrix(1, n, 1)
	for i := range n {
		row := m.node(false)
		m.diag[i], m.diag[row] = delta, -delta
		m.set(row, i, 4)
		m.set(row, (i+1)%n, 1)
		m.set(row, (7*i+3)%n, -1)
	}
	f, want := m.factor(t, dense.Gonum{}, delta/10), m.vector()
	b, x := m.times(want), make([]float64, 2*n)
	for range 4 {
		step := floats.SubTo(make([]float64, 2*n), b, m.times(x))
		f.Solve(step, 2)
		floats.Add(x, step)
	}
	if gap := floats.Distance(x, want, 2); !(gap < 1e-10) {
		t.Errorf("off by %g", gap)
	}
}

func TestReplacedReportsOnlyPositiveNodesAsWorst(t *testing.T) {
	m := newMatrix(1, 5, 0)
	m.positive, m.diag = []bool{true, true, true, false, false}, []float64{2, -3, 0, 7, -1}
	if count, worst := m.factor(t, dense.Gonum{}, 1e-9).Replaced(); count != 3 || worst != 3 {
		t.Errorf("got %d replaced and worst %g, want 3 and 3", count, worst)
	}
}

func TestIndefiniteMatrixLeavesAFiniteFactor(t *testing.T) {
	for _, size := range []float64{1e-7, 1} {
		m := newMatrix(1, 600, 1)
		clear(m.diag)
		for j := range m.diag {
			for i := range j {
				m.set(i, j, size*m.rng.NormFloat64())
			}
		}
		f, x := m.factor(t, dense.Gonum{}, 1e-10), m.vector()
		f.Solve(x, 2)
		if _, worst := f.Replaced(); worst < size || !(worst < 1e20) || !(floats.Norm(x, 2) < 1e30) {
			t.Errorf("entries of %g: worst pivot %g, solution of norm %g", size, worst, floats.Norm(x, 2))
		}
	}
}

func TestCancellingStopsBothPhases(t *testing.T) {
	m, stop := grid(1, 30, 30), func() bool { return true }
	p, values := m.pattern()
	if _, err := Analyse(p, nil, stop); !errors.Is(err, ErrCancelled) {
		t.Errorf("Analyse returned %v", err)
	}
	if err := new(Factor).Compute(m.analyse(t), Numbers{m.diag, values, m.positive, 0, nil}, dense.Gonum{}, 2, stop); !errors.Is(err, ErrCancelled) {
		t.Errorf("Factor returned %v", err)
	}
}

func TestConcurrentCallersGetTheSameBits(t *testing.T) {
	m := grid(1, 40, 40)
	p, values := m.pattern()
	shared, b := m.factor(t, dense.Gonum{}, 0), m.vector()
	want := slices.Clone(b)
	shared.Solve(want, 2)
	var group sync.WaitGroup
	for range 8 {
		group.Add(1)
		go func() {
			defer group.Done()
			s, _ := Cached(p, nil, nil)
			own := new(Factor)
			_ = own.Compute(s, Numbers{m.diag, values, m.positive, 0, nil}, dense.Gonum{}, 2, nil)
			defer own.Release()
			for _, f := range []*Factor{own, shared} {
				x := slices.Clone(b)
				f.Solve(x, 2)
				if !slices.Equal(x, want) {
					t.Errorf("off by %g", floats.Distance(x, want, math.Inf(1)))
				}
			}
		}()
	}
	group.Wait()
}

func TestSolveDoesNotAllocate(t *testing.T) {
	m := grid(1, 5, 6)
	f, x := m.factor(t, dense.Gonum{}, 0), make([]float64, 30)
	if count := testing.AllocsPerRun(200, func() { f.Solve(x, 2) }); count > 0 {
		t.Errorf("%g allocations per solve", count)
	}
}

func TestThreadsDoNotChangeABit(t *testing.T) {
	indefinite := grid(2, 100, 100)
	for i := 0; i < len(indefinite.diag); i += 7 {
		indefinite.diag[i] *= -1
	}
	for name, m := range map[string]*matrix{"mesh": grid(1, 120, 120).addHubs(2, 5000), "mesh with a clique": grid(3, 40, 40).addClique(801), "indefinite mesh": indefinite} {
		s, rhs := m.analyse(t), m.vector()
		_, values := m.pattern()
		solve := func(workers int) []float64 {
			var f Factor
			defer f.Release()
			err := f.Compute(s, Numbers{m.diag, values, m.positive, 1e-12, nil}, dense.Spread(dense.System(), workers), workers, nil)
			if err != nil {
				t.Fatal(err)
			}
			x := slices.Clone(rhs)
			f.Solve(x, workers)
			count, worst := f.Replaced()
			return append(x, float64(count), worst)
		}
		alone := solve(1)
		if m != indefinite && !floats.EqualApprox(m.times(alone[:s.n]), rhs, 1e-8) {
			t.Errorf("%s: the answer does not solve the system", name)
		}
		if !slices.Equal(alone, solve(3)) {
			t.Errorf("%s: one thread and three differ", name)
		}
		if len(s.tasks) < 4 || s.halves[1] == nil && s.roomiest < sharedValues {
			t.Errorf("%s is too small to be shared out", name)
		}
	}
}

func TestAThreadThatStopsLeavesNoneWaiting(t *testing.T) {
	m := newMatrix(6, 900, 0.5).joinAtRandom(12000)
	s := m.analyse(t)
	_, values := m.pattern()
	for _, stop := range []func() bool{func() bool { return true }, func() bool { panic(ErrCancelled) }} {
		for last := int32(2); last < 6; last++ {
			var polls atomic.Int32
			failure := func() (cause any) {
				defer func() { cause = cmp.Or(recover(), cause) }()
				return new(Factor).Compute(s, Numbers{m.diag, values, m.positive, 0, nil}, dense.System(), 2, func() bool { return polls.Add(1) == last && stop() })
			}()
			if !strings.Contains(fmt.Sprint(failure), "cancelled") {
				t.Errorf("stopping at poll %d of %d gave %v", last, polls.Load(), failure)
			}
		}
	}
}
