package matrix

import (
	"slices"

	"dopt/internal/host/memory"
	"dopt/internal/linalg/simd"
)

// Pair is a sum of up to two rows of a matrix. A weight of 0 leaves its row out.
type Pair struct {
	Rows    [2]int
	Weights [2]float64
}

// combinedSize returns how many values a pair stores at most, which is N if it is dense.
func (a *Rows) combinedSize(pair Pair) (stored int, dense bool) {
	for k, i := range pair.Rows {
		if pair.Weights[k] != 0 {
			stored += a.Stored(i)
			dense = dense || a.slot[i] >= 0
		}
	}
	return stored, dense
}

// CombinedBytes returns the memory that Combine takes.
func (a *Rows) CombinedBytes(pairs []Pair) (bytes float64) {
	for _, pair := range pairs {
		stored, dense := a.combinedSize(pair)
		if dense {
			bytes += 8 * float64(a.N)
		} else {
			bytes += 12 * float64(stored)
		}
	}
	return bytes + 24*float64(len(pairs))
}

// Combine returns the matrix with a row for each pair, and its columns multiplied by col.
func (a *Rows) Combine(pairs []Pair, col []float64, arena *memory.Arena) *Rows {
	m := len(pairs)
	c := &Rows{M: m, N: a.N, Squares: arena.Get(m), shape: shape{slot: arena.Indices(m), ptr: arena.Offsets(m + 1)}}
	c.All = Subset{arena.Indices(m)[:0], arena.Indices(m)[:0]}
	entries := 0
	for i, pair := range pairs {
		stored, dense := a.combinedSize(pair)
		if dense {
			c.slot[i], c.All.Dense = int32(len(c.All.Dense)), append(c.All.Dense, int32(i))
		} else {
			c.slot[i], c.All.Sparse, entries = -1, append(c.All.Sparse, int32(i)), entries+stored
		}
	}
	c.dense, c.idx, c.val = arena.Get(len(c.All.Dense)*a.N), arena.Indices(entries)[:0], arena.Get(entries)[:0]
	for i, pair := range pairs {
		if c.slot[i] < 0 {
			c.appendSparse(a, pair, col)
		}
		c.ptr[i+1] = len(c.idx)
		idx, row := c.Row(i)
		if idx == nil {
			a.combineDense(row, pair)
			simd.Mul(row, col)
		}
		c.Squares[i] = simd.Dot(row, row)
	}
	return c
}

func (a *Rows) combineDense(dst []float64, pair Pair) {
	idx, val := a.Row(pair.Rows[0])
	if idx == nil && pair.Weights[1] == 0 {
		simd.Combine(dst, pair.Weights[0], val, 0, val)
		return
	}
	clear(dst)
	for k, i := range pair.Rows {
		a.Each(i, func(j int, value float64) { dst[j] += pair.Weights[k] * value })
	}
}

// appendSparse merges a pair of the sparse rows of source into the row being built.
func (a *Rows) appendSparse(source *Rows, pair Pair, col []float64) {
	if pair.Weights[1] == 0 && pair.Weights[0] != 0 {
		a.appendScaled(source, pair.Rows[0], pair.Weights[0], col)
		return
	}
	var idx [2][]int32
	var val [2][]float64
	for k, i := range pair.Rows {
		if pair.Weights[k] != 0 {
			idx[k], val[k] = source.Row(i)
		}
	}
	for len(idx[0])+len(idx[1]) > 0 {
		j, sum := int32(a.N), 0.0
		for k := range idx {
			if len(idx[k]) > 0 {
				j = min(j, idx[k][0])
			}
		}
		for k := range idx {
			if len(idx[k]) > 0 && idx[k][0] == j {
				sum += pair.Weights[k] * val[k][0]
				idx[k], val[k] = idx[k][1:], val[k][1:]
			}
		}
		sum *= col[j]
		if sum != 0 {
			a.idx, a.val = append(a.idx, j), append(a.val, sum)
		}
	}
}

// appendScaled is appendSparse for a single row, as most pairs are.
func (a *Rows) appendScaled(source *Rows, i int, weight float64, col []float64) {
	from, values := source.Row(i)
	count := len(a.idx)
	idx, val := a.idx[:count+len(from)], a.val[:count+len(from)]
	for k, j := range from {
		idx[count], val[count] = j, weight*values[k]*col[j]
		if val[count] != 0 {
			count++
		}
	}
	a.idx, a.val = idx[:count], val[:count]
}

// Scaled returns weight·diag(col)·P·diag(col).
func (p *Symmetric) Scaled(weight float64, col []float64, arena *memory.Arena) *Symmetric {
	pairs, diagonal := memory.Records[Pair](arena, len(col)), arena.Get(len(col))
	for j, factor := range col {
		pairs[j], diagonal[j] = Pair{[2]int{j, j}, [2]float64{weight * factor, 0}}, weight*factor*p.Diagonal[j]*factor
	}
	scaled := *p
	scaled.M, scaled.Diagonal = p.M.Combine(pairs, col, arena), diagonal
	return &scaled
}

// Equal reports whether two matrices store the same entries in the same way.
func (a *Rows) Equal(b *Rows) bool {
	if a.M != b.M || a.N != b.N {
		return false
	}
	for i := range a.M {
		aIdx, aVal := a.Row(i)
		bIdx, bVal := b.Row(i)
		if !slices.Equal(aIdx, bIdx) || !slices.Equal(aVal, bVal) {
			return false
		}
	}
	return true
}
