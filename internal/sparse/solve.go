package sparse

import (
	"gonum.org/v1/gonum/blas"

	"dopt/internal/memory"
)

const (
	// Smaller blocks than this are applied to a vector by plain loops.
	smallBlock = 256
	// A panel's triangle is solved in steps of this many columns.
	solveWidth = 32
	// Shorter buffers than this are not recycled.
	pooled = 256
)

// Solve replaces x by the solution of LDLᵀz = x. It is safe for concurrent use.
func (f *Factor) Solve(x []float64) {
	buffer := memory.Get(max(f.n+f.tallest, pooled))
	z, work := buffer[:f.n], buffer[f.n:]
	for j, v := range f.order {
		z[j] = x[v]
	}
	f.forwardThin(z)
	for k := range f.panels {
		f.forward(&f.panels[k], z, work)
	}
	for k := len(f.panels) - 1; k >= 0; k-- {
		f.backward(&f.panels[k], z, work)
	}
	for j := f.thin; j < f.n; j++ {
		x[f.order[j]] = z[j]
	}
	f.backwardThin(z, x)
	memory.Put(buffer)
}

func (f *Factor) forwardThin(z []float64) {
	rows := f.rows[:f.ptr[f.thin]]
	values, at := f.values[:len(rows)], 0
	for j, end := range f.ptr[1:] {
		for value := z[j]; at < end; at++ {
			z[rows[at]] -= value * values[at]
		}
	}
}

func (f *Factor) backwardThin(z, x []float64) {
	rows := f.rows[:f.ptr[f.thin]]
	values, at := f.values[:len(rows)], len(rows)-1
	ptr, pivots, order := f.ptr[:f.thin], f.pivots[:f.thin], f.order[:f.thin]
	for j := len(ptr) - 1; j >= 0; j-- {
		// The nearest row comes last, since its value may be still under way.
		value := z[j] / pivots[j]
		for start := ptr[j]; at >= start; at-- {
			value -= values[at] * z[rows[at]]
		}
		z[j], x[order[j]] = value, value
	}
}

// forward applies the inverse of a panel's part of L.
func (f *Factor) forward(p *panel, z, work []float64) {
	b, h := f.panel(p), p.height
	if p.width == 1 {
		scatter(z, b.rows[1:], b.values[1:], z[p.first])
		return
	}
	work = gather(work, z, b.rows)
	for lo := 0; lo < p.width; lo += solveWidth {
		hi := min(lo+solveWidth, p.width)
		for c := lo; c < hi; c += 4 {
			mid := min(c+4, hi)
			for k := c; k < mid; k++ {
				for i := k + 1; i < mid; i++ {
					work[i] -= b.values[k*h+i] * work[k]
				}
			}
			combine(work[mid:hi], b.values[c*h+mid:], h, work[c:mid], 1)
		}
		if rest := b.values[lo*h+hi:]; (hi-lo)*(h-hi) < smallBlock {
			combine(work[hi:], rest, h, work[lo:hi], 1)
		} else {
			f.be.Dgemv(blas.Trans, hi-lo, h-hi, -1, rest, h, work[lo:hi], 1, 1, work[hi:], 1)
		}
	}
	for i, row := range b.rows {
		z[row] = work[i]
	}
}

// backward applies the inverse of a panel's part of DLᵀ.
func (f *Factor) backward(p *panel, z, work []float64) {
	b, h := f.panel(p), p.height
	work = gather(work, z, b.rows)
	for c, d := range b.pivots {
		work[c] /= d
	}
	for hi := p.width; hi > 0; {
		lo, end := (hi-1)/solveWidth*solveWidth, h
		if hi-lo > 1 && (hi-lo)*(h-hi) >= smallBlock {
			f.be.Dgemv(blas.NoTrans, hi-lo, h-hi, -1, b.values[lo*h+hi:], h, work[hi:], 1, 1, work[lo:hi], 1)
			end = hi
		}
		for c := hi - 1; c >= lo; c-- {
			work[c] -= dot(b.values[c*h+c+1:c*h+end], work[c+1:])
		}
		hi = lo
	}
	copy(z[p.first:], work[:p.width])
}

func gather(dst, src []float64, rows []int32) []float64 {
	dst = dst[:len(rows)]
	for i, row := range rows {
		dst[i] = src[row]
	}
	return dst
}

// dot sums from the end, since the first entry of y was the last to be computed.
func dot(x, y []float64) float64 {
	y = y[:len(x)]
	var even, odd float64
	i := len(x) - 1
	for ; i > 0; i -= 2 {
		odd += x[i] * y[i]
		even += x[i-1] * y[i-1]
	}
	if i == 0 {
		odd += x[0] * y[0]
	}
	return odd + even
}
