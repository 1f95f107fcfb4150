package sparse

import (
	"gonum.org/v1/gonum/blas"

	"dopt/internal/host/memory"
	"dopt/internal/linalg/simd"
)

const (
	// Smaller blocks than this are applied to a vector column by column.
	smallBlock = 2048
	// A panel's triangle is solved in steps of this many columns.
	solveWidth = 32
)

// Solve replaces x by the solution of LDLᵀz = x. It is safe for concurrent use.
func (f *Factor) Solve(x []float64) {
	buffer := memory.Get(f.n + f.tallest)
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

// inPlace reports whether a panel is better applied to z directly than to a gathered copy.
func (p *panel) inPlace() bool { return p.width == 1 || p.width <= leafWidth && 2*p.run <= p.height }

// forward applies the inverse of a panel's part of L.
func (f *Factor) forward(p *panel, z, work []float64) {
	b, h := f.panel(p), p.height
	if p.inPlace() {
		run := z[b.rows[p.run]:][:h-p.run]
		for c := range p.width {
			column, from := b.values[c*h:][:h], max(c+1, p.run)
			scatter(z, b.rows[c+1:from], column[c+1:], z[p.first+c])
			simd.AddScaled(run[from-p.run:], -z[p.first+c], column[from:])
		}
		return
	}
	work = gather(work, z, b.rows)
	for lo := 0; lo < p.width; lo += solveWidth {
		hi, end := min(lo+solveWidth, p.width), h
		if worthBLAS(hi-lo, h-hi) {
			end = hi
		}
		for c := lo; c < hi; c++ {
			simd.AddScaled(work[c+1:end], -work[c], b.values[c*h+c+1:])
		}
		if end < h {
			f.be.Dgemv(blas.Trans, hi-lo, h-hi, -1, b.values[lo*h+hi:], h, work[lo:hi], 1, 1, work[hi:], 1)
		}
	}
	for i, row := range b.rows {
		z[row] = work[i]
	}
}

// backward applies the inverse of a panel's part of DLᵀ.
func (f *Factor) backward(p *panel, z, work []float64) {
	b, h := f.panel(p), p.height
	if p.inPlace() {
		run := z[b.rows[p.run]:][:h-p.run]
		for c := p.width - 1; c >= 0; c-- {
			column, from := b.values[c*h:][:h], max(c+1, p.run)
			value := z[p.first+c]/b.pivots[c] - simd.Dot(column[from:], run[from-p.run:])
			for i := from - 1; i > c; i-- {
				value -= column[i] * z[b.rows[i]]
			}
			z[p.first+c] = value
		}
		return
	}
	work = gather(work, z, b.rows)
	for c, d := range b.pivots {
		work[c] /= d
	}
	for hi := p.width; hi > 0; {
		lo, end := (hi-1)/solveWidth*solveWidth, h
		if worthBLAS(hi-lo, h-hi) {
			f.be.Dgemv(blas.NoTrans, hi-lo, h-hi, -1, b.values[lo*h+hi:], h, work[hi:], 1, 1, work[lo:hi], 1)
			end = hi
		}
		for c := hi - 1; c >= lo; c-- {
			work[c] -= simd.Dot(b.values[c*h+c+1:c*h+end], work[c+1:])
		}
		hi = lo
	}
	copy(z[p.first:], work[:p.width])
}

func worthBLAS(columns, rows int) bool { return columns > leafWidth && columns*rows >= smallBlock }

func gather(dst, src []float64, rows []int32) []float64 {
	dst = dst[:len(rows)]
	for i, row := range rows {
		dst[i] = src[row]
	}
	return dst
}
