// Package limit solves two kinds of problem that have no solution as they stand, but are limits of
// problems that do: those with infinite costs, and infeasible ones.
package limit

import (
	"sync"

	"dopt/internal/linalg/matrix"
	"dopt/internal/model"
)

// Data is a problem's values, or a change of them, or a gradient in them. In the last two, a nil
// part is zero or is not wanted.
type Data struct {
	model.Values
	// Offset is the objective's constant.
	Offset float64
}

// Layout says where each value of A and P stands. It works that out at its first need.
type Layout struct {
	*model.Structure
	entries func() (a, p *entries)
}

// entries has the row and the column of each value of a matrix, and the values of each row and column.
type entries struct {
	rows, cols      []int32
	byRow, byColumn [][]int32
}

// NewLayout takes the patterns of A and P, which must have no repeats and must not change.
func NewLayout(s *model.Structure, a, p matrix.Input) *Layout {
	if !s.HasP {
		p = matrix.Input{Rows: s.N, Cols: s.N, Layout: matrix.CSC, ColPtr: make([]int, s.N+1)}
	}
	return &Layout{s, sync.OnceValues(func() (*entries, *entries) { return entriesOf(a), entriesOf(p) })}
}

func entriesOf(in matrix.Input) *entries {
	e := placesOf(in)
	e.byRow, e.byColumn = grouped(e.rows, in.Rows), grouped(e.cols, in.Cols)
	return &e
}

// grouped returns the positions that have each key.
func grouped(keys []int32, count int) [][]int32 {
	sizes, groups, all := make([]int, count), make([][]int32, count), make([]int32, len(keys))
	for _, key := range keys {
		sizes[key]++
	}
	for key, size := range sizes {
		groups[key], all = all[:0:size], all[size:]
	}
	for k, key := range keys {
		groups[key] = append(groups[key], int32(k))
	}
	return groups
}

func placesOf(in matrix.Input) (e entries) {
	if in.Layout == matrix.CSC {
		e.rows, e.cols = in.RowIdx, make([]int32, len(in.RowIdx))
		for j := range in.Cols {
			for k := in.ColPtr[j]; k < in.ColPtr[j+1]; k++ {
				e.cols[k] = int32(j)
			}
		}
		return e
	}
	e.rows, e.cols = make([]int32, in.Rows*in.Cols), make([]int32, in.Rows*in.Cols)
	for k := range e.rows {
		e.rows[k], e.cols[k] = int32(k/in.Cols), int32(k%in.Cols)
		if in.Layout == matrix.ColMajor {
			e.rows[k], e.cols[k] = int32(k%in.Rows), int32(k/in.Rows)
		}
	}
	return e
}

// weight returns the factor of v·xᵢ·xⱼ in the objective, for a value v of P at (i, j).
func (l *Layout) weight(i, j int32) float64 {
	if i != j && l.Triangular() {
		return 1
	}
	return 0.5
}

// copyOf copies the values into a buffer, which grows if it must. Nil stands for so many zeros.
func copyOf(buffer *[]float64, values []float64, size int) []float64 {
	if cap(*buffer) < size {
		*buffer = make([]float64, size)
	}
	dst := (*buffer)[:size]
	clear(dst[copy(dst, values):])
	return dst
}

// entry returns a value of a part that may be nil.
func entry[Index int | int32](values []float64, k Index) float64 {
	if values == nil {
		return 0
	}
	return values[k]
}
