package main

// #include "private.h"
import "C"

import (
	"unsafe"

	"dopt/internal/derivative"
	"dopt/internal/engine"
	"dopt/internal/linalg/matrix"
)

// matrices is one matrix per item, over one pattern.
type matrices struct {
	pattern matrix.Input
	stack
}

// values returns nil for a matrix that was NULL.
func (m *matrices) values(i int) []float64 {
	if m == nil {
		return nil
	}
	return m.item(i)
}

// input returns item i under the name that the core's messages give it.
func (m *matrices) input(i int, name string, rows, cols int) (in matrix.Input) {
	if m != nil {
		in = m.pattern
	}
	in.Name, in.Rows, in.Cols, in.Values = name, rows, cols, m.values(i)
	return in
}

// direction returns item i of a change of the data. dA and dP may be nil.
func direction(i int, dA, dP *matrices, db, dc []float64, sizes engine.Sizes) derivative.Direction {
	return derivative.Direction{
		A: dA.input(i, "dA", sizes.M, sizes.N), P: dP.input(i, "dP", sizes.N, sizes.N), HasA: dA != nil, HasP: dP != nil, B: db, C: dc,
	}
}

func (a *arguments) matrices(name string, p *cMatrix, rows, cols int, shared bool) *matrices {
	if optional(a, name, p, 1) == nil {
		return nil
	}
	m, entries := &matrices{pattern: matrix.Input{Layout: matrix.Layout(p.layout)}}, rows*cols
	switch {
	case p.reserved != 0:
		a.refuse("%s->reserved is %d, but must be 0; zero the struct before filling it", name, p.reserved)
	case p.layout == C.DOPT_ROW_MAJOR || p.layout == C.DOPT_COL_MAJOR:
	case p.layout != C.DOPT_CSC:
		a.refuse("%s->layout is %d, but must be DOPT_ROW_MAJOR, DOPT_COL_MAJOR or DOPT_CSC", name, p.layout)
	case p.index_base != 0 && p.index_base != 1:
		a.refuse("%s->index_base is %d, but must be 0 or 1", name, p.index_base)
	case p.index_bytes == 4:
		entries = readPattern[int32](a, name, &m.pattern, p, rows, cols)
	case p.index_bytes == 8:
		entries = readPattern[int64](a, name, &m.pattern, p, rows, cols)
	default:
		a.refuse("%s->index_bytes is %d, but must be 4 or 8", name, p.index_bytes)
	}
	m.stack = a.data(name+"->values", p.values, entries, shared)
	return m
}

// readPattern converts CSC indices to the core's, and returns the number of entries.
func readPattern[T int32 | int64](a *arguments, name string, dst *matrix.Input, p *cMatrix, rows, cols int) int {
	base := T(p.index_base)
	colptr := required(a, name+"->colptr", (*T)(p.colptr), cols+1)
	if !a.allocate("the pattern of "+name, cols, 8) {
		return 0
	}
	if colptr[0] != base {
		a.refuse("%s->colptr starts at %d, but must start at index_base, which is %d", name, colptr[0], base)
		return 0
	}
	dst.ColPtr = make([]int, cols+1)
	for j := range cols {
		if colptr[j+1] < colptr[j] {
			a.refuse("%s->colptr falls from %d to %d at entry %d, but must not fall; check index_bytes", name, colptr[j], colptr[j+1], j+1)
			return 0
		}
		dst.ColPtr[j+1] = int(colptr[j+1] - base)
	}

	entries := dst.ColPtr[cols]
	rowidx := required(a, name+"->rowidx", (*T)(p.rowidx), entries)
	if a.err == nil && base == 0 && unsafe.Sizeof(base) == 4 {
		dst.RowIdx = unsafe.Slice((*int32)(p.rowidx), entries) // the core checks their range
		return entries
	}
	if !a.allocate("the pattern of "+name, entries, 4) {
		return 0
	}
	dst.RowIdx = make([]int32, entries)
	for k, i := range rowidx {
		if i < base || int(i-base) >= rows {
			a.refuse("%s->rowidx[%d] is %d, but must be from %d to %d; check index_base", name, k, i, base, int(base)+rows-1)
			return 0
		}
		dst.RowIdx[k] = int32(i - base)
	}
	return entries
}
