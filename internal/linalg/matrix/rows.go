package matrix

import (
	"gonum.org/v1/gonum/floats"

	"dopt/internal/host/memory"
	"dopt/internal/host/parallel"
	"dopt/internal/linalg/simd"
)

// Rows is a matrix whose rows are each dense or sparse, as suits them. Sparse
// rows are sorted, and hold neither zeros nor repeats.
type Rows struct {
	M, N int
	// Squares is each row's squared length.
	Squares []float64
	// All is the subset of all rows.
	All Subset

	slot  []int32 // of a dense row within dense, or −1
	dense []float64
	ptr   []int
	idx   []int32
	val   []float64
}

// Subset lists some rows of a matrix.
type Subset struct{ Dense, Sparse []int32 }

// Row returns row i. The indices are nil if, and only if, it is dense.
func (a *Rows) Row(i int) ([]int32, []float64) {
	if slot := int(a.slot[i]); slot >= 0 {
		return nil, a.dense[slot*a.N : (slot+1)*a.N]
	}
	return a.idx[a.ptr[i]:a.ptr[i+1]], a.val[a.ptr[i]:a.ptr[i+1]]
}

// Stored returns the number of values that row i stores.
func (a *Rows) Stored(i int) int {
	if a.slot[i] >= 0 {
		return a.N
	}
	return a.ptr[i+1] - a.ptr[i]
}

// Each visits the entries of row i that are not zero.
func (a *Rows) Each(i int, visit func(j int, value float64)) {
	idx, val := a.Row(i)
	for p, value := range val {
		if idx != nil {
			visit(int(idx[p]), value)
		} else if value != 0 {
			visit(p, value)
		}
	}
}

// Select returns the subset of the rows i with keep[i].
func (a *Rows) Select(keep []bool, arena *memory.Arena) Subset {
	filter := func(rows []int32) []int32 {
		kept := arena.Indices(len(rows))[:0]
		for _, i := range rows {
			if keep[i] {
				kept = append(kept, i)
			}
		}
		return kept
	}
	return Subset{filter(a.All.Dense), filter(a.All.Sparse)}
}

// Products sets ax = A·x and aty = Aᵀ·y in one pass over a subset of the rows.
// Either may be nil, and the other rows of ax stay as they are.
func (a *Rows) Products(ax, aty, x, y []float64, rows Subset, workers int) {
	clear(aty)
	dense := rows.Dense
	if parts := min(parallel.Parts(len(dense)*a.N), (len(dense)+3)/4); parts <= 1 {
		a.denseProducts(ax, aty, x, y, dense) // without allocating a closure
	} else {
		parallel.Sum(workers, parts, len(dense), aty, func(sum []float64, lo, hi int) { a.denseProducts(ax, sum, x, y, dense[lo:hi]) })
	}
	for _, i := range rows.Sparse {
		idx := a.idx[a.ptr[i]:a.ptr[i+1]]
		val := a.val[a.ptr[i]:][:len(idx)]
		if ax != nil {
			sum := 0.0
			for p, j := range idx {
				sum += val[p] * x[j]
			}
			ax[i] = sum
		}
		if aty != nil && y[i] != 0 {
			yi := y[i]
			for p, j := range idx {
				aty[j] += val[p] * yi
			}
		}
	}
}

// denseProducts is Products for some dense rows, except that it adds to aty.
func (a *Rows) denseProducts(ax, aty, x, y []float64, rows []int32) {
	for _, i := range rows {
		row := a.dense[int(a.slot[i])*a.N:][:a.N]
		if ax != nil {
			ax[i] = simd.Dot(row, x)
		}
		if len(aty) > 0 && y[i] != 0 {
			simd.AddScaled(aty, y[i], row)
		}
	}
}

// RowSquares sets dst[i] = Σⱼ weight[j]·Aᵢⱼ² on a subset of the rows.
func (a *Rows) RowSquares(dst, weight []float64, rows Subset, workers int) {
	parallel.Ranges(workers, parallel.Parts(len(rows.Dense)*a.N), len(rows.Dense), func(_, lo, hi int) {
		scaled := memory.Get(a.N)
		defer memory.Put(scaled)
		for _, i := range rows.Dense[lo:hi] {
			_, row := a.Row(int(i))
			dst[i] = simd.Dot(floats.MulTo(scaled, row, weight), row)
		}
	})
	for _, i := range rows.Sparse {
		sum := 0.0
		for p := a.ptr[i]; p < a.ptr[i+1]; p++ {
			sum += weight[a.idx[p]] * a.val[p] * a.val[p]
		}
		dst[i] = sum
	}
}

// ColumnSquares estimates dst[j] = Σᵢ weight[i]·Aᵢⱼ² over a subset of the rows.
// It serves to choose scales, so many dense rows are only sampled.
func (a *Rows) ColumnSquares(dst, weight []float64, rows Subset) {
	clear(dst)
	stride, squares := max(1, len(rows.Dense)/64)|1, memory.Get(a.N)
	defer memory.Put(squares)
	for k := 0; k < len(rows.Dense); k += stride {
		i := int(rows.Dense[k])
		_, row := a.Row(i)
		copy(squares, row)
		simd.Mul(squares, row)
		simd.AddScaled(dst[:a.N], weight[i]*float64(stride), squares)
	}
	for _, i := range rows.Sparse {
		if w := weight[i]; w != 0 {
			for p := a.ptr[i]; p < a.ptr[i+1]; p++ {
				dst[a.idx[p]] += w * a.val[p] * a.val[p]
			}
		}
	}
}
