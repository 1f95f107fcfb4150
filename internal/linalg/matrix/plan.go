package matrix

import "dopt/internal/host/memory"

// plan says how a layout by columns is stored by rows. Rows that store at least half of
// their entries are dense. The others have their zeros and repeats still in them.
type plan struct {
	shape
	denseRows int
	source    []int // for each sparse entry, its place among the caller's values
	repeats   bool  // whether a sparse row has a column twice
}

// makePlan works out p.plan from the runs.
func (p *Pattern) makePlan(arena *memory.Arena) {
	var scratch memory.Arena
	defer scratch.Release()
	m, next := p.Rows, scratch.Offsets(p.Rows+1)
	for _, r := range p.runs {
		next[r.first]++
		next[r.first+r.count]--
	}
	ptr, slot, stored := arena.Offsets(m+1), arena.Indices(m), 0
	for i := range m {
		stored += next[i]
		next[i], ptr[i+1], slot[i] = ptr[i], ptr[i]+stored, -1
		if stored > 1 && 2*stored >= p.Cols {
			ptr[i+1], slot[i] = ptr[i], int32(p.plan.denseRows)
			p.plan.denseRows++
		}
	}
	// skip[i] is the first sparse row from i on.
	skip := scratch.Indices(m + 1)
	skip[m] = int32(m)
	for i := m - 1; i >= 0; i-- {
		skip[i] = skip[i+1]
		if slot[i] < 0 {
			skip[i] = int32(i)
		}
	}
	idx, source := arena.Indices(ptr[m]), memory.Records[int](arena, ptr[m])
	for j := range p.Cols {
		runs, at := p.column(j)
		end := int32(0)
		for _, r := range runs {
			for i := skip[r.first]; i < r.first+r.count; i = skip[i+1] {
				to := next[i]
				if i < end && to > ptr[i] && idx[to-1] == int32(j) {
					p.plan.repeats = true
				}
				idx[to], source[to], next[i] = int32(j), at+int(i-r.first), to+1
			}
			at, end = at+int(r.count), max(end, r.first+r.count)
		}
	}
	p.plan.shape, p.plan.source = shape{slot: slot, ptr: ptr, idx: idx}, source
	p.plan.listRows(arena)
}

// listRows sets All from slot.
func (s *shape) listRows(arena *memory.Arena) {
	sparse := 0
	for _, slot := range s.slot {
		if slot < 0 {
			sparse++
		}
	}
	rows := arena.Indices(len(s.slot))
	all := Subset{Dense: rows[sparse:sparse], Sparse: rows[:0]}
	for i, slot := range s.slot {
		if slot < 0 {
			all.Sparse = append(all.Sparse, int32(i))
		} else {
			all.Dense = append(all.Dense, int32(i))
		}
	}
	s.All = all
}

// scattered reports whether the runs are so short that a loop over them costs more than
// their arithmetic. A huge pattern is not kept between calls, so it would not repay a list of
// its entries.
func (p *Pattern) scattered() bool { return 8*len(p.runs) > p.Len && p.Len <= 1<<22 }

// listEntries sets p.rowOf and p.colOf from the runs.
func (p *Pattern) listEntries(arena *memory.Arena) {
	p.rowOf, p.colOf = p.appendEntries(arena.Indices(p.Len)[:0], arena.Indices(p.Len)[:0])
}

// Entries returns the row and the column of each value of a pattern that is stored by columns.
func (p *Pattern) Entries() (rows, cols []int32) {
	return p.appendEntries(make([]int32, 0, p.Len), make([]int32, 0, p.Len))
}

func (p *Pattern) appendEntries(rows, cols []int32) (_, _ []int32) {
	for j := range p.Cols {
		for _, r := range p.runs[p.runPtr[j]:p.runPtr[j+1]] {
			for i := range r.count {
				rows, cols = append(rows, r.first+i), append(cols, int32(j))
			}
		}
	}
	return rows, cols
}
