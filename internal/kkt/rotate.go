package kkt

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/blas/blas64"

	"dopt/internal/geometry"
	"dopt/internal/host/memory"
	"dopt/internal/host/parallel"
)

// This file takes the columns of A into the basis of a matrix cone.

// support says which columns a block's rows of A use.
type support struct {
	cols      []int32 // ascending, or nil for all
	width     int     // their number
	stored    int     // the number of values that the rows store
	variables bool    // whether the block is a variableBlock
}

// place returns the place of column j among those in use.
func (u support) place(j int) int {
	if u.cols != nil {
		j, _ = slices.BinarySearch(u.cols, int32(j))
	}
	return j
}

func (s *operator) findSupports() {
	for _, b := range s.Split.Blocks {
		s.supports = append(s.supports, s.supportOf(b))
	}
}

func (s *operator) supportOf(b geometry.Block) support {
	u, dense := support{width: s.A.N}, false
	for i := range b.Basis.Dim() {
		idx, val := s.A.Row(b.Offset + i)
		u.stored, dense = u.stored+len(val), dense || idx == nil
	}
	if dense {
		return u
	}
	var cols []int32
	if u.stored > s.A.N/8 {
		cols = s.markColumns(b, min(u.stored, s.A.N))
	} else {
		cols = s.arena.Indices(u.stored)[:0]
		for i := range b.Basis.Dim() {
			idx, _ := s.A.Row(b.Offset + i)
			cols = append(cols, idx...)
		}
		slices.Sort(cols)
		cols = slices.Compact(cols)
	}
	if len(cols) < s.A.N {
		u.cols, u.width = cols, len(cols)
	}
	return u
}

// markColumns lists the columns of a block's sparse rows, which are at most so many,
// by a pass over all columns.
func (s *operator) markColumns(b geometry.Block, most int) []int32 {
	var scratch memory.Arena
	defer scratch.Release()
	seen, cols := scratch.Flags(s.A.N), s.arena.Indices(most)[:0]
	for i := range b.Basis.Dim() {
		idx, _ := s.A.Row(b.Offset + i)
		for _, j := range idx {
			seen[j] = true
		}
	}
	for j, used := range seen {
		if used {
			cols = append(cols, int32(j))
		}
	}
	return cols
}

// sparseVectors is a list of sparse vectors. It is built in two passes over the entries:
// the first counts them, and after allocate the second adds them.
type sparseVectors struct {
	ptr []int // counts stand two places late, so that adding leaves the pointers behind
	idx []int32
	val []float64
}

func newSparseVectors(count int, arena *memory.Arena) sparseVectors {
	return sparseVectors{ptr: arena.Offsets(count + 2)}
}

// add counts or stores entry i of vector k.
func (v *sparseVectors) add(k int, i int32, value float64) {
	if v.idx == nil {
		v.ptr[k+2]++
		return
	}
	at := v.ptr[k+1]
	v.idx[at], v.val[at], v.ptr[k+1] = i, value, at+1
}

func (v *sparseVectors) allocate(arena *memory.Arena) {
	total := 0
	for k, count := range v.ptr {
		total += count
		v.ptr[k] = total
	}
	v.idx, v.val = arena.Indices(total), arena.Get(total)
}

// from returns the vectors from k on.
func (v sparseVectors) from(k int) sparseVectors { return sparseVectors{v.ptr[k:], v.idx, v.val} }

func (v sparseVectors) at(k int) vector {
	return vector{v.idx[v.ptr[k]:v.ptr[k+1]], v.val[v.ptr[k]:v.ptr[k+1]], 1}
}

// rotateBlock stores a block's active rows.
func (s *operator) rotateBlock(b geometry.Block, used support, env Env) {
	var scratch memory.Arena
	defer scratch.Release()
	a, width := &s.rows, used.width
	dst := general(a.arena.Get(b.Active*width), b.Active, width)
	_, byNonzeros := rotationCost(b.Basis, b.Active, width, used.stored)
	if byNonzeros {
		rotateSparse(dst, b.Basis, s.sparseColumns(b, used, &scratch), 0, env.Workers)
	} else {
		rotateDense(dst, b.Basis, s.denseColumns(b, used, &scratch), 0, env.Workers)
	}
	for k := range b.Active {
		a.slot[b.First+k] = int32(len(a.stored))
		a.stored = append(a.stored, vector{used.cols, dst.Data[k*width : (k+1)*width], s.Row[b.Offset]})
	}
}

// sparseColumns returns the columns in use of a block's rows of A.
func (s *operator) sparseColumns(b geometry.Block, used support, arena *memory.Arena) sparseVectors {
	columns := newSparseVectors(used.width, arena)
	for pass := range 2 {
		if pass == 1 {
			columns.allocate(arena)
		}
		for i := range b.Basis.Dim() {
			s.A.Each(b.Offset+i, func(j int, value float64) { columns.add(used.place(j), int32(i), value) })
		}
	}
	return columns
}

// denseColumns is sparseColumns as a dense matrix.
func (s *operator) denseColumns(b geometry.Block, used support, arena *memory.Arena) blas64.General {
	dim, width := b.Basis.Dim(), used.width
	columns := general(arena.Get(dim*width), dim, width)
	for i := range dim {
		row := columns.Data[i*width : (i+1)*width]
		idx, val := s.A.Row(b.Offset + i)
		if idx == nil {
			copy(row, val)
			continue
		}
		clear(row)
		for p, j := range idx {
			row[used.place(int(j))] = val[p]
		}
	}
	return columns
}

func general(data []float64, rows, cols int) blas64.General {
	return blas64.General{Rows: rows, Cols: cols, Stride: cols, Data: data}
}

// rotationCost returns the cost of taking so many coordinates of so many columns,
// which store so many values in all, and whether to go by their nonzeros.
func rotationCost(basis geometry.Basis, coordinates, columns, stored int) (flops float64, byNonzeros bool) {
	dim, width := float64(basis.Dim()), float64(columns)
	each := basis.Flops(coordinates)
	flops = width * (each + passCost*dim)
	_, bulk := basis.(geometry.BulkBasis)
	if bulk && columns > 0 {
		filled := min(1, 2*float64(stored)/width/math.Sqrt(2*dim))
		thin := width*(each*filled/2+4*passCost*float64(coordinates)+5e4) + 5e3*float64(stored)
		return min(flops, thin), thin < flops
	}
	return flops, false
}

// rotateDense sets each column of dst to the coordinates, from lo on, of src's.
func rotateDense(dst blas64.General, basis geometry.Basis, src blas64.General, lo, workers int) {
	if bulk, ok := basis.(geometry.BulkBasis); ok {
		bulk.InColumns(dst, src, lo, workers)
		return
	}
	column := memory.Get(src.Rows)
	defer memory.Put(column)
	fillColumns(dst, 0, dst.Cols, func(out []float64, j int) {
		for i := range column {
			column[i] = src.Data[i*src.Stride+j]
		}
		basis.In(out, column, lo)
	})
}

// rotateSparse is rotateDense for sparse columns.
func rotateSparse(dst blas64.General, basis geometry.Basis, columns sparseVectors, lo, workers int) {
	type task struct {
		dst     blas64.General
		basis   geometry.BulkBasis
		columns sparseVectors
		lo      int
	}
	lines, all := (dst.Cols+line-1)/line, task{dst, basis.(geometry.BulkBasis), columns, lo}
	parallel.Over(min(workers, parallel.Parts(4*dst.Rows*dst.Cols)), lines, lines, all, func(t task, first, end int) {
		fillColumns(t.dst, first*line, min(end*line, t.dst.Cols), func(out []float64, j int) {
			column := t.columns.at(j)
			t.basis.InSparse(out, column.idx, column.val, t.lo)
		})
	})
}

// line is the number of values in a cache line.
const line = 8

// fillColumns has fill write columns lo to hi of dst, a cache line of them at a time.
func fillColumns(dst blas64.General, lo, hi int, fill func(out []float64, j int)) {
	out := memory.Get(min(line, hi-lo) * dst.Rows)
	defer memory.Put(out)
	for first := lo; first < hi; first += line {
		width := min(line, hi-first)
		for j := range width {
			fill(out[j*dst.Rows:(j+1)*dst.Rows], first+j)
		}
		for i := range dst.Rows {
			row := dst.Data[i*dst.Stride+first:][:width]
			for j := range row {
				row[j] = out[j*dst.Rows+i]
			}
		}
	}
}
