package matrix

import (
	"dopt/internal/host/memory"
	"dopt/internal/host/parallel"
	"dopt/internal/linalg/simd"
)

// Read checks the values and stores them by rows, times sign. With borrow it may
// keep values itself instead of a copy.
func (p *Pattern) Read(name string, values []float64, sign float64, borrow bool, arena *memory.Arena, workers int) (*Rows, error) {
	a := &Rows{M: p.Rows, N: p.Cols, Squares: arena.Get(p.Rows), slot: arena.Indices(p.Rows), ptr: arena.Offsets(p.Rows + 1)}
	source := values
	switch {
	case p.Layout != RowMajor:
		a.scatter(p, values, arena, workers)
		source = a.dense
	case borrow && sign == 1:
		a.dense = values
	default:
		a.dense = arena.Get(len(values))
	}
	thin, write := make([]bool, a.M), simd.Writer(len(source))
	parallel.Ranges(workers, parallel.Parts(len(source)), a.M, func(_, lo, hi int) {
		defer simd.Fence()
		for i := lo; i < hi; i++ {
			if p.Layout == RowMajor {
				a.slot[i] = int32(i)
			} else if a.slot[i] < 0 {
				continue
			}
			at := int(a.slot[i]) * a.N
			row := source[at : at+a.N]
			thin[i] = mostlyZero(row)
			if thin[i] {
				continue
			}
			if sign != 1 || &row[0] != &a.dense[at] {
				write(a.dense[at:at+a.N], sign, row, 0, row)
			}
			a.Squares[i] = simd.Dot(row, row)
		}
	})
	a.compact(source, thin, sign, arena)
	for _, square := range a.Squares {
		if !(square <= Largest*Largest) {
			if err := p.CheckValues(name, values); err != nil {
				return nil, err
			}
			break
		}
	}
	return a, nil
}

// scatter transposes a layout by columns. Rows that store at least half of their
// entries become dense; the others keep their zeros and repeats for now.
func (a *Rows) scatter(p *Pattern, values []float64, arena *memory.Arena, workers int) {
	var scratch memory.Arena
	defer scratch.Release()
	next := scratch.Offsets(a.M + 1)
	for _, r := range p.runs {
		next[r.first]++
		next[r.first+r.count]--
	}
	stored, slots := 0, 0
	for i := range a.M {
		stored += next[i]
		next[i], a.ptr[i+1], a.slot[i] = a.ptr[i], a.ptr[i]+stored, -1
		if stored > 1 && 2*stored >= a.N {
			a.ptr[i+1], a.slot[i] = a.ptr[i], int32(slots)
			slots++
		}
	}
	a.dense, a.idx, a.val = arena.Get(slots*a.N), arena.Indices(a.ptr[a.M]), arena.Get(a.ptr[a.M])
	if slots > 0 {
		a.scatterDense(p, values, workers)
	}
	// skip[i] is the first sparse row from i on.
	skip := scratch.Indices(a.M + 1)
	skip[a.M] = int32(a.M)
	for i := a.M - 1; i >= 0; i-- {
		skip[i] = skip[i+1]
		if a.slot[i] < 0 {
			skip[i] = int32(i)
		}
	}
	for j := range a.N {
		runs, at := p.column(j)
		for _, r := range runs {
			for i := skip[r.first]; i < r.first+r.count; i = skip[i+1] {
				a.idx[next[i]], a.val[next[i]] = int32(j), values[at+int(i-r.first)]
				next[i]++
			}
			at += int(r.count)
		}
	}
}

// scatterDense fills the dense rows, a cache line of columns at a time.
func (a *Rows) scatterDense(p *Pattern, values []float64, workers int) {
	const line = 8
	n := a.N
	parts := parallel.Parts(len(a.dense))
	parallel.Ranges(workers, parts, len(a.dense), func(_, lo, hi int) { clear(a.dense[lo:hi]) })
	parallel.Ranges(workers, parts, (n+line-1)/line, func(_, lo, hi int) {
		for first := lo * line; first < min(hi*line, n); first += line {
			done := 0
			if first+line <= n {
				done = a.scatterShared(p, values, first)
			}
			for j := first; j < min(first+line, n); j++ {
				runs, at := p.column(j)
				for k, r := range runs {
					if k >= done {
						for i, slot := range a.slot[r.first : r.first+r.count] {
							if slot >= 0 {
								a.dense[int(slot)*n+j] += values[at+i]
							}
						}
					}
					at += int(r.count)
				}
			}
		}
	})
}

// scatterShared does the leading runs that eight columns have in common, and
// returns their number.
func (a *Rows) scatterShared(p *Pattern, values []float64, first int) int {
	leader, _ := p.column(first)
	shared := len(leader)
	var columns [8][]float64
	for k := range columns {
		runs, at := p.column(first + k)
		columns[k] = values[at:]
		same := 0
		for same < min(shared, len(runs)) && runs[same] == leader[same] {
			same++
		}
		shared = same
	}
	at := 0
	for _, r := range leader[:shared] {
		slots := a.slot[r.first : r.first+r.count]
		c0, c1, c2, c3 := columns[0][at:][:len(slots)], columns[1][at:][:len(slots)], columns[2][at:][:len(slots)], columns[3][at:][:len(slots)]
		c4, c5, c6, c7 := columns[4][at:][:len(slots)], columns[5][at:][:len(slots)], columns[6][at:][:len(slots)], columns[7][at:][:len(slots)]
		for i, slot := range slots {
			if slot >= 0 {
				out := (*[8]float64)(a.dense[int(slot)*a.N+first:])
				out[0] += c0[i]
				out[1] += c1[i]
				out[2] += c2[i]
				out[3] += c3[i]
				out[4] += c4[i]
				out[5] += c5[i]
				out[6] += c6[i]
				out[7] += c7[i]
			}
		}
		at += len(slots)
	}
	return shared
}

// compact makes the thin rows of source sparse, and rids the sparse rows of
// zeros and repeats.
func (a *Rows) compact(source []float64, thin []bool, sign float64, arena *memory.Arena) {
	// Without thin rows nothing grows, so the rows shrink in place.
	idx, val := a.idx[:0], a.val[:0]
	sparse := 0
	for i, slot := range a.slot {
		if thin[i] || slot < 0 {
			sparse++
		}
		if thin[i] && len(a.val) > 0 {
			idx, val = nil, nil
		}
	}
	if idx == nil {
		idx = []int32{}
	}
	rows := arena.Indices(a.M)
	a.All = Subset{Dense: rows[sparse:sparse], Sparse: rows[:0]}
	from := 0
	for i := range a.M {
		start, to := len(idx), a.ptr[i+1]
		switch {
		case thin[i]:
			for j, value := range source[int(a.slot[i])*a.N:][:a.N] {
				if value != 0 {
					idx, val = append(idx, int32(j)), append(val, sign*value)
				}
			}
			a.slot[i] = -1
		case a.slot[i] < 0:
			for p := from; p < to; {
				j, sum := a.idx[p], a.val[p]
				for p++; p < to && a.idx[p] == j; p++ {
					sum += a.val[p]
				}
				if sum != 0 {
					idx, val = append(idx, j), append(val, sign*sum)
				}
			}
		}
		from, a.ptr[i+1] = to, len(idx)
		if a.slot[i] >= 0 {
			a.All.Dense = append(a.All.Dense, int32(i))
			continue
		}
		a.All.Sparse = append(a.All.Sparse, int32(i))
		a.Squares[i] = 0
		for _, value := range val[start:] {
			a.Squares[i] += value * value
		}
	}
	a.idx, a.val = idx, val
}

// mostlyZero reports whether a row is better kept sparse. It stops as soon as it
// knows, so a dense row is not read to its end.
func mostlyZero(row []float64) bool {
	allowed := max(1, len(row)/8)
	for _, value := range row {
		if value != 0 {
			allowed--
			if allowed < 0 {
				return false
			}
		}
	}
	return true
}
