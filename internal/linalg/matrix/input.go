// Package matrix reads the caller's matrices, keeps them by rows, and writes
// gradients in the caller's layout.
package matrix

import (
	"fmt"
	"math"

	"gonum.org/v1/gonum/floats"

	"dopt/internal/fault"
	"dopt/internal/host/memory"
	"dopt/internal/linalg/recent"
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

// Pattern says which entry each of an Input's values is, and how to store them by rows.
// It keeps nothing of the Input, and the dense parts of a CSC matrix shrink to a run per
// column. It never changes, so it may serve any number of Reads at once.
type Pattern struct {
	Rows, Cols int
	Layout     Layout
	// Len is the number of values.
	Len int

	// The rest is for the layouts by columns.
	valuePtr, runPtr []int // where each column's values and runs start
	runs             []run
	rowOf, colOf     []int32 // of each value, if the pattern is scattered
	above, below     bool    // whether it has entries on each side of the diagonal
	plan             plan
}

// DensePattern returns the pattern of a row-major matrix.
func DensePattern(rows, cols int) *Pattern {
	return &Pattern{Rows: rows, Cols: cols, Len: rows * cols}
}

// Pattern checks everything about the input but its values. The result lives no longer
// than the arena.
func (in Input) Pattern(arena *memory.Arena, workers int) (*Pattern, error) {
	p := new(Pattern)
	return p, in.PatternInto(p, arena, workers)
}

// PatternInto is Pattern for a caller that has room for the result. It allocates nothing
// for a small or a recent pattern.
func (in Input) PatternInto(p *Pattern, arena *memory.Arena, workers int) error {
	*p = Pattern{Rows: in.Rows, Cols: in.Cols, Layout: in.Layout, Len: len(in.Values)}
	switch {
	case in.Layout == CSC:
		return p.recallOrAnalyse(in, arena, workers)
	case in.Layout != RowMajor && in.Layout != ColMajor:
		return fmt.Errorf("%s has the unknown layout %d; use row-major, column-major or CSC", in.Name, in.Layout)
	case p.Len != in.Rows*in.Cols:
		return fmt.Errorf("%s has %d values, but must be %d by %d", in.Name, p.Len, in.Rows, in.Cols)
	case in.Layout == ColMajor:
		p.valuePtr, p.runPtr, p.runs = arena.Offsets(in.Cols+1), arena.Offsets(in.Cols+1), memory.Records[run](arena, in.Cols)
		for j := range in.Cols {
			p.valuePtr[j+1], p.runPtr[j+1], p.runs[j] = (j+1)*in.Rows, j+1, run{0, int32(in.Rows)}
		}
		p.above, p.below = in.Rows > 0 && in.Cols > 1, in.Rows > 1 && in.Cols > 0
		p.makePlan(arena)
	}
	return nil
}

var patterns = recent.Cache[Pattern]{Room: 64 << 20}

// A pattern with fewer values is analysed in about the time that a miss in the cache takes.
const worthKeeping = 512

// recallOrAnalyse completes a CSC pattern.
func (p *Pattern) recallOrAnalyse(in Input, arena *memory.Arena, workers int) error {
	key := recent.Key{Size: in.Rows, Ptr: in.ColPtr, Idx: in.RowIdx}
	bytes := 28*float64(p.Len) + 16*float64(p.Rows+p.Cols) // at most
	if p.Len < worthKeeping || bytes+key.Bytes() > patterns.Room {
		return p.analyse(in, arena, workers)
	}
	known := patterns.Recall(&key)
	if known != nil && known.Cols == p.Cols && known.Len == p.Len {
		*p = *known
		return nil
	}
	var own memory.Arena // left to the collector, since later calls share it
	err := p.analyse(in, &own, workers)
	if err != nil {
		own.Release()
		return err
	}
	kept := *p
	patterns.Remember(key.Clone(), &kept, bytes)
	return nil
}

func (p *Pattern) analyse(in Input, arena *memory.Arena, workers int) error {
	err := in.checkPointers()
	if err != nil {
		return err
	}
	p.findRuns(in, arena, workers)
	err = p.checkRuns(in.Name)
	if err != nil {
		return err
	}
	p.makePlan(arena)
	if p.scattered() {
		p.listEntries(arena)
	}
	return nil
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
	count := in.ColPtr[in.Cols]
	if count != len(in.Values) || count != len(in.RowIdx) {
		return fmt.Errorf("%s's column pointers count %d entries, but it has %d values and %d row indices; all three must agree", in.Name, count, len(in.Values), len(in.RowIdx))
	}
	return nil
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
	if values == nil {
		return p.above, p.below
	}
	for j := 0; j < p.Cols && (!above || !below); j++ {
		runs, at := p.column(j)
		for _, r := range runs {
			for i := int(r.first); i < int(r.first+r.count); i, at = i+1, at+1 {
				if values[at] != 0 {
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
		return fmt.Errorf("%s[%d, %d] is %s; every entry must be finite and below %g", name, fault.Position(i), fault.Position(j), Describe(value), Largest)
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
