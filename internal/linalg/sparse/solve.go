package sparse

import (
	"slices"

	"dopt/internal/host/memory"
	"dopt/internal/host/parallel"
	"dopt/internal/linalg/simd"
	"dopt/internal/linalg/unchecked"
)

// A panel is solved with in steps of this many columns, each a stream through memory.
const solveWidth = 8

// A solve is bound by memory, which more threads than this do not speed up.
const mostSolvers = 4

// Solve replaces x by the solution of LDLᵀz = x, on at most so many threads. It is safe
// for concurrent use.
func (f *Factor) Solve(x []float64, workers int) {
	x, workers = x[:f.n], max(1, min(workers, mostSolvers))
	forwardThin(x, f.values, f.links)
	if len(f.panels) == 0 {
		simd.Mul(x, f.inverses)
	} else {
		f.solvePanels(x, workers)
	}
	backwardThin(x, f.values, f.links)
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
	s.forwardSpans(f.top, s.z, s.second, workers)
	simd.Mul(x, f.inverses)
	for j, node := range nodes {
		thick[j] *= f.inverses[node]
	}
	s.backwardSpans(f.top, workers)
	if f.halves[0] != nil {
		parallel.Over(workers, 2, 2, s, func(s sweep, half, _ int) { s.backwardSpans(s.halves[half], 1) })
	}
	for j, node := range nodes {
		x[node] = thick[j]
	}
}

func (s sweep) forwardHalf(half, _ int) {
	if half == 0 {
		s.forwardSpans(s.halves[0], s.z, nil, 1)
		return
	}
	clear(s.second[s.thin:])
	s.forwardSpans(s.halves[1], s.second, s.z, 1)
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
func (f *Factor) forwardSpans(spans []span, z, more []float64, workers int) {
	work := memory.Get(f.tallest)
	defer memory.Put(work)
	for _, panels := range spans {
		if more != nil {
			lo, hi := f.columns(panels)
			simd.AddScaled(z[lo:hi], 1, more[lo:hi])
		}
		for k := panels.lo; k < panels.hi; k++ {
			f.forward(&f.panels[k], z, work, workers)
		}
	}
}

func (s sweep) backwardSpans(spans []span, workers int) {
	work := memory.Get(s.tallest)
	defer memory.Put(work)
	for _, panels := range slices.Backward(spans) {
		for k := panels.hi - 1; k >= panels.lo; k-- {
			s.backward(&s.panels[k], s.z, work, workers)
		}
	}
}

// inPlace reports whether a panel is better applied to z directly than to a gathered copy.
func (p *panel) inPlace() bool { return p.width == 1 || p.width <= 2 && 2*p.run <= p.height }

// forward applies the inverse of a panel's part of L.
func (f *Factor) forward(p *panel, z, work []float64, workers int) {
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
	tail := p.tail()
	for lo := 0; lo < p.width; lo += solveWidth {
		hi, end := p.step(lo)
		for c := lo; c < hi; c++ {
			below, value := work[c+1:end], work[c]
			for i, entry := range values[c*h+c+1:][:len(below)] {
				below[i] -= value * entry
			}
		}
		rectangle{values, work, h}.subtractColumns(lo, hi, end, tail)
	}
	if tail < h {
		r := rectangle{values, work, h}
		parallel.Over(workers, workers, (h-tail)/simd.Lanes, sharedRectangle{r, p.width, tail}, sharedRectangle.forward)
	}
	for i, row := range rows {
		*unchecked.At(z, row) = work[i]
	}
}

// step returns the end of the columns that start at lo, and the row from which on they fill
// whole vector registers.
func (p *panel) step(lo int) (hi, end int) {
	hi = min(lo+solveWidth, p.width)
	return hi, hi + (p.height-hi)%simd.Lanes
}

// backward applies the inverse of a panel's part of Lᵀ.
func (f *Factor) backward(p *panel, z, work []float64, workers int) {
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
	tail := p.tail()
	if tail < h {
		r := rectangle{values, work, h}
		parallel.Over(workers, workers, p.width, sharedRectangle{r, p.width, tail}, sharedRectangle.backward)
	}
	for lo := (p.width - 1) / solveWidth * solveWidth; lo >= 0; lo -= solveWidth {
		hi, end := p.step(lo)
		rectangle{values, work, h}.subtractRows(lo, hi, end, tail)
		for c := hi - 1; c >= lo; c-- {
			below, value := work[c+1:end], work[c]
			column := values[c*h+c+1:][:len(below)]
			for i := len(below) - 1; i >= 0; i-- {
				value -= column[i] * below[i]
			}
			work[c] = value
		}
	}
	copy(z[p.first:], work[:p.width])
}

func gather(dst, src []float64, rows []int32) []float64 {
	dst = dst[:len(rows)]
	for i, row := range rows {
		dst[i] = *unchecked.At(src, row)
	}
	return dst
}
