package sparse

import (
	"gonum.org/v1/gonum/blas"

	"dopt/internal/host/memory"
	"dopt/internal/linalg/simd"
)

const (
	// Products with fewer multiplications than this are not worth a call to BLAS.
	smallProduct = 400
	// The most columns that are factored, or solved with, one at a time.
	leafWidth = 8
	// How many columns of narrow sources are collected for one product.
	stackDepth = 64
)

// block is part of a thin column or a panel: column c has values[c*stride+i] in rows[i].
type block struct {
	rows   []int32
	values []float64
	pivots []float64
	stride int
}

// stack collects narrow sources that cover much of a panel, spread over its rows,
// so that many updates of rank one become a single matrix product.
type stack struct {
	values []float64
	pivots [stackDepth]float64
	depth  int
}

func (f *Factor) panel(p *panel) block {
	return block{f.rows[p.rows : p.rows+p.height], f.values[p.values : p.values+p.width*p.height], f.pivots[p.first : p.first+p.width], p.height}
}

// source returns the rows of a source that have yet to update their columns.
func (e *elimination) source(k int32) block {
	used := int(e.used[k])
	if int(k) < e.thin {
		at, end := e.ptr[k]+used, e.ptr[k+1]
		return block{e.rows[at:end], e.values[at:end], e.pivots[k : k+1], end - at}
	}
	b := e.panel(&e.panels[int(k)-e.thin])
	b.rows, b.values = b.rows[used:], b.values[used:]
	return b
}

// allPanels factors the panels, and returns false if cancelled.
func (e *elimination) allPanels(arena *memory.Arena, cancelled func() bool) bool {
	if len(e.panels) == 0 {
		return true
	}
	e.local, e.places = arena.Indices(e.n-e.thin), arena.Indices(e.tallest)
	widest := min(panelWidth, e.tallest)
	e.scaled, e.product = arena.Get(max(widest, stackDepth)*widest), arena.Get(e.roomiest)
	e.stack.values = arena.Get(stackDepth * e.tallest)
	work := 0
	for k := range e.panels {
		p := &e.panels[k]
		work -= p.width * p.height
		if work < 0 {
			work = 1 << 16
			if cancelled() {
				return false
			}
		}
		dst, self := e.panel(p), int32(e.thin+k)
		for i, row := range dst.rows {
			e.local[int(row)-e.thin] = int32(i)
		}
		for c, d := range dst.pivots {
			dst.values[c*p.height+c] = d
		}
		for source := e.head[self]; source != none; {
			following, src := e.next[source], e.source(source)
			inside := e.update(&dst, &src)
			if inside < len(src.rows) {
				e.used[source] += int32(inside)
				e.wait(source, src.rows[inside])
			}
			source = following
		}
		e.flush(&dst)
		e.factorColumns(p, dst.values, 0, p.width)
		if p.height > p.width {
			e.used[self] = int32(p.width)
			e.wait(self, dst.rows[p.width])
		}
	}
	return true
}

// update subtracts src's part of LDLᵀ from dst, and returns how many of src's
// rows are columns of dst.
func (e *elimination) update(dst, src *block) (inside int) {
	height, depth := len(src.rows), len(src.pivots)
	places := e.places[:height]
	for i, row := range src.rows {
		places[i] = e.local[int(row)-e.thin]
		if int(places[i]) < len(dst.pivots) {
			inside++
		}
	}
	switch first := int(places[0]); {
	case depth <= 4 && height*inside >= 64 && 10*height*inside >= len(dst.values):
		e.push(dst, src, places)
	case depth == 1 || depth*height*inside < smallProduct:
		for c, d := range src.pivots {
			column := src.values[c*src.stride:][:height]
			for j, place := range places[:inside] {
				scatter(dst.values[int(place)*dst.stride:], places[j:], column[j:], d*column[j])
			}
		}
	case int(places[height-1])-first == height-1:
		e.multiply(dst.values[first*dst.stride+first:], dst.stride, 1, src.values, src.stride, src.pivots, inside, height)
	default:
		e.multiply(e.product, height, 0, src.values, src.stride, src.pivots, inside, height)
		for j, place := range places[:inside] {
			scatter(dst.values[int(place)*dst.stride:], places[j:], e.product[j*height+j:], -1)
		}
	}
	return inside
}

// scatter subtracts scale·src from the given places of dst.
func scatter(dst []float64, places []int32, src []float64, scale float64) {
	src = src[:len(places)]
	for i, place := range places {
		dst[place] -= scale * src[i]
	}
}

// multiply sets the width×height matrix dst to beta·dst − L₁DLᵀ, where src holds
// the columns of L and L₁ is its first width rows.
func (e *elimination) multiply(dst []float64, dstStride int, beta float64, src []float64, stride int, pivots []float64, width, height int) {
	for c, d := range pivots {
		scaled := e.scaled[c*width:][:width]
		for j, value := range src[c*stride:][:width] {
			scaled[j] = d * value
		}
	}
	e.be.Dgemm(blas.Trans, blas.NoTrans, width, height, len(pivots), -1, e.scaled, width, src, stride, beta, dst, dstStride)
}

func (e *elimination) push(dst, src *block, places []int32) {
	for c, d := range src.pivots {
		if e.stack.depth == stackDepth {
			e.flush(dst)
		}
		column := e.stack.values[e.stack.depth*dst.stride:][:dst.stride]
		clear(column)
		for i, value := range src.values[c*src.stride:][:len(places)] {
			column[places[i]] = value
		}
		e.stack.pivots[e.stack.depth] = d
		e.stack.depth++
	}
}

func (e *elimination) flush(dst *block) {
	if e.stack.depth > 0 {
		e.multiply(dst.values, dst.stride, 1, e.stack.values, dst.stride, e.stack.pivots[:e.stack.depth], len(dst.pivots), dst.stride)
		e.stack.depth = 0
	}
}

// factorColumns factors columns lo to hi of a panel, which all earlier ones have
// updated. Halving leaves nearly all of the work to matrix products.
func (e *elimination) factorColumns(p *panel, values []float64, lo, hi int) {
	h := p.height
	if hi-lo > leafWidth {
		mid := lo + ((hi-lo)/2+3)&^3
		e.factorColumns(p, values, lo, mid)
		e.multiply(values[mid*h+mid:], h, 1, values[lo*h+mid:], h, e.pivots[p.first+lo:p.first+mid], hi-mid, h-mid)
		e.factorColumns(p, values, mid, hi)
		return
	}
	for c := lo; c < hi; c++ {
		column := values[c*h+c : (c+1)*h]
		for k := lo; k < c; k++ {
			simd.AddScaled(column, -values[k*h+c]*e.pivots[p.first+k], values[k*h+c:])
		}
		simd.Combine(column[1:], 1/e.pivot(p.first+c, column[0]), column[1:], 0, column[1:])
	}
}
