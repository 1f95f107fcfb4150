package matrix

import (
	"gonum.org/v1/gonum/floats"

	"dopt/internal/host/memory"
	"dopt/internal/host/parallel"
	"dopt/internal/linalg/simd"
	"dopt/internal/linalg/unchecked"
)

// Read checks the values and stores them by rows, times sign. With borrow it may
// keep values itself instead of a copy. The result shares the pattern's memory, so it
// lives no longer than the pattern's arena and this one.
func (p *Pattern) Read(name string, values []float64, sign float64, borrow bool, arena *memory.Arena, workers int) (*Rows, error) {
	a := new(Rows)
	return a, p.ReadInto(a, name, values, sign, borrow, arena, workers)
}

// ReadInto is Read for a caller that has room for the result. It allocates nothing for a
// small matrix.
func (p *Pattern) ReadInto(a *Rows, name string, values []float64, sign float64, borrow bool, arena *memory.Arena, workers int) error {
	*a = Rows{M: p.Rows, N: p.Cols, Squares: arena.Get(p.Rows), shape: p.plan.shape}
	values = values[:p.Len]
	source, untidy := values, false
	switch {
	case p.Layout != RowMajor:
		a.dense, a.val = arena.Get(p.plan.denseRows*a.N), arena.Get(len(a.idx))
		untidy = a.gather(p.plan.source, values, sign) || p.plan.repeats
		a.scatterDense(p, values, workers)
		source = a.dense
	case borrow && sign == 1:
		a.dense, a.shape = values, denseShape(a.M, arena)
	default:
		a.dense, a.shape = arena.Get(len(values)), denseShape(a.M, arena)
	}
	nonzeros := arena.Indices(len(a.All.Dense))
	parallel.Over(workers, parallel.Parts(len(source)), len(nonzeros), denseCopy{a.N, a.All.Dense, a.dense, source, a.Squares, nonzeros, sign}, denseCopy.run)
	room := len(a.idx)
	for _, count := range nonzeros {
		if count >= 0 {
			room, untidy = room+int(count), true
		}
	}
	if untidy {
		a.compact(source, nonzeros, room, sign, arena)
	}
	// The sum is finite and small enough unless a value is not, or nearly so.
	if !(floats.Sum(a.Squares) <= Largest*Largest) {
		return p.CheckValues(name, values)
	}
	return nil
}

// denseShape returns the shape of so many dense rows.
func denseShape(m int, arena *memory.Arena) shape {
	rows := arena.Indices(m)
	for i := range rows {
		rows[i] = int32(i)
	}
	return shape{All: Subset{Dense: rows}, slot: rows, ptr: arena.Offsets(m + 1), idx: []int32{}}
}

// gather fills the sparse rows and their squares, and reports whether it met a zero.
func (a *Rows) gather(source []int, values []float64, sign float64) (zero bool) {
	ends := a.ptr[1:]
	val, squares, at := a.val[:len(source)], a.Squares[:len(ends)], 0
	for i, end := range ends {
		sum := 0.0
		for ; at < end; at++ {
			value := sign * *unchecked.At(values, *unchecked.At(source, at))
			*unchecked.At(val, at), sum = value, sum+value*value
			if value == 0 {
				zero = true
			}
		}
		squares[i] = sum
	}
	return zero
}

// denseCopy copies the dense rows from source, unless they are mostly zero.
type denseCopy struct {
	n                    int
	rows                 []int32
	dst, source, squares []float64
	nonzeros             []int32 // of each row that is mostly zero, and −1 for the others
	sign                 float64
}

func (c denseCopy) run(lo, hi int) {
	defer simd.Fence()
	write := simd.Writer(len(c.source))
	for slot := lo; slot < hi; slot++ {
		dst, row := c.dst[slot*c.n:][:c.n], c.source[slot*c.n:][:c.n]
		c.nonzeros[slot] = fewNonzeros(row)
		if c.nonzeros[slot] >= 0 {
			continue
		}
		if c.sign != 1 || &row[0] != &dst[0] {
			write(dst, c.sign, row, 0, row)
		}
		c.squares[c.rows[slot]] = simd.Dot(row, row)
	}
}

// scatterDense fills the dense rows, a cache line of columns at a time.
func (a *Rows) scatterDense(p *Pattern, values []float64, workers int) {
	if len(a.dense) == 0 {
		return
	}
	parts, all := parallel.Parts(len(a.dense)), transposition{*p, a.dense, values}
	parallel.Over(workers, parts, len(a.dense), a.dense, func(dense []float64, lo, hi int) { clear(dense[lo:hi]) })
	parallel.Over(workers, parts, (a.N+line-1)/line, all, func(t transposition, lo, hi int) { t.run(lo*line, min(hi*line, t.Cols)) })
}

// line is the number of values in a cache line.
const line = 8

// transposition adds the values of a pattern to its dense rows.
type transposition struct {
	Pattern
	dense, values []float64
}

// run does the columns from lo, which starts a cache line, to hi.
func (t *transposition) run(lo, hi int) {
	n, slots := t.Cols, t.plan.slot
	if t.rowOf != nil {
		from, to := t.valuePtr[lo], t.valuePtr[hi]
		values, cols, dense := t.values[from:to], t.colOf[from:to], t.dense
		for k, i := range t.rowOf[from:to] {
			slot := int(*unchecked.At(slots, i))
			if slot >= 0 {
				dense[slot*n+int(cols[k])] += values[k]
			}
		}
		return
	}
	for first := lo; first < hi; first += line {
		done := 0
		if first+line <= n {
			done = t.shared(first)
		}
		for j := first; j < min(first+line, n); j++ {
			runs, at := t.column(j)
			for k, r := range runs {
				if k >= done {
					for i, slot := range slots[r.first : r.first+r.count] {
						if slot >= 0 {
							t.dense[int(slot)*n+j] += t.values[at+i]
						}
					}
				}
				at += int(r.count)
			}
		}
	}
}

// shared does the leading runs that eight columns have in common, and
// returns their number.
func (t *transposition) shared(first int) int {
	leader, _ := t.column(first)
	shared := len(leader)
	var columns [8][]float64
	for k := range columns {
		runs, at := t.column(first + k)
		columns[k] = t.values[at:]
		same := 0
		for same < min(shared, len(runs)) && runs[same] == leader[same] {
			same++
		}
		shared = same
	}
	at := 0
	for _, r := range leader[:shared] {
		slots := t.plan.slot[r.first : r.first+r.count]
		c0, c1, c2, c3 := columns[0][at:][:len(slots)], columns[1][at:][:len(slots)], columns[2][at:][:len(slots)], columns[3][at:][:len(slots)]
		c4, c5, c6, c7 := columns[4][at:][:len(slots)], columns[5][at:][:len(slots)], columns[6][at:][:len(slots)], columns[7][at:][:len(slots)]
		for i, slot := range slots {
			if slot >= 0 {
				out := (*[8]float64)(t.dense[int(slot)*t.Cols+first:])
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

// compact gives the matrix a shape of its own, with room for so many sparse entries. The
// rows of source that are mostly zero become sparse, and the sparse rows lose their zeros
// and repeats.
func (a *Rows) compact(source []float64, nonzeros []int32, room int, sign float64, arena *memory.Arena) {
	old, oldVal := a.shape, a.val
	a.slot, a.ptr = append(arena.Indices(a.M)[:0], old.slot...), arena.Offsets(a.M+1)
	idx, val := arena.Indices(room)[:0], oldVal[:0]
	if room > len(oldVal) { // otherwise nothing grows, and the values shrink in place
		val = arena.Get(room)[:0]
	}
	for i, slot := range old.slot {
		if slot >= 0 && nonzeros[slot] >= 0 {
			a.slot[i] = -1
			for j, value := range source[int(slot)*a.N:][:a.N] {
				if value != 0 {
					idx, val = append(idx, int32(j)), append(val, sign*value)
				}
			}
		}
		for p, end := old.ptr[i], old.ptr[i+1]; p < end; {
			j, sum := old.idx[p], oldVal[p]
			for p++; p < end && old.idx[p] == j; p++ {
				sum += oldVal[p]
			}
			if sum != 0 {
				idx, val = append(idx, j), append(val, sum)
			}
		}
		a.ptr[i+1] = len(idx)
		if a.slot[i] < 0 {
			a.Squares[i] = 0
			for _, value := range val[a.ptr[i]:] {
				a.Squares[i] += value * value
			}
		}
	}
	a.idx, a.val = idx, val
	a.listRows(arena)
}

// fewNonzeros returns a row's number of nonzeros if it is better kept sparse, or else −1.
// It stops as soon as it knows, so a dense row is not read to its end.
func fewNonzeros(row []float64) int32 {
	count, allowed := int32(0), int32(max(1, len(row)/8))
	for _, value := range row {
		if value != 0 {
			count++
			if count > allowed {
				return -1
			}
		}
	}
	return count
}
