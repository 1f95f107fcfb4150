package kkt

import (
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/floats"

	"dopt/internal/host/memory"
	"dopt/internal/linalg/simd"
	"dopt/internal/tolerance"
)

// Side is a basic set of multipliers, where the active constraints are dependent.
//
// Least squares spreads a conflict among dependent rows over them all, equalities included,
// which no nearby problem does. A nearby problem lets some inequalities go instead: those
// whose multipliers reach zero at a vertex of the set of multipliers. Each step towards such
// a vertex follows a null vector of K, and releases one row.
//
// Dependent rows fall into clusters that share no variable. A null vector's part on a cluster
// is a null vector too, so one solve gives a step in each.
type Side struct {
	clusters   []*cluster
	transposed bool
}

// Transposed returns the side for a VJP. A JVP relaxes its right-hand side and a VJP releases
// its answer, so that each is the other's adjoint, and the dy of a JVP is still of least norm.
func (side *Side) Transposed() *Side { return &Side{side.clusters, true} }

type cluster struct {
	// rows lists the rows of T that take part. The vectors have an entry for each.
	rows        []int32
	multipliers []float64
	steps       []sideStep
}

type sideStep struct {
	// null is a null vector in which no earlier released direction has a part, and released
	// is the direction that this step lets go, from the entry first on. Their product is 1.
	null, released []float64
	first          int
}

// Degenerate reports whether some inequality or cone is among dependent active constraints.
func (s *System) Degenerate() bool { return len(s.degenerateRows) > 0 && !s.gapless }

// Side returns one side of the kink at the multipliers y. If the work for that is out of
// proportion, it stops short, and least squares decides the rest.
func (s *System) Side(y []float64, env Env) *Side {
	n := s.A.N
	// row gives the row of A that each row of T is, or −1 if it belongs to a larger cone.
	row, yielding := s.originsOfRows()
	side, random := new(Side), rand.New(rand.NewPCG(5, 6))
	whole := memory.Get(s.order())
	defer memory.Put(whole)
	var open []*cluster
	for work := 0; work < tolerance.SideWork && !env.Stopped(); work += s.solveWork() {
		// Projected from the rows that can yield, it has no part that equalities alone span.
		clear(whole)
		for r, yields := range yielding {
			if yields {
				whole[n+r] = random.NormFloat64()
			}
		}
		if !s.keepNullPart(whole, env) {
			break
		}
		if work == 0 {
			side.clusters = s.clusters(whole[n:], y, row)
			open = slices.Clone(side.clusters)
		}
		open = slices.DeleteFunc(open, func(c *cluster) bool {
			work += len(c.steps) * len(c.rows) / tolerance.SideWorkRatio
			return !c.step(whole[n:], row, yielding)
		})
		if len(open) == 0 {
			break
		}
	}
	return side
}

// solveWork returns the order of the system, or more if its factors are dense.
func (s *System) solveWork() int {
	numbers := len(s.byCondensing.saddle.g) + len(s.byCondensing.saddle.q) + len(s.byConeVariables.saddle.g) + len(s.byConeVariables.saddle.q)
	if s.Method == Sparse {
		numbers = int(s.bySparseLDL.symbolic.Bytes() / 8)
	}
	return max(s.order(), numbers/tolerance.SideFactorRatio)
}

// keepNullPart projects v on K's null space, and reports whether anything is left. The factors'
// rounding moves the result within that space, so a second pass projects what the first missed.
func (s *System) keepNullPart(v []float64, env Env) bool {
	z, missed := memory.Get(len(v)), memory.Get(len(v))
	defer memory.Put(z, missed)
	copy(missed, v)
	it := iteration{System: s, env: env, limit: solveSteps}
	if it.minimise(z, v, tolerance.NullResidual) != null {
		return false
	}
	if len(s.Groups) == 0 {
		return true // any null vector leads to a vertex
	}
	floats.Sub(missed, v)
	if it.minimise(z, missed, tolerance.NullResidual) == null {
		floats.Add(v, missed)
	}
	return true
}

// clusters sorts the rows in which a random null vector has a part. It leaves out the clusters
// of larger cones alone, where least squares is the answer.
func (s *System) clusters(null, y []float64, row []int32) []*cluster {
	// The nodes are the variables, the rows of A and the rows of T.
	g, n, m := s.Split, s.A.N, s.A.M
	sets, read := newDisjointSets(n+m+len(null)), make([]bool, m)
	join := func(r, i int) {
		sets.join(n+m+r, n+i)
		if !read[i] {
			read[i] = true
			s.A.Each(i, func(j int, _ float64) { sets.join(n+i, j) })
		}
	}
	var support []int
	for r, value := range null {
		if math.Abs(value) > tolerance.SideSupport {
			support = append(support, r)
			for _, i := range s.rowsOf(r, r+1) {
				join(r, int(i))
			}
		}
	}
	for _, b := range g.Blocks {
		lo, _ := slices.BinarySearch(support, b.First)
		hi, _ := slices.BinarySearch(support, b.First+b.Active)
		for _, r := range support[lo:hi] {
			join(r, b.Offset)
		}
		for i := 0; lo < hi && i < b.Basis.Dim(); i++ {
			join(support[lo], b.Offset+i)
		}
	}
	var list []*cluster
	byRoot := map[int]*cluster{}
	for _, r := range support {
		root, multiplier := sets.find(n+m+r), 0.0
		if byRoot[root] == nil {
			byRoot[root] = new(cluster)
			list = append(list, byRoot[root])
		}
		if i := row[r]; i >= 0 {
			multiplier = s.Cost * y[i] / s.Row[i]
		}
		c := byRoot[root]
		c.rows, c.multipliers = append(c.rows, int32(r)), append(c.multipliers, multiplier)
	}
	return slices.DeleteFunc(list, func(c *cluster) bool {
		return !slices.ContainsFunc(c.rows, func(r int32) bool { return row[r] >= 0 })
	})
}

// disjointSets holds each node's parent. A root is its own.
type disjointSets []int

func newDisjointSets(count int) disjointSets {
	parents := make(disjointSets, count)
	for i := range parents {
		parents[i] = i
	}
	return parents
}

func (d disjointSets) find(i int) int {
	for d[i] != i {
		d[i] = d[d[i]]
		i = d[i]
	}
	return i
}

func (d disjointSets) join(i, k int) { d[d.find(k)] = d.find(i) }

// originsOfRows also says which rows of T are pinned and yet no equalities.
func (s *System) originsOfRows() (row []int32, yielding []bool) {
	g, grouped := s.Split, make([]bool, s.A.M)
	for _, group := range s.Groups {
		for i := group[0]; i < group[1]; i++ {
			grouped[i] = true
		}
	}
	row, yielding = make([]int32, g.Len()), make([]bool, g.Len())
	for r, d := range g.D {
		row[r] = -1
		if g.Ptr[r] < g.Ptr[r+1] && !grouped[g.Idx[g.Ptr[r]]] {
			row[r] = g.Idx[g.Ptr[r]]
		}
		yielding[r] = d == 0 && (row[r] < 0 || !s.Rigid[row[r]])
	}
	return row, yielding
}

// step moves the multipliers along what is new in a null vector until that of an inequality
// is zero, and reports whether anything was new. Among larger cones alone there is no vertex
// to go to, and they share the conflict by least squares.
func (c *cluster) step(whole []float64, row []int32, yielding []bool) bool {
	null, released := make([]float64, len(c.rows)), make([]float64, len(c.rows))
	for k, r := range c.rows {
		null[k] = whole[r]
	}
	c.clearReleased(null)
	for k, r := range c.rows {
		if yielding[r] {
			released[k] = null[k]
		}
	}
	size := largest(released)
	if !(size > tolerance.NullEntry) {
		return false
	}
	blocking, length := -1, math.Inf(1)
	for k, r := range c.rows {
		if row[r] >= 0 && math.Abs(released[k]) > tolerance.SidePivot*size && c.multipliers[k]/math.Abs(null[k]) < length {
			blocking, length = k, c.multipliers[k]/math.Abs(null[k])
		}
	}
	first := max(blocking, 0)
	if blocking >= 0 {
		floats.AddScaled(c.multipliers, -c.multipliers[blocking]/null[blocking], null)
		released = []float64{1}
	}
	floats.Scale(1/simd.Dot(released, null[first:]), null)
	c.steps = append(c.steps, sideStep{null, released, first})
	return true
}

func (c *cluster) clearReleased(part []float64) {
	for _, step := range c.steps {
		simd.AddScaled(part, -simd.Dot(step.released, part[step.first:]), step.null)
	}
}

// release moves a solution's λ along null vectors until the released rows carry none of it.
func (side *Side) release(lambda []float64) { side.onRows(true, lambda, (*cluster).clearReleased) }

// relax is the transpose of release: it lets the released rows take up any conflict.
func (side *Side) relax(rhs []float64) {
	side.onRows(false, rhs, func(c *cluster, part []float64) {
		for _, step := range slices.Backward(c.steps) {
			simd.AddScaled(part[step.first:][:len(step.released)], -simd.Dot(step.null, part), step.released)
		}
	})
}

func (side *Side) onRows(transposed bool, values []float64, edit func(c *cluster, part []float64)) {
	if side == nil || side.transposed != transposed {
		return
	}
	var part []float64
	for _, c := range side.clusters {
		part = part[:0]
		for _, r := range c.rows {
			part = append(part, values[r])
		}
		edit(c, part)
		for k, r := range c.rows {
			values[r] = part[k]
		}
	}
}
