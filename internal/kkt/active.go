package kkt

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/blas/blas64"

	"dopt/internal/geometry"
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
	*System
	slot   []int32 // of a stored row within stored
	stored []vector
	arena  memory.Arena
}

// gatherRows builds the rows, except those of the blocks that skip marks.
func (s *System) gatherRows(skip []bool, env Env) *activeRows {
	g := s.Split
	a := &activeRows{System: s}
	a.slot = a.arena.Indices(g.Len())
	var wide []int
	var merger *merger
	for r := range g.Len() {
		if g.Ptr[r+1]-g.Ptr[r] < 2 {
			continue
		}
		a.slot[r] = int32(len(a.stored))
		if stored := s.storedIn(r); 2*stored > s.A.N && stored > 4*(g.Ptr[r+1]-g.Ptr[r]) {
			wide, a.stored = append(wide, r), append(a.stored, vector{val: a.arena.Zeros(s.A.N), scale: 1})
			continue
		}
		if merger == nil {
			merger = a.newMerger(r)
		}
		for p := g.Ptr[r]; p < g.Ptr[r+1]; p++ {
			merger.add(s.source(p))
		}
		a.stored = append(a.stored, merger.take())
	}
	parallel.For(min(env.Workers, parallel.Parts(len(g.Idx)*s.A.N)), len(wide), func(k int) {
		for r, p := wide[k], g.Ptr[wide[k]]; p < g.Ptr[r+1]; p++ {
			s.source(p).addTo(a.stored[a.slot[r]].val, 1)
		}
	})
	for k, b := range g.Blocks {
		if (skip == nil || !skip[k]) && !env.Stopped() {
			a.rotateBlock(b, env)
		}
	}
	return a
}

// source returns the row of A that entry p of T₀ takes, times that entry.
func (s *System) source(p int) vector {
	i := int(s.Split.Idx[p])
	idx, val := s.A.Row(i)
	return vector{idx, val, s.Split.Val[p] * s.Row[i]}
}

// storedIn returns how many values the rows of A that make row r of T₀ store.
func (s *System) storedIn(r int) (count int) {
	for _, i := range s.Split.Idx[s.Split.Ptr[r]:s.Split.Ptr[r+1]] {
		count += s.A.Stored(int(i))
	}
	return count
}

func (a *activeRows) row(r int) vector {
	if p := a.Split.Ptr[r]; a.Split.Ptr[r+1] == p+1 {
		return a.source(p)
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
func (a *activeRows) newMerger(first int) *merger {
	room, count := 0, 0
	for r := first; r < a.Split.Len(); r++ {
		if a.Split.Ptr[r+1]-a.Split.Ptr[r] > 1 {
			room, count = room+min(a.A.N, a.storedIn(r)), count+1
		}
	}
	a.stored = slices.Grow(a.stored, count)
	return &merger{at: make([]int32, a.A.N), idx: a.arena.Indices(room)[:0], val: a.arena.Get(room)[:0]}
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

// support returns the columns that a block's rows of A use, or nil if one of them
// is dense, and the number of values that they store.
func (s *System) support(b geometry.Block) (cols []int32, stored int) {
	cols = []int32{}
	for i := b.Offset; i < b.Offset+b.Basis.Dim(); i++ {
		idx, val := s.A.Row(i)
		stored += len(val)
		if idx == nil {
			cols = nil
		}
	}
	if cols == nil {
		return nil, stored
	}
	var seen []bool
	if stored > s.A.N/8 {
		seen = make([]bool, s.A.N)
	}
	for i := b.Offset; i < b.Offset+b.Basis.Dim(); i++ {
		idx, _ := s.A.Row(i)
		for _, j := range idx {
			if seen == nil || !seen[j] {
				cols = append(cols, j)
			}
			if seen != nil {
				seen[j] = true
			}
		}
	}
	slices.Sort(cols)
	return slices.Compact(cols), stored
}

func (a *activeRows) rotateBlock(b geometry.Block, env Env) {
	cols, stored := a.support(b)
	width, dim := len(cols), b.Basis.Dim()
	if cols == nil || width == a.A.N {
		cols, width = nil, a.A.N
	}
	place := func(j int) int {
		if cols != nil {
			j, _ = slices.BinarySearch(cols, int32(j))
		}
		return j
	}
	dst := general(a.arena.Get(b.Active*width), b.Active, width)
	if _, sparse := rotationCost(b.Basis, b.Active, width, stored); sparse {
		columns := make([]vector, width)
		for i := range dim {
			a.A.Each(b.Offset+i, func(j int, value float64) {
				c := &columns[place(j)]
				c.idx, c.val = append(c.idx, int32(i)), append(c.val, value)
			})
		}
		rotateSparse(dst, b.Basis, columns, 0, env.Workers)
	} else {
		src := general(memory.Get(dim*width), dim, width)
		for i := range dim {
			row := src.Data[i*width : (i+1)*width]
			if idx, val := a.A.Row(b.Offset + i); idx == nil {
				copy(row, val)
			} else {
				clear(row)
				for p, j := range idx {
					row[place(int(j))] = val[p]
				}
			}
		}
		rotateDense(dst, b.Basis, src, 0, env.Workers)
		memory.Put(src.Data)
	}
	for k := range b.Active {
		a.slot[b.First+k] = int32(len(a.stored))
		a.stored = append(a.stored, vector{cols, dst.Data[k*width : (k+1)*width], a.Row[b.Offset]})
	}
}

func general(data []float64, rows, cols int) blas64.General {
	return blas64.General{Rows: rows, Cols: cols, Stride: cols, Data: data}
}

// rotationCost returns the cost of taking so many coordinates of so many columns,
// which store so many values in all, and whether to go by their nonzeros.
func rotationCost(basis geometry.Basis, coordinates, columns, stored int) (flops float64, sparse bool) {
	dim, width := float64(basis.Dim()), float64(columns)
	each := basis.Flops(coordinates)
	flops = width * (each + passCost*dim)
	if _, ok := basis.(geometry.BulkBasis); ok && columns > 0 {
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
	column := make([]float64, src.Rows)
	fillColumns(dst, 1, func(out []float64, j int) {
		for i := range column {
			column[i] = src.Data[i*src.Stride+j]
		}
		basis.In(out, column, lo)
	})
}

// rotateSparse is rotateDense for sparse columns, whose scale it ignores.
func rotateSparse(dst blas64.General, basis geometry.Basis, columns []vector, lo, workers int) {
	bulk := basis.(geometry.BulkBasis)
	fillColumns(dst, workers, func(out []float64, j int) { bulk.InSparse(out, columns[j].idx, columns[j].val, lo) })
}

// fillColumns has fill write each column of dst, a cache line of them at a time.
func fillColumns(dst blas64.General, workers int, fill func(out []float64, j int)) {
	const line = 8
	parallel.For(min(workers, parallel.Parts(4*dst.Rows*dst.Cols)), (dst.Cols+line-1)/line, func(k int) {
		first, width := k*line, min(line, dst.Cols-k*line)
		out := memory.Get(width * dst.Rows)
		defer memory.Put(out)
		for j := range width {
			fill(out[j*dst.Rows:(j+1)*dst.Rows], first+j)
		}
		for i := range dst.Rows {
			row := dst.Data[i*dst.Stride+first:][:width]
			for j := range row {
				row[j] = out[j*dst.Rows+i]
			}
		}
	})
}
