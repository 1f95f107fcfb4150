package sparse

import (
	"slices"

	"gonum.org/v1/gonum/blas"

	"dopt/internal/host/memory"
	"dopt/internal/host/parallel"
	"dopt/internal/linalg/simd"
)

const (
	// Smaller blocks than this are applied to a vector column by column.
	smallBlock = 2048
	// A panel's triangle is solved in steps of this many columns.
	solveWidth = 32
)

// Solve replaces x by the solution of LDLᵀz = x, on at most so many threads. It is safe
// for concurrent use.
func (f *Factor) Solve(x []float64, workers int) {
	f.forwardThin(x)
	if len(f.panels) == 0 {
		simd.Mul(x, f.inverses)
	} else {
		f.solvePanels(x, workers)
	}
	f.backwardThin(x)
}

// sweep is the vectors of a solve with the panels, which go by columns. Both halves add to
// the top, so the second half has a vector of its own on the way up.
type sweep struct {
	*Factor
	z, second []float64
}

// solvePanels applies the inverses of the panels' part of L, of all of D, and of that part of Lᵀ.
func (f *Factor) solvePanels(x []float64, workers int) {
	s, nodes := sweep{Factor: f, z: memory.Get(f.n)}, f.order[f.thin:]
	defer memory.Put(s.z)
	thick := gather(s.z[f.thin:], x, nodes)
	if f.halves[0] != nil {
		s.second = memory.Get(f.n)
		defer memory.Put(s.second)
		parallel.Over(workers, 2, 2, s, sweep.forwardHalf)
	}
	s.forwardSpans(f.top, s.z, s.second)
	simd.Mul(x, f.inverses)
	for j, node := range nodes {
		thick[j] *= f.inverses[node]
	}
	s.backwardSpans(f.top)
	if f.halves[0] != nil {
		parallel.Over(workers, 2, 2, s, func(s sweep, half, _ int) { s.backwardSpans(s.halves[half]) })
	}
	for j, node := range nodes {
		x[node] = thick[j]
	}
}

func (s sweep) forwardHalf(half, _ int) {
	if half == 0 {
		s.forwardSpans(s.halves[0], s.z, nil)
		return
	}
	clear(s.second[s.thin:])
	s.forwardSpans(s.halves[1], s.second, s.z)
	for _, panels := range s.halves[1] {
		lo, hi := s.columns(panels)
		copy(s.z[lo:hi], s.second[lo:hi])
	}
}

// columns returns the range of a span's columns.
func (f *Factor) columns(panels span) (lo, hi int) {
	last := &f.panels[panels.hi-1]
	return f.panels[panels.lo].first, last.first + last.width
}

// forwardSpans goes up some spans in z. It first adds their part of more, unless that is nil.
func (f *Factor) forwardSpans(spans []span, z, more []float64) {
	work := memory.Get(f.tallest)
	defer memory.Put(work)
	for _, panels := range spans {
		if more != nil {
			lo, hi := f.columns(panels)
			simd.AddScaled(z[lo:hi], 1, more[lo:hi])
		}
		for k := panels.lo; k < panels.hi; k++ {
			f.forward(&f.panels[k], z, work)
		}
	}
}

func (s sweep) backwardSpans(spans []span) {
	work := memory.Get(s.tallest)
	defer memory.Put(work)
	for _, panels := range slices.Backward(spans) {
		for k := panels.hi - 1; k >= panels.lo; k-- {
			s.backward(&s.panels[k], s.z, work)
		}
	}
}

// inPlace reports whether a panel is better applied to z directly than to a gathered copy.
func (p *panel) inPlace() bool { return p.width == 1 || p.width <= leafWidth && 2*p.run <= p.height }

// forward applies the inverse of a panel's part of L.
func (f *Factor) forward(p *panel, z, work []float64) {
	rows, values, h := f.rows[p.rows:][:p.height], f.values[p.values:], p.height
	if p.inPlace() {
		run := z[rows[p.run]:][:h-p.run]
		for c := range p.width {
			column, from := values[c*h:][:h], max(c+1, p.run)
			scatter(z, rows[c+1:from], column[c+1:], z[p.first+c])
			simd.AddScaled(run[from-p.run:], -z[p.first+c], column[from:])
		}
		return
	}
	work = gather(work, z, rows)
	for lo := 0; lo < p.width; lo += solveWidth {
		hi, end := min(lo+solveWidth, p.width), h
		if worthBLAS(hi-lo, h-hi) {
			end = hi
		}
		for c := lo; c < hi; c++ {
			simd.AddScaled(work[c+1:end], -work[c], values[c*h+c+1:])
		}
		if end < h {
			f.be.Dgemv(blas.Trans, hi-lo, h-hi, -1, values[lo*h+hi:], h, work[lo:hi], 1, 1, work[hi:], 1)
		}
	}
	for i, row := range rows {
		z[row] = work[i]
	}
}

// backward applies the inverse of a panel's part of Lᵀ.
func (f *Factor) backward(p *panel, z, work []float64) {
	rows, values, h := f.rows[p.rows:][:p.height], f.values[p.values:], p.height
	if p.inPlace() {
		run := z[rows[p.run]:][:h-p.run]
		for c := p.width - 1; c >= 0; c-- {
			column, from := values[c*h:][:h], max(c+1, p.run)
			value := z[p.first+c] - simd.Dot(column[from:], run[from-p.run:])
			for i := from - 1; i > c; i-- {
				value -= column[i] * z[rows[i]]
			}
			z[p.first+c] = value
		}
		return
	}
	work = gather(work, z, rows)
	for hi := p.width; hi > 0; {
		lo, end := (hi-1)/solveWidth*solveWidth, h
		if worthBLAS(hi-lo, h-hi) {
			f.be.Dgemv(blas.NoTrans, hi-lo, h-hi, -1, values[lo*h+hi:], h, work[hi:], 1, 1, work[lo:hi], 1)
			end = hi
		}
		for c := hi - 1; c >= lo; c-- {
			work[c] -= simd.Dot(values[c*h+c+1:c*h+end], work[c+1:])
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
