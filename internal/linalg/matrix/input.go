// Package matrix reads the caller's matrices, keeps them by rows, and writes
// gradients in the caller's layout.
package matrix

import (
	"fmt"
	"math"

	"gonum.org/v1/gonum/floats"

	"dopt/internal/host/memory"
	"dopt/internal/host/parallel"
)

// Layout says how an Input stores its values.
type Layout int

// The layouts.
const (
	RowMajor Layout = iota
	ColMajor
	CSC
)

// Input is a matrix as the caller stores it. Name is for messages.
type Input struct {
	Name       string
	Rows, Cols int
	Layout     Layout
	Values     []float64
	ColPtr     []int
	RowIdx     []int32
}

// run is a stretch of consecutive rows within a column.
type run struct{ first, count int32 }

// Pattern says which entry each of an Input's values is. It keeps nothing of
// the Input, and is small: the dense parts of a CSC matrix shrink to a run per column.
type Pattern struct {
	Rows, Cols int
	Layout     Layout
	// Len is the number of values.
	Len int
	// For the layouts by columns: where each column's values and runs start.
	valuePtr, runPtr []int
	runs             []run
}

// DensePattern returns the pattern of a row-major matrix.
func DensePattern(rows, cols int) *Pattern {
	return &Pattern{Rows: rows, Cols: cols, Len: rows * cols}
}

// Pattern checks everything about the input but its values.
func (in Input) Pattern(arena *memory.Arena, workers int) (*Pattern, error) {
	p := &Pattern{Rows: in.Rows, Cols: in.Cols, Layout: in.Layout, Len: len(in.Values)}
	switch in.Layout {
	case RowMajor, ColMajor:
		if p.Len != in.Rows*in.Cols {
			return nil, fmt.Errorf("%s has %d values, but must be %d by %d", in.Name, p.Len, in.Rows, in.Cols)
		}
		if in.Layout == ColMajor {
			p.valuePtr, p.runPtr, p.runs = make([]int, in.Cols+1), make([]int, in.Cols+1), make([]run, in.Cols)
			for j := range in.Cols {
				p.valuePtr[j+1], p.runPtr[j+1], p.runs[j] = (j+1)*in.Rows, j+1, run{0, int32(in.Rows)}
			}
		}
		return p, nil
	case CSC:
		if err := in.checkPointers(); err != nil {
			return nil, err
		}
		return p, p.findRuns(in, arena, workers)
	}
	return nil, fmt.Errorf("%s has the unknown layout %d; use row-major, column-major or CSC", in.Name, in.Layout)
}

func (in Input) checkPointers() error {
	if len(in.ColPtr) != in.Cols+1 {
		return fmt.Errorf("%s has %d column pointers, but its %d columns need %d", in.Name, len(in.ColPtr), in.Cols, in.Cols+1)
	}
	if in.ColPtr[0] != 0 {
		return fmt.Errorf("%s's column pointers do not start at its first entry; check the index base", in.Name)
	}
	for j := range in.Cols {
		if in.ColPtr[j+1] < in.ColPtr[j] {
			return fmt.Errorf("%s's column pointers decrease at column %d; they must never do so", in.Name, j)
		}
	}
	if count := in.ColPtr[in.Cols]; count != len(in.Values) || count != len(in.RowIdx) {
		return fmt.Errorf("%s's column pointers count %d entries, but it has %d values and %d row indices; all three must agree", in.Name, count, len(in.Values), len(in.RowIdx))
	}
	return nil
}

func (p *Pattern) findRuns(in Input, arena *memory.Arena, workers int) error {
	p.valuePtr, p.runPtr = append(memory.Records[int](arena, in.Cols+1)[:0], in.ColPtr...), arena.Offsets(in.Cols+1)
	parts := parallel.Parts(p.Len)
	found, arenas := make([][]run, parts), make([]memory.Arena, parts)
	parallel.Ranges(workers, parts, in.Cols, func(part, lo, hi int) {
		entries := in.ColPtr[hi] - in.ColPtr[lo]
		runs := memory.Records[run](&arenas[part], min(entries, max(8*(hi-lo), entries/64)))[:0]
		for j := lo; j < hi; j++ {
			before := len(runs)
			for rows := in.RowIdx[in.ColPtr[j]:in.ColPtr[j+1]]; len(rows) > 0; {
				count := consecutive(rows)
				runs = append(runs, run{rows[0], int32(count)})
				rows = rows[count:]
			}
			p.runPtr[j+1] = len(runs) - before
		}
		found[part] = runs
	})
	total := 0
	for _, runs := range found {
		total += len(runs)
	}
	p.runs = memory.Records[run](arena, total)[:0]
	for part, runs := range found {
		p.runs = append(p.runs, runs...)
		arenas[part].Release()
	}
	for j := range in.Cols {
		p.runPtr[j+1] += p.runPtr[j]
		for _, r := range p.runs[p.runPtr[j]:p.runPtr[j+1]] {
			if bad := int(r.first); bad < 0 || bad+int(r.count) > in.Rows {
				if bad >= 0 {
					bad = max(bad, in.Rows)
				}
				return fmt.Errorf("%s has the row index %d in column %d (counting from 0), but only %d rows; check the indices and their base", in.Name, bad, j, in.Rows)
			}
		}
	}
	return nil
}

// consecutive returns the length of the run that rows starts with.
func consecutive(rows []int32) int {
	count, next := 1, rows[0]+1
	for ; count+4 <= len(rows); count, next = count+4, next+4 {
		four := rows[count : count+4 : count+4]
		if (four[0]-next)|(four[1]-next-1)|(four[2]-next-2)|(four[3]-next-3) != 0 {
			break
		}
	}
	for ; count < len(rows) && rows[count] == next; next++ {
		count++
	}
	return count
}

// column returns the runs of column j, and where its values start.
func (p *Pattern) column(j int) ([]run, int) {
	return p.runs[p.runPtr[j]:p.runPtr[j+1]], p.valuePtr[j]
}

// Sides reports whether the pattern has entries above and below the diagonal.
// If values is not nil, only the entries that are not zero count.
func (p *Pattern) Sides(values []float64) (above, below bool) {
	if p.Layout == RowMajor {
		for i := range p.Rows {
			above = above || p.Cols > i+1 && (values == nil || !allZero(values[i*p.Cols+i+1:(i+1)*p.Cols]))
			below = below || i > 0 && (values == nil || !allZero(values[i*p.Cols:][:i]))
		}
		return above, below
	}
	for j := 0; j < p.Cols && (!above || !below); j++ {
		runs, at := p.column(j)
		for _, r := range runs {
			for i := int(r.first); i < int(r.first+r.count); i, at = i+1, at+1 {
				if values == nil || values[at] != 0 {
					above, below = above || i < j, below || i > j
				}
			}
		}
	}
	return above, below
}

func allZero(values []float64) bool {
	return floats.Count(func(v float64) bool { return v != 0 }, values) == 0
}

// Largest bounds the data, so that no square overflows.
const Largest = 1e150

// CheckValues names the first value that is NaN, infinite or absurdly large.
func (p *Pattern) CheckValues(name string, values []float64) error {
	for at, value := range values {
		if math.Abs(value) <= Largest {
			continue
		}
		i, j := at/p.Cols, at%p.Cols
		if p.Layout != RowMajor {
			for j = 0; p.valuePtr[j+1] <= at; {
				j++
			}
			runs, start := p.column(j)
			for ; start+int(runs[0].count) <= at; runs = runs[1:] {
				start += int(runs[0].count)
			}
			i = int(runs[0].first) + at - start
		}
		return fmt.Errorf("%s[%d, %d] is %s; every entry must be finite and below %g", name, i, j, Describe(value), Largest)
	}
	return nil
}

// Describe prints a number for a message.
func Describe(value float64) string {
	if math.IsInf(value, 0) {
		return map[bool]string{true: "infinite", false: "minus infinity"}[value > 0]
	}
	return fmt.Sprint(value)
}
