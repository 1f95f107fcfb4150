package matrix

import (
	"math"

	"dopt/internal/host/memory"
	"dopt/internal/linalg/simd"
	"dopt/internal/linalg/unchecked"
)

// AddMagnitudes adds |A|·x to ax and |A|ᵀ·y to aty, for x and y that are not negative.
// Either output may be nil.
func (a *Rows) AddMagnitudes(ax, aty, x, y []float64) {
	for rows := a.All.Dense; len(rows) > 0; {
		count := 1
		for count < min(len(rows), line) && a.slot[rows[count]] == a.slot[rows[count-1]]+1 {
			count++
		}
		a.addDenseMagnitudes(ax, aty, x, y, rows[:count])
		rows = rows[count:]
	}
	if ax != nil {
		a.addSparseMagnitudes(ax, x)
	}
	if aty != nil {
		a.addSparseMagnitudesTransposed(aty, y)
	}
}

// addDenseMagnitudes does a few rows that are stored one after another.
func (a *Rows) addDenseMagnitudes(ax, aty, x, y []float64, rows []int32) {
	block := simd.RowsOf(a.dense[int(a.slot[rows[0]])*a.N:], a.N, len(rows))
	whole := a.N &^ (simd.Lanes - 1) // the columns that fill vector registers
	var unused, sizes, weights [line]float64
	if ax != nil {
		simd.DotRows(unused[:], sizes[:], x[:whole], block)
		for k, i := range rows {
			for j := whole; j < a.N; j++ {
				sizes[k] += math.Abs(block.Values[k*a.N+j]) * x[j]
			}
			ax[i] += sizes[k]
		}
	}
	if aty == nil {
		return
	}
	for k, i := range rows {
		weights[k] = y[i]
		for j := whole; j < a.N; j++ {
			aty[j] += math.Abs(block.Values[k*a.N+j]) * y[i]
		}
	}
	if weights != [line]float64{} {
		sums := memory.Get(2 * whole)
		simd.SumRows(sums[:whole], sums[whole:], weights[:], block)
		simd.AddScaled(aty[:whole], 1, sums[whole:])
		memory.Put(sums)
	}
}

func (a *Rows) addSparseMagnitudes(ax, x []float64) {
	ptr, idx, val, ax, x := a.ptr, a.idx, a.val, ax[:a.M], x[:a.N]
	for _, i := range a.All.Sparse {
		dst, sum := &ax[i], 0.0
		for p, end := bounds(ptr, i); p < end; p++ {
			sum += math.Abs(*unchecked.At(val, p)) * *unchecked.At(x, *unchecked.At(idx, p))
		}
		*dst += sum
	}
}

func (a *Rows) addSparseMagnitudesTransposed(aty, y []float64) {
	ptr, idx, val, aty, y := a.ptr, a.idx, a.val, aty[:a.N], y[:a.M]
	for _, i := range a.All.Sparse {
		weight := y[i]
		if weight != 0 {
			for p, end := bounds(ptr, i); p < end; p++ {
				*unchecked.At(aty, *unchecked.At(idx, p)) += math.Abs(*unchecked.At(val, p)) * weight
			}
		}
	}
}

// AddMagnitudes adds |P|·x to dst, for an x that is not negative. Where M holds both of two
// mirrored entries, each counts as a term of its own.
func (p *Symmetric) AddMagnitudes(dst, x []float64) {
	share := 0.0
	if p.Coupled != nil {
		both := memory.Zeros(len(x))
		defer memory.Put(both)
		p.M.AddMagnitudes(both, both, x, x)
		share = p.Share
		simd.AddScaled(dst[:len(x)], share, both)
	}
	for j, d := range p.Diagonal {
		dst[j] += (1 - 2*share) * math.Abs(d) * x[j]
	}
}
