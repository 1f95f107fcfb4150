package matrix

import (
	"math"

	"dopt/internal/host/memory"
	"dopt/internal/host/parallel"
	"dopt/internal/linalg/simd"
	"dopt/internal/linalg/unchecked"
)

// NewSums returns n sums in double-double that start at these values, or at zero if they are nil.
func NewSums(n int, values []float64, arena *memory.Arena) simd.Sums {
	room := arena.Get(3 * n)
	s := simd.Sums{High: room[:n:n], Low: room[n : 2*n : 2*n], Terms: room[2*n:]}
	s.Start(values)
	return s
}

// SubtractProducts takes A·x from ax and Aᵀ·y from aty, in double-double. Either may be nil.
func (a *Rows) SubtractProducts(ax, aty *simd.Sums, x, y []float64, workers int) {
	if ax == nil || aty == nil || workers < 2 || len(a.dense)+len(a.idx) < sharedEntries {
		a.subtractProducts(ax, aty, x, y)
		return
	}
	rows, columns := *ax, *aty
	parallel.For(workers, 2, func(half int) {
		if half == 0 {
			a.subtractProducts(&rows, nil, x, nil)
		} else {
			a.subtractProducts(nil, &columns, nil, y)
		}
	})
}

func (a *Rows) subtractProducts(ax, aty *simd.Sums, x, y []float64) {
	for rows := a.All.Dense; len(rows) > 0; {
		run, first := a.adjacent(rows), int(rows[0])
		if ax != nil {
			ax.SubtractDots(first, x[:a.N], run)
		}
		if aty != nil {
			aty.SubtractRows(0, a.N, y[first:], run)
		}
		rows = rows[run.Count():]
	}
	if ax != nil {
		a.subtractSparse(ax, x)
	}
	if aty != nil {
		a.subtractSparseTransposed(aty, y)
	}
}

func (a *Rows) subtractSparse(ax *simd.Sums, x []float64) {
	ptr, idx, val, x := a.ptr, a.idx, a.val, x[:a.N]
	for _, i := range a.All.Sparse {
		high, low, terms := ax.High[i], ax.Low[i], ax.Terms[i]
		for p, end := bounds(ptr, i); p < end; p++ {
			value, weight := *unchecked.At(val, p), *unchecked.At(x, *unchecked.At(idx, p))
			high, low = simd.SubtractProduct(high, low, value, weight)
			terms += math.Abs(value * weight)
		}
		ax.High[i], ax.Low[i], ax.Terms[i] = high, low, terms
	}
}

func (a *Rows) subtractSparseTransposed(aty *simd.Sums, y []float64) {
	ptr, idx, val, y := a.ptr, a.idx, a.val, y[:a.M]
	highs, lows, terms := aty.High[:a.N], aty.Low[:a.N], aty.Terms[:a.N]
	for _, i := range a.All.Sparse {
		weight := y[i]
		if weight == 0 {
			continue
		}
		for p, end := bounds(ptr, i); p < end; p++ {
			j, value := *unchecked.At(idx, p), *unchecked.At(val, p)
			high, low := unchecked.At(highs, j), unchecked.At(lows, j)
			*high, *low = simd.SubtractProduct(*high, *low, value, weight)
			*unchecked.At(terms, j) += math.Abs(value * weight)
		}
	}
}

// SubtractProduct takes P·x from dst, in double-double. Where M holds both of two mirrored
// entries, each counts as a term of its own.
func (p *Symmetric) SubtractProduct(dst *simd.Sums, x []float64) {
	if p.Coupled == nil {
		for j, d := range p.Diagonal {
			dst.Subtract(j, d, x[j])
		}
		return
	}
	shared := memory.Get(len(x))
	defer memory.Put(shared)
	simd.Combine(shared, p.Share, x, 0, x)
	p.M.subtractProducts(dst, dst, shared, shared)
	if p.Share == 1 {
		// A triangle and its transpose have the diagonal twice.
		for j, d := range p.Diagonal {
			dst.High[j], dst.Low[j] = simd.SubtractProduct(dst.High[j], dst.Low[j], -d, x[j])
			dst.Terms[j] -= math.Abs(d * x[j])
		}
	}
}
