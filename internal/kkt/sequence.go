package kkt

import (
	"errors"
	"math"
	"sync"

	"gonum.org/v1/gonum/floats"

	"dopt/internal/geometry"
	"dopt/internal/host/memory"
	"dopt/internal/linalg/matrix"
	"dopt/internal/linalg/simd"
	"dopt/internal/linalg/sparse"
	"dopt/internal/tolerance"
)

// Sequence is the reduced systems of an interior-point method, one for each iteration. They
// share their data, which are already scaled, and the pattern of their split. So the
// elimination is chosen once, and what does not change is worked out once.
//
// The equalities are the first rows and the nonnegative rows the next, each as one axis of
// the split. Every other direction is curved, and every block is a geometry.Congruence.
type Sequence struct {
	// Method is Sparse, Condensed for the Schur complement in x, or ConeVariables for that in y.
	Method Method
	// SolvesPerFactor is about how many solves cost as much as scaling and factoring once.
	SolvesPerFactor float64
	// Shifts is the diagonal of Δ in the sparse factors, without its signs.
	Shifts []float64

	whole            *operator
	equalities, axes int       // where those rows end
	entries          int       // of the sparse matrix
	sparse           *operator // what the sparse factors are of: whole, or what the cliques leave
	ldl              *sparseLDL
	cliques          *cliques
	refill           refill
	inX              primalSchur
	inY              dualSchur
	schur            schurForm
	gram, less       gram
	saddle           saddle
	unit             float64 // of the Schur complement
	level            int     // the place in the regularisation schedule
	arena            memory.Arena
	room             *sequenceRoom
}

// sequenceRoom is the parts of a sequence whose lists are worth keeping for the next.
type sequenceRoom struct {
	whole operator
	ldl   sparseLDL
}

var idleRooms = sync.Pool{New: func() any { return new(sequenceRoom) }}

// schurForm is a dense elimination down to a saddle, whose stiff rows are its border.
type schurForm interface {
	// plan returns the cost of one iteration and the memory, or +∞ flops if the form does
	// not apply. It may give up once the cost passes most.
	plan(most float64) (flops, bytes float64)
	// prepare builds what stays the same, and returns the order and the size of the border.
	prepare(env Env) (order, border int)
	// assemble adds up the Schur complement in the sequence's gram.
	assemble(delta float64, env Env)
	// borderRow sets a row of the border.
	borderRow(dst []float64, k int)
	solve(z []float64, env Env)
}

// iterationEntryCost is what a sparse entry or row costs in one iteration, with its solves.
const iterationEntryCost = 1000

// NewSequence chooses the elimination for the split's pattern. The split is filled anew,
// in place, before each Factor.
func NewSequence(a *matrix.Rows, p *matrix.Symmetric, split *geometry.Split, equalities, inequalities int, env Env) (*Sequence, error) {
	room := idleRooms.Get().(*sequenceRoom)
	q := &Sequence{room: room, whole: &room.whole, ldl: &room.ldl, equalities: equalities, axes: equalities + inequalities}
	ones := q.arena.Get(max(a.M, a.N))
	for i := range ones {
		ones[i] = 1
	}
	s := q.whole
	s.Model = Model{A: a, P: p, Split: split.Hold(), Scale: Scale{ones[:a.N], ones[:a.M], 1}}
	s.d, s.touched = split.D, a.All
	s.findSupports()
	err := q.choose(env)
	if err != nil {
		q.Release()
		return nil, err
	}
	return q, nil
}

// choose takes the cheapest elimination that fits.
func (q *Sequence) choose(env Env) error {
	s := q.whole
	c := fitting{unknowns: s.order(), limit: env.MemoryLimit}
	q.sparse = s
	var cliqueEntries, cliqueFlops float64
	if s.suitsCliques() {
		q.cliques = new(cliques)
		q.cliques.setUp(s, q.ldl)
		q.sparse = q.cliques.rest
		cliqueEntries, cliqueFlops = q.cliques.size()
	}
	e := q.ldl
	entries, leastFlops := q.sparse.sparseSize()
	entries, leastFlops = entries+cliqueEntries, leastFlops+sparseFlop*cliqueFlops
	gatherFlops, gatherBytes := q.sparse.gatherCost(false)
	overhead := gatherFlops + iterationEntryCost*(entries+float64(s.order()))
	best := math.Inf(1)
	consider := func(most float64) {
		q.inX.Sequence, q.inY.Sequence = q, q
		for k, form := range [2]schurForm{&q.inY, &q.inX} {
			method := [2]Method{ConeVariables, Condensed}[k]
			if env.Method != Auto && env.Method != method && (env.Method == Sparse || q.schur != nil || k == 0) {
				continue
			}
			flops, bytes := form.plan(min(best, most))
			if flops < min(best, most) && c.fits(bytes) {
				best, q.Method, q.schur = flops, method, form
			}
		}
	}
	sparseAllowed := env.Method == Auto || env.Method == Sparse
	if sparseAllowed {
		consider(overhead + leastFlops)
	}
	if q.schur == nil && sparseAllowed && q.cliques != nil {
		flops, bytes := q.cliques.plan(&q.arena)
		gatherFlops, gatherBytes, overhead = gatherFlops+flops, gatherBytes+bytes, overhead+flops
		consider(overhead + leastFlops)
	}
	sparseCost := math.Inf(1)
	if q.schur == nil && sparseAllowed && entries+2*float64(s.order()) <= sparse.Largest && c.fits(gatherBytes+entryBytes*entries) {
		q.entries = int(entries)
		err := e.setUp(q.sparse, q.entries, q.cliques, env)
		if err != nil {
			return err
		}
		if symbolic := e.symbolic; c.fits(symbolic.Bytes()) {
			q.Method, sparseCost = Sparse, overhead+sparseFlop*symbolic.Flops()
		}
	}
	if q.schur == nil {
		consider(sparseCost)
	}
	switch {
	case q.schur != nil:
		e.release()
		order, border := q.schur.prepare(env)
		q.gram.setUp(order, 1, &q.arena)
		q.less.setUp(order, -1, &q.arena)
		q.gram.q = q.arena.Get(order * order)
		q.gram.border, q.less.q = border, q.gram.q
		size := float64(order + border)
		q.compare(best, size*size/2+s.storedEntries()/2)
	case q.Method == Sparse:
		if q.cliques != nil {
			q.cliques.prepare(&q.arena)
		}
		if len(q.sparse.d) > q.axes {
			q.refill.plan(e, q.axes, &q.arena, env)
		}
		q.compare(gatherFlops+sparseFlop*e.symbolic.Flops(), e.symbolic.Bytes()/8)
	case c.refusal != nil:
		return c.refusal
	default:
		return ErrTooLarge
	}
	return nil
}

// compare sets SolvesPerFactor, from the cost of factoring and the numbers that a solve reads.
func (q *Sequence) compare(factor, numbers float64) {
	const readCost, rowCost, eigenCost = 30, 500, 50
	solve := readCost*numbers + rowCost*float64(q.whole.order())
	for _, b := range q.whole.Split.Blocks {
		product := b.Basis.Flops(b.Active)/2 + callCost
		factor, solve = factor+eigenCost*product, solve+8*product
	}
	q.SolvesPerFactor = factor / solve
}

// storedEntries returns how many values A stores.
func (s *operator) storedEntries() (count float64) {
	for i := range s.A.M {
		count += float64(s.A.Stored(i))
	}
	return count
}

// Release recycles the sequence, which must not be touched again.
func (q *Sequence) Release() {
	q.saddle.release()
	if q.cliques != nil {
		q.cliques.release()
	}
	q.ldl.release()
	q.ldl.symbolic = nil
	q.whole.forget()
	idleRooms.Put(q.room)
	q.arena.Release()
}

// Factor factors the system for the split as it now stands. A Schur complement needs no
// regularisation for stability, and reads only the typical sizes.
func (q *Sequence) Factor(shift Shift, env Env) error {
	q.whole.d = q.whole.Split.D
	if q.schur != nil {
		return q.factorSchur(shift.Y/shift.X, env)
	}
	if q.cliques != nil {
		q.cliques.follow()
	}
	s := q.sparse
	e, n := q.ldl, s.A.N
	if q.refill.terms != nil {
		q.refill.apply(e.values, s.Split.Val)
	} else if len(s.d) > q.axes {
		e.release()
		err := e.setUp(s, q.entries, q.cliques, env)
		if err != nil {
			return err
		}
	}
	if q.Shifts == nil {
		q.Shifts = q.arena.Zeros(q.whole.order())
	}
	if q.cliques != nil {
		// Their entries cancel in each equation, so they say nothing of the size of its terms.
		q.cliques.empty(e.values)
	}
	var scratch memory.Arena
	defer scratch.Release()
	size := e.pattern.N
	numbers := sparse.Numbers{Diagonal: scratch.Zeros(size), Values: e.values, Positive: scratch.Flags(size), Floors: scratch.Get(size)}
	shift.spread(q.Shifts[:s.order()], numbers.Floors[:s.order()], e)
	for j := range size {
		switch {
		case j < n:
			numbers.Diagonal[j], numbers.Floors[j] = s.curvature(j)+q.Shifts[j], q.Shifts[j]
		case j < s.order():
			numbers.Diagonal[j], numbers.Floors[j] = -s.d[j-n]-q.Shifts[j], q.Shifts[j]
		default:
			numbers.Floors[j] = shift.Primal
		}
		numbers.Positive[j] = j < n || j >= s.order()
	}
	if q.cliques != nil {
		return q.factorWithCliques(numbers, env)
	}
	// Where pivots are replaced, the caller's refinement judges the result.
	return translate(e.numeric.Compute(e.symbolic, numbers, env.Backend, env.Workers, env.Cancelled))
}

// factorWithCliques adds the cliques, and raises their diagonal as factorSchur does.
func (q *Sequence) factorWithCliques(numbers sparse.Numbers, env Env) error {
	e := q.ldl
	q.cliques.fill(e.values, env)
	simd.AddScaled(numbers.Diagonal[:e.A.N], 1, q.cliques.diagonal)
	for {
		simd.AddScaled(numbers.Diagonal[:e.A.N], tolerance.SchurShare*tolerance.SchurSchedule[q.level], q.cliques.diagonal)
		err := e.numeric.Compute(e.symbolic, numbers, env.Backend, env.Workers, env.Cancelled)
		if _, worst := e.numeric.Replaced(); err != nil || worst == 0 || q.level+1 == len(tolerance.SchurSchedule) {
			return translate(err)
		}
		q.level++
	}
}

// factorSchur raises the diagonal by a growing share of itself until Cholesky's method
// succeeds. The complement is divided by its unit, which follows from the ratio of y to x.
func (q *Sequence) factorSchur(ratio float64, env Env) error {
	g, s := &q.gram, &q.saddle
	clear(g.q)
	g.backend, q.less.backend = env.Backend, env.Backend
	q.unit = ratio
	if q.Method == ConeVariables {
		q.unit = 1 / ratio
	}
	q.schur.assemble(tolerance.SchurSchedule[0]/q.unit, env)
	e := memory.Get(g.border)
	defer memory.Put(e)
	for {
		if env.Stopped() {
			return ErrCancelled
		}
		delta := tolerance.SchurSchedule[q.level]
		for k := range e {
			e[k] = delta
		}
		s.reset(g.n, e, regularisation{Delta: delta, Gamma: 1, Exact: true})
		for j := range g.n {
			row := g.q[j*g.n+j : (j+1)*g.n]
			simd.Combine(s.q[j*g.n+j:(j+1)*g.n], 1/q.unit, row, 0, row)
			s.diagonal[j] = delta * (1 + tolerance.SchurShare*math.Abs(row[0])/q.unit)
		}
		for k := range e {
			q.schur.borderRow(s.row(k), k)
		}
		err := s.factor(env)
		if !errors.Is(err, ErrIndefinite) || q.level+1 == len(tolerance.SchurSchedule) {
			return err
		}
		q.level++
	}
}

// solveSaddle is the saddle's solve for the complement in its true unit.
func (q *Sequence) solveSaddle(f, g []float64, env Env) {
	floats.Scale(1/q.unit, f)
	q.saddle.solve(f, g, env.Backend)
	floats.Scale(q.unit, g)
}

// Solve sets z = M⁻¹z, where z holds the entries for x and then those for the split's rows.
func (q *Sequence) Solve(z []float64, env Env) {
	switch {
	case q.schur != nil:
		q.schur.solve(z, env)
	case q.cliques != nil:
		q.cliques.solve(z, env)
	default:
		q.ldl.solve(z, env)
	}
}
