package kkt

import (
	"slices"

	"dopt/internal/host/memory"
	"dopt/internal/host/parallel"
	"dopt/internal/linalg/simd"
)

// vector is scale times a row of numbers, which is dense if idx is nil.
type vector struct {
	idx   []int32
	val   []float64
	scale float64
}

func (v vector) addTo(dst []float64, alpha float64) {
	alpha *= v.scale
	if v.idx == nil {
		simd.AddScaled(dst, alpha, v.val)
		return
	}
	for p, j := range v.idx {
		dst[j] += alpha * v.val[p]
	}
}

func (v vector) dot(x []float64) float64 {
	if v.idx == nil {
		return v.scale * simd.Dot(v.val, x)
	}
	sum := 0.0
	for p, j := range v.idx {
		sum += v.val[p] * x[j]
	}
	return v.scale * sum
}

// activeRows is T₀·Row·A with the bases applied: the lower left block of K, short
// of the deflations and the column scale. Most of its rows are rows of A, and
// only the others are stored.
type activeRows struct {
	operator *operator // nil until the rows are gathered
	slot     []int32   // of a stored row within stored
	stored   []vector
	wide     []int32 // the stored rows that are dense
	arena    memory.Arena
}

// gatherRows builds s.rows, without the variable blocks if it is to skip them.
func (s *operator) gatherRows(skipVariables bool, env Env) {
	g, a := s.Split, &s.rows
	a.operator, a.slot, a.wide = s, a.arena.Indices(g.Len()), a.arena.Indices(g.Len())[:0]
	var merger merger
	for r := range g.Len() {
		terms := g.Ptr[r+1] - g.Ptr[r]
		if terms < 2 {
			continue
		}
		a.slot[r] = int32(len(a.stored))
		stored := s.storedIn(r)
		if 2*stored > s.A.N && stored > 4*terms {
			a.wide, a.stored = append(a.wide, int32(r)), append(a.stored, vector{val: a.arena.Zeros(s.A.N), scale: 1})
			continue
		}
		if merger.at == nil {
			merger = s.newMerger(r)
		}
		for p := g.Ptr[r]; p < g.Ptr[r+1]; p++ {
			merger.add(s.source(p))
		}
		a.stored = append(a.stored, merger.take())
	}
	parallel.Over(min(env.Workers, parallel.Parts(len(g.Idx)*s.A.N)), len(a.wide), len(a.wide), s, (*operator).sumWideRows)
	for k, b := range g.Blocks {
		skipped := skipVariables && s.supports[k].variables
		if !skipped && !env.Stopped() {
			s.rotateBlock(b, s.supports[k], env)
		}
	}
}

func (s *operator) sumWideRows(lo, hi int) {
	for _, r := range s.rows.wide[lo:hi] {
		for p := s.Split.Ptr[r]; p < s.Split.Ptr[r+1]; p++ {
			s.source(p).addTo(s.rows.stored[s.rows.slot[r]].val, 1)
		}
	}
}

func (a *activeRows) release() {
	a.arena.Release()
	*a = activeRows{stored: emptied(a.stored)}
}

// source returns the row of A that entry p of T₀ takes, times that entry.
func (s *operator) source(p int) vector {
	i := int(s.Split.Idx[p])
	idx, val := s.A.Row(i)
	return vector{idx, val, s.Split.Val[p] * s.Row[i]}
}

// storedIn returns how many values the rows of A that make row r of T₀ store.
func (s *operator) storedIn(r int) (count int) {
	for _, i := range s.Split.Idx[s.Split.Ptr[r]:s.Split.Ptr[r+1]] {
		count += s.A.Stored(int(i))
	}
	return count
}

func (a *activeRows) row(r int) vector {
	ptr := a.operator.Split.Ptr
	if ptr[r+1] == ptr[r]+1 {
		return a.operator.source(ptr[r])
	}
	return a.stored[a.slot[r]]
}

// merger adds up sparse rows, in the order in which their columns appear.
type merger struct {
	at    []int32 // one more than a column's place in idx
	idx   []int32
	val   []float64
	start int
}

// newMerger has room for the rows of T₀ from first on.
func (s *operator) newMerger(first int) merger {
	room, count, a := 0, 0, &s.rows
	for r := first; r < s.Split.Len(); r++ {
		if s.Split.Ptr[r+1]-s.Split.Ptr[r] > 1 {
			room, count = room+min(s.A.N, s.storedIn(r)), count+1
		}
	}
	a.stored = slices.Grow(a.stored, count)
	m := merger{at: a.arena.Indices(s.A.N), idx: a.arena.Indices(room)[:0], val: a.arena.Get(room)[:0]}
	clear(m.at)
	return m
}

func (m *merger) add(v vector) {
	for p, value := range v.val {
		j := int32(p)
		if v.idx != nil {
			j = v.idx[p]
		} else if value == 0 {
			continue
		}
		if int(m.at[j]) <= m.start {
			m.idx, m.val = append(m.idx, j), append(m.val, 0)
			m.at[j] = int32(len(m.idx))
		}
		m.val[m.at[j]-1] += v.scale * value
	}
}

func (m *merger) take() vector {
	sum := vector{m.idx[m.start:], m.val[m.start:], 1}
	m.start = len(m.idx)
	return sum
}
