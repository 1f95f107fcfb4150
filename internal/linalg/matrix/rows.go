package matrix

import (
	"gonum.org/v1/gonum/floats"

	"dopt/internal/host/memory"
	"dopt/internal/host/parallel"
	"dopt/internal/linalg/simd"
	"dopt/internal/linalg/unchecked"
)

// Rows is a matrix whose rows are each dense or sparse, as suits them. Sparse
// rows are sorted, and hold neither zeros nor repeats.
type Rows struct {
	M, N int
	// Squares is each row's squared length.
	Squares []float64
	shape
	dense, val []float64
}

// shape says where the values of a Rows lie. It may be shared with a Pattern.
type shape struct {
	// All is the subset of all rows.
	All Subset

	slot []int32 // of a dense row within dense, or −1
	ptr  []int
	idx  []int32
}

// Subset lists some rows of a matrix.
type Subset struct{ Dense, Sparse []int32 }

// Row returns row i. The indices are nil if, and only if, it is dense.
func (a *Rows) Row(i int) ([]int32, []float64) {
	slot := int(a.slot[i])
	if slot >= 0 {
		return nil, a.dense[slot*a.N : (slot+1)*a.N]
	}
	return a.idx[a.ptr[i]:a.ptr[i+1]], a.val[a.ptr[i]:a.ptr[i+1]]
}

// Compressed returns the sparse rows: row i has the entries from ptr[i] to ptr[i+1], and a
// dense row has none. They must not be changed.
func (a *Rows) Compressed() (ptr []int, idx []int32, val []float64) { return a.ptr, a.idx, a.val }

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

// With so many sparse entries, the two products are worth a thread each.
const sharedEntries = 1 << 17

// Products sets ax = A·x and aty = Aᵀ·y in one pass over a subset of the rows.
// Either may be nil, and the other rows of ax stay as they are.
func (a *Rows) Products(ax, aty, x, y []float64, rows Subset, workers int) {
	clear(aty)
	type task struct {
		*Rows
		ax, x, y []float64
		rows     []int32
	}
	if len(rows.Dense) > 0 {
		parts := min(parallel.Parts(len(rows.Dense)*a.N), (len(rows.Dense)+3)/4)
		parallel.SumOver(workers, parts, len(rows.Dense), aty, task{a, ax, x, y, rows.Dense}, func(t task, sum []float64, lo, hi int) {
			t.denseProducts(t.ax, sum, t.x, t.y, t.rows[lo:hi])
		})
	}
	if len(rows.Sparse) == 0 {
		return
	}
	if ax == nil || aty == nil || len(a.idx) < sharedEntries {
		workers = 1
	}
	type halves struct {
		task
		aty []float64
	}
	parallel.Over(workers, 2, 2, halves{task{a, ax, x, y, rows.Sparse}, aty}, func(t halves, half, _ int) {
		if half == 0 && t.ax != nil {
			t.sparseProduct(t.ax, t.x, t.rows)
		} else if half == 1 && t.aty != nil {
			t.addSparseTransposed(t.aty, t.y, t.rows)
		}
	})
}

// bounds returns where a sparse row's entries start and end.
func bounds(ptr []int, i int32) (lo, hi int) {
	return *unchecked.At(ptr, i), *unchecked.At(ptr, int(i)+1)
}

func (a *Rows) sparseProduct(ax, x []float64, rows []int32) {
	ptr, idx, val, ax, x := a.ptr, a.idx, a.val, ax[:a.M], x[:a.N]
	for _, i := range rows {
		dst, sum := &ax[i], 0.0
		for p, end := bounds(ptr, i); p < end; p++ {
			sum += *unchecked.At(val, p) * *unchecked.At(x, *unchecked.At(idx, p))
		}
		*dst = sum
	}
}

func (a *Rows) addSparseTransposed(aty, y []float64, rows []int32) {
	ptr, idx, val, aty, y := a.ptr, a.idx, a.val, aty[:a.N], y[:a.M]
	for _, i := range rows {
		weight := y[i]
		if weight != 0 {
			for p, end := bounds(ptr, i); p < end; p++ {
				*unchecked.At(aty, *unchecked.At(idx, p)) += *unchecked.At(val, p) * weight
			}
		}
	}
}

// denseProducts is Products for some dense rows, except that it adds to aty.
func (a *Rows) denseProducts(ax, aty, x, y []float64, rows []int32) {
	if a.N <= shortRow {
		a.shortProducts(ax, aty, x, y, rows)
		return
	}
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
	type task struct {
		*Rows
		dst, weight []float64
		rows        []int32
	}
	parallel.Over(workers, parallel.Parts(len(rows.Dense)*a.N), len(rows.Dense), task{a, dst, weight, rows.Dense}, func(t task, lo, hi int) {
		scaled := memory.Get(t.N)
		defer memory.Put(scaled)
		for _, i := range t.rows[lo:hi] {
			_, row := t.Row(int(i))
			t.dst[i] = simd.Dot(floats.MulTo(scaled, row, t.weight), row)
		}
	})
	ptr, idx, val := a.ptr, a.idx, a.val[:len(a.idx)]
	for _, i := range rows.Sparse {
		sum := 0.0
		for p, end := ptr[i], ptr[i+1]; p < end; p++ {
			sum += weight[idx[p]] * val[p] * val[p]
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
	ptr, idx, val, dst, weight := a.ptr, a.idx, a.val, dst[:a.N], weight[:a.M]
	for _, i := range rows.Sparse {
		w := weight[i]
		if w != 0 {
			for p, end := bounds(ptr, i); p < end; p++ {
				value := *unchecked.At(val, p)
				*unchecked.At(dst, *unchecked.At(idx, p)) += w * value * value
			}
		}
	}
}
