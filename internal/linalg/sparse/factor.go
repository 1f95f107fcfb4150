package sparse

import (
	"fmt"
	"math"

	"dopt/internal/host/memory"
	"dopt/internal/linalg/dense"
	"dopt/internal/tolerance"
)

// Factor holds L, which has a unit diagonal, and D.
type Factor struct {
	*shape
	be       dense.Backend
	values   []float64
	pivots   []float64
	replaced int
	worst    float64
}

// shape lets a Factor use the fields of its Symbolic without taking on its methods.
type shape Symbolic

// elimination is the state of a left-looking factorisation. A finished thin
// column or panel, a source, waits on the list of the next one that it updates.
// Both go by their number: a thin column's own, or thin plus a panel's.
type elimination struct {
	*Factor
	positive []bool
	floor    float64
	flipped  int // how many pivots had the wrong sign by more than floor

	head, next []int32
	used       []int32 // how many of a source's rows it has dealt with
	local      []int32 // the place of each row in the panel at work, counted from thin
	places     []int32
	scaled     []float64
	product    []float64
	stack      stack
}

// Compute replaces f by the factor of the matrix that s describes, with the given diagonal and with values in the
// order of the pattern's Idx. positive gives the sign that each pivot should
// have; one that lacks it, or is smaller than floor, is replaced. cancelled may be nil.
func (f *Factor) Compute(s *Symbolic, be dense.Backend, diag, values []float64, positive []bool, floor float64, cancelled func() bool) error {
	if len(diag) != s.n || len(positive) != s.n || len(values) != s.entries {
		return fmt.Errorf("sparse: %d diagonal entries, %d signs and %d values do not fit order %d with %d entries",
			len(diag), len(positive), len(values), s.n, s.entries)
	}
	if cancelled == nil {
		cancelled = never
	}
	s.once.Do(func() { s.layOut() })
	f.Release()
	*f = Factor{shape: (*shape)(s), be: be, values: memory.Zeros(s.valueCount), pivots: memory.Get(s.n)}
	for k, place := range s.target {
		f.values[place] += values[k]
	}
	for j, v := range s.order {
		f.pivots[j] = diag[v]
	}
	var arena memory.Arena
	defer arena.Release()
	sources := s.thin + len(s.panels)
	e := elimination{
		Factor: f, positive: positive, floor: max(floor, tolerance.LeastPivot),
		head: filled(&arena, sources, none), next: arena.Indices(sources), used: arena.Indices(sources),
	}
	if !e.thinColumns(&arena, cancelled) || !e.allPanels(&arena, cancelled) {
		f.Release()
		return ErrCancelled
	}
	return nil
}

// Replaced returns the number of pivots that were replaced, and the size of the
// most negative one among those that should have been positive.
func (f *Factor) Replaced() (count int, worst float64) { return f.replaced, f.worst }

// Release recycles the memory of f, which is then fit only for Compute.
func (f *Factor) Release() {
	memory.Put(f.values, f.pivots)
	*f = Factor{}
}

// pivot stores and returns d as the pivot of column j, or else its replacement.
func (e *elimination) pivot(j int, d float64) float64 {
	sign := -1.0
	if e.positive[e.order[j]] {
		sign = 1
	}
	if size := sign * d; !(size >= e.floor) {
		e.replaced++
		if sign > 0 && -size > e.worst {
			e.worst = -size
		}
		d = sign * e.floor
		if -size > e.floor {
			// The column is likely as large as its pivot. Flipping alone could double
			// the remaining entries every time; this way the k-th adds a k-th at most.
			e.flipped++
			d = sign * math.Abs(size) * float64(e.flipped)
		}
	}
	e.pivots[j] = d
	return d
}

// wait puts a source on the list of the column or panel that holds row.
func (e *elimination) wait(source, row int32) {
	if int(row) >= e.thin {
		row = int32(e.thin) + e.panelOf[int(row)-e.thin]
	}
	e.next[source], e.head[row] = e.head[row], source
}

// thinColumns factors the thin columns, and returns false if cancelled.
func (e *elimination) thinColumns(arena *memory.Arena, cancelled func() bool) bool {
	ptr, rows, values, pivots, sum := e.ptr, e.rows, e.values, e.pivots, arena.Zeros(e.n)
	for j := range e.thin {
		if j&0xffff == 0 && cancelled() {
			return false
		}
		d := pivots[j]
		for k := e.head[j]; k != none; {
			following := e.next[k]
			at, end := ptr[k]+int(e.used[k]), ptr[k+1]
			scale := values[at] * pivots[k]
			d -= scale * values[at]
			at++
			if at < end {
				e.used[k]++
				e.wait(k, rows[at])
				for ; at < end; at++ {
					sum[rows[at]] += scale * values[at]
				}
			}
			k = following
		}
		inverse := 1 / e.pivot(j, d)
		if at, end := ptr[j], ptr[j+1]; at < end {
			e.used[j] = 0
			e.wait(int32(j), rows[at])
			for ; at < end; at++ {
				i := rows[at]
				values[at], sum[i] = (values[at]-sum[i])*inverse, 0
			}
		}
	}
	return true
}
