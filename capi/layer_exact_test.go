package main

import (
	"math"
	"math/big"
	"math/rand/v2"
	"slices"
	"testing"
	"unsafe"

	gonum "gonum.org/v1/gonum/floats"

	"dopt/internal/batch"
)

// hardQP is a QP with a planted solution and one flaw, in units of its own.
type hardQP struct {
	n, equalities, m int
	a, b, c, p, seed []float64
	rows, columns    []float64 // the units
	cost             float64
	flaw             int
}

// The flaws. Each has a size between 1 and 1e-16, or 0.
const (
	noFlaw = iota
	smallSlack
	smallMultiplier
	parallelRows
	flatObjective
	faintObjective
	farSolution
	crossedRows
	notFinite
	flaws
)

func normals(random *rand.Rand, count int) []float64 {
	return randomLike(random, []int{count}, 1, nil)[0].values
}

// drawHardQP draws units up to 10 to the power ±span.
func drawHardQP(random *rand.Rand, n, equalities, m int, span float64) hardQP {
	q := hardQP{n: n, equalities: equalities, m: m, a: normals(random, m*n), p: make([]float64, n*n), seed: normals(random, n), flaw: random.IntN(flaws)}
	size := math.Pow(10, -16*random.Float64()) * float64(min(1, random.IntN(8)))
	active := min(m-1, equalities+1+random.IntN(n-equalities))
	x, y, s, root := normals(random, n), make([]float64, m), make([]float64, m), normals(random, n*n)
	for i := range m {
		y[i], s[i] = 0.1+random.Float64(), 0
		if i >= active {
			y[i], s[i] = 0, y[i]
		}
	}
	lastActive, last, rank, ridge, curvature := q.a[(active-1)*n:][:n], q.a[(m-1)*n:], n*random.IntN(2), 0.5, 1.0
	if random.IntN(3) == 0 { // a bound
		clear(lastActive[1:])
	}
	switch q.flaw {
	case smallSlack:
		s[m-1] = size
	case smallMultiplier:
		y[active-1] = size
	case parallelRows:
		gonum.AddScaledTo(last, lastActive, size, last)
		y[m-1], s[m-1] = s[m-1], 0
	case flatObjective:
		rank, ridge = n-random.IntN(min(n, active+1)), size
	case faintObjective:
		curvature = size
	case farSolution:
		gonum.Scale(1/max(size, 1e-12), x)
	case crossedRows:
		gonum.ScaleTo(last, -1, lastActive)
		s[m-1] = -size
	}
	for i := range n {
		for j := range n {
			q.p[i*n+j] = curvature * gonum.Dot(root[i*n:][:rank], root[j*n:][:rank]) / float64(n)
		}
		q.p[i*n+i] += curvature * ridge
	}
	q.b, q.c = s, make([]float64, n)
	for j := range n {
		q.c[j] = -gonum.Dot(q.p[j*n:][:n], x)
	}
	for i := range m {
		q.b[i] += gonum.Dot(q.a[i*n:][:n], x)
		gonum.AddScaled(q.c, -y[i], q.a[i*n:][:n])
	}
	q.changeUnits(random, span)
	if q.flaw == notFinite {
		part := [][]float64{q.a, q.b, q.c, q.p}[random.IntN(4)]
		part[random.IntN(len(part))] = []float64{math.NaN(), math.Inf(-1), -1e200}[random.IntN(3)]
	}
	return q
}

func (q *hardQP) changeUnits(random *rand.Rand, span float64) {
	units := make([]float64, q.m+q.n+1)
	for k := range units {
		units[k] = math.Pow(10, span*(2*random.Float64()-1))
	}
	q.rows, q.columns, q.cost = units[:q.m], units[q.m:][:q.n], units[q.m+q.n]
	for i, unit := range q.rows {
		q.b[i] *= unit
		gonum.Mul(q.a[i*q.n:][:q.n], q.columns)
		gonum.Scale(unit, q.a[i*q.n:][:q.n])
	}
	for j, unit := range q.columns {
		q.c[j] *= q.cost * unit
		q.seed[j] *= unit
		for i, other := range q.columns {
			q.p[j*q.n+i] *= q.cost * (unit * other)
		}
	}
}

func long(value float64) *big.Float { return new(big.Float).SetPrec(512).SetFloat64(value) }

// solveLong eliminates in rows = [K | sides], and returns false if K is singular.
func solveLong(rows [][]*big.Float) bool {
	for k := range rows {
		best := k
		for i := k; i < len(rows); i++ {
			if long(0).Abs(rows[i][k]).Cmp(long(0).Abs(rows[best][k])) > 0 {
				best = i
			}
		}
		rows[k], rows[best] = rows[best], rows[k]
		pivot := long(0).Set(rows[k][k])
		if pivot.Sign() == 0 || pivot.MantExp(nil) < -400 {
			return false
		}
		for _, entry := range rows[k] {
			entry.Quo(entry, pivot)
		}
		for i, row := range rows {
			factor := long(0).Set(row[k])
			for j := k; j < len(row) && i != k; j++ {
				row[j].Sub(row[j], long(0).Mul(factor, rows[k][j]))
			}
		}
	}
	return true
}

// exactAnswer has x and y, and the seed's gradients in c and b, for one set of active rows.
type exactAnswer struct {
	x, y, gc, gb []float64
	// optimal says that those are the right rows, and that none is weakly active.
	optimal bool
}

// exactly solves in 512 bits, with the equalities and the rows where y is positive as the active ones.
func (q hardQP) exactly(y []float64) (e exactAnswer) {
	n, active := q.n, []int{}
	for i := range y {
		if i < q.equalities || y[i] > 0 {
			active = append(active, i)
		}
	}
	order := n + len(active)
	system := make([]float64, order*(order+2))
	for j := range n {
		row := system[j*(order+2):]
		copy(row, q.p[j*n:][:n])
		row[order], row[order+1] = -q.c[j], q.seed[j]
		for k, i := range active {
			other := system[(n+k)*(order+2):]
			row[n+k], other[j], other[order] = q.a[i*n+j], q.a[i*n+j], q.b[i]
		}
	}
	rows := make([][]*big.Float, order)
	for k, value := range system {
		rows[k/(order+2)] = append(rows[k/(order+2)], long(value))
	}
	if !solveLong(rows) {
		return e
	}
	e = exactAnswer{make([]float64, n), make([]float64, q.m), make([]float64, n), make([]float64, q.m), true}
	for j := range n {
		e.x[j], _ = rows[j][order].Float64()
		e.gc[j], _ = long(0).Neg(rows[j][order+1]).Float64()
	}
	for k, i := range active {
		e.y[i], _ = rows[n+k][order].Float64()
		e.gb[i], _ = rows[n+k][order+1].Float64()
	}
	for i := q.equalities; i < q.m; i++ {
		slack := long(q.b[i])
		for j := range n {
			slack.Sub(slack, long(0).Mul(long(q.a[i*n+j]), rows[j][order]))
		}
		e.optimal = e.optimal && (e.y[i] > 0 || y[i] <= 0 && slack.Sign() > 0)
	}
	return e
}

// gap returns the relative error, in the planted units, of a pair like (x, y) or like (gc, gb).
func (q hardQP) gap(first, second, wantFirst, wantSecond []float64, firstUnit, secondUnit float64) float64 {
	plain := func(first, second []float64) []float64 {
		first, second = gonum.MulTo(make([]float64, q.n), first, q.columns), gonum.MulTo(make([]float64, q.m), second, q.rows)
		return slices.Concat(gonum.ScaleTo(first, firstUnit, first), gonum.ScaleTo(second, secondUnit, second))
	}
	want := plain(wantFirst, wantSecond)
	return gonum.Distance(plain(first, second), want, 2) / gonum.Norm(want, 2)
}

// hardStep is a solve and a VJP of x on a batch of hard problems.
type hardStep struct {
	*solved
	gradients []array
	infos     []cInfo
}

func stepOn(l *testLayer, items []hardQP, flags cInt32) hardStep {
	inputs, seeds := make([]array, 4), make([]array, 4)
	for _, q := range items {
		for k, part := range [][]float64{q.a, q.b, q.c, q.p} {
			inputs[k].values = append(inputs[k].values, part...)
		}
		seeds[0].values = append(seeds[0].values, q.seed...)
	}
	s := hardStep{l.prepare(len(items), inputs), roomLike(l.inputs, len(items), nil), make([]cInfo, len(items))}
	s.call.flags = flags
	s.run()
	defer s.free()
	call := s.derivativeCall(batch.VJP, seeds, s.gradients)
	s.infos[0].size, call.info = cUint32(unsafe.Sizeof(cInfo{})), first(s.infos)
	doptgoLayerCall(new(*cMessages), call, nil)
	return s
}

// item returns x and y, and the gradients in c and b.
func (s hardStep) item(i int) (x, y, gc, gb []float64) {
	return s.solution[0].values[i*s.n:][:s.n], s.solution[1].values[i*s.m:][:s.m], s.gradients[2].values[i*s.n:][:s.n], s.gradients[1].values[i*s.m:][:s.m]
}

// byActiveSet reports whether the active-set method solved item i.
func (s hardStep) byActiveSet(i int) bool {
	const steps = 6
	return s.states[i*len(s.states)/len(s.statuses)+steps] > 0
}

// eachHardBatch draws batches in which most items have some flaw.
func eachHardBatch(t *testing.T, batches uint64, test func(l *testLayer, items []hardQP, seed uint64)) {
	for seed := range batches {
		random := rand.New(rand.NewPCG(seed, 9))
		n := 2 + random.IntN(7)
		equalities := random.IntN(n/2 + 1)
		m, items := equalities+2+random.IntN(2*n), make([]hardQP, 24)
		for i := range items {
			items[i] = drawHardQP(random, n, equalities, m, []float64{0, 3, 9}[seed%3])
		}
		test(qpLayer(t, n, equalities, m), items, seed)
	}
}

func TestLayerIsRightOrWarnsOnHardProblems(t *testing.T) {
	const badInput, infeasible = -1, -9
	eachHardBatch(t, 30, func(l *testLayer, items []hardQP, seed uint64) {
		cold := stepOn(l, items, 0)
		// Each item then starts from the solution of an unrelated one.
		stepOn(l, append(slices.Clone(items[1:]), items[0]), 0)
		for _, s := range []hardStep{cold, stepOn(l, items, 1)} {
			for i, q := range items {
				status := s.statuses[i]
				if (status == badInput) != (q.flaw == notFinite) || status == infeasible && q.flaw != crossedRows || q.flaw == noFlaw && !s.byActiveSet(i) {
					t.Errorf("seed %d, item %d: the flaw %d gives the status %d", seed, i, q.flaw, status)
				}
				if status != 0 || s.infos[i].status != 0 {
					continue
				}
				x, y, gc, gb := s.item(i)
				e := q.exactly(y)
				if (s.byActiveSet(i) || e.x != nil) && !e.optimal {
					t.Errorf("seed %d, item %d: the flaw %d is solved in silence with the wrong rows", seed, i, q.flaw)
				}
				if !e.optimal {
					continue
				}
				gap := q.gap(gc, gb, e.gc, e.gb, q.cost, 1)
				if s.byActiveSet(i) {
					gap += q.gap(x, y, e.x, e.y, 1, 1/q.cost) // these enter the gradients in A and P
				}
				if estimate := float64(s.infos[i].error); gap > 100*estimate {
					t.Errorf("seed %d, item %d: the flaw %d leaves an error of %g, estimated at %g", seed, i, q.flaw, gap, estimate)
				}
			}
		}
	})
}

func TestLayerItemsAreUntouchedByHardNeighbours(t *testing.T) {
	eachHardBatch(t, 12, func(l *testLayer, items []hardQP, seed uint64) {
		all := stepOn(l, items, 0)
		for i := range items {
			alone := stepOn(l, items[i:i+1], 0)
			x, y, gc, gb := all.item(i)
			ownX, ownY, ownC, ownB := alone.item(0)
			same := all.statuses[i] == alone.statuses[0] && all.infos[i].warnings == alone.infos[0].warnings && all.infos[i].error == alone.infos[0].error
			if !same || !slices.Equal(slices.Concat(x, y, gc, gb), slices.Concat(ownX, ownY, ownC, ownB)) {
				t.Errorf("seed %d, item %d with the flaw %d differs when it is alone", seed, i, items[i].flaw)
			}
		}
	})
}
