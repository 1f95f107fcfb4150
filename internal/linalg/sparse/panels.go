package sparse

import (
	"gonum.org/v1/gonum/blas"

	"dopt/internal/linalg/simd"
	"dopt/internal/linalg/unchecked"
)

const (
	// Products with fewer multiplications than this are not worth a call to BLAS.
	smallProduct = 400
	// The most columns that are factored one at a time.
	leafWidth = 16
	// How many columns of narrow sources are collected for one product.
	stackDepth = 64
)

// block is part of a panel: column c has values[c*stride+i] in rows[i].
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

func (e *elimination) panel(p *panel) block {
	return block{e.rows[p.rows:][:p.height], e.values[p.values:][:p.width*p.height], e.pivots[p.first-e.thin:][:p.width], p.height}
}

// factorPanel applies a panel's updates and factors it. It returns false if the team stopped.
func (e *elimination) factorPanel(k int32) bool {
	p := &e.panels[k]
	dst := e.panel(p)
	for i, row := range dst.rows {
		e.local[int(row)-e.thin] = int32(i)
	}
	for c, node := range e.order[p.first:][:p.width] {
		dst.values[c*p.height+c] = e.inverses[node]
	}
	e.flipped = e.flips[k]
	for _, u := range e.updates[e.updatePtr[k]:e.updatePtr[k+1]] {
		if !e.team.await(u.source) {
			return false
		}
		src := e.panel(&e.panels[u.source])
		src.rows, src.values = src.rows[u.skipped:], src.values[u.skipped:]
		e.update(&dst, &src, int(u.inside))
		e.flipped = max(e.flipped, e.flips[u.source])
	}
	e.flush(&dst)
	e.factorColumns(&dst, 0, p.width)
	e.flips[k] = e.flipped
	if e.team != nil {
		e.team.done[k].Store(true)
	}
	return true
}

// update subtracts src's part of LDLᵀ from dst, which has so many of src's rows as columns.
func (e *elimination) update(dst, src *block, inside int) {
	height, depth := len(src.rows), len(src.pivots)
	places, local, thin := e.places[:height], e.local, int32(e.thin)
	for i, row := range src.rows {
		places[i] = *unchecked.At(local, row-thin)
	}
	first := int(places[0])
	switch {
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
}

// scatter subtracts scale·src from the given places of dst.
func scatter(dst []float64, places []int32, src []float64, scale float64) {
	src = src[:len(places)]
	for i, place := range places {
		*unchecked.At(dst, place) -= scale * src[i]
	}
}

// multiply sets the width×height matrix dst to beta·dst − L₁DLᵀ, where src holds
// the columns of L and L₁ is its first width rows.
func (e *elimination) multiply(dst []float64, dstStride int, beta float64, src []float64, stride int, pivots []float64, width, height int) {
	for c, d := range pivots {
		scaled, column := e.scaled[c*width:][:width], src[c*stride:][:width]
		if width >= 32 {
			simd.Combine(scaled, d, column, 0, column)
			continue
		}
		for j, value := range column {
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
func (e *elimination) factorColumns(b *block, lo, hi int) {
	h, values := b.stride, b.values
	if hi-lo > leafWidth {
		mid := lo + ((hi-lo)/2+3)&^3
		e.factorColumns(b, lo, mid)
		e.multiply(values[mid*h+mid:], h, 1, values[lo*h+mid:], h, b.pivots[lo:mid], hi-mid, h-mid)
		e.factorColumns(b, mid, hi)
		return
	}
	var weights [leafWidth]float64
	for c := lo; c < hi; c++ {
		for k := lo; k < c; k++ {
			weights[k-lo] = values[k*h+c] * b.pivots[k]
		}
		// The column is extended upwards to whole registers, into the unused triangle, if it can be.
		from := h - simd.Padded(h-c)
		if from < 0 {
			from = c + (h-c)%simd.Lanes
			for k, weight := range weights[:c-lo] {
				for i := c; i < from; i++ {
					values[c*h+i] -= weight * values[(lo+k)*h+i]
				}
			}
		}
		if c > lo && from < h {
			part := values[c*h+from : (c+1)*h]
			simd.AddRows(part, part, -1, weights[:], 1, simd.RowsOf(values[lo*h+from:], h, c-lo))
		}
		column := values[c*h+c : (c+1)*h]
		node, d := e.order[b.rows[c]], column[0]
		if !e.sound(node, d) {
			d = e.replace(node, d)
		}
		b.pivots[c], e.inverses[node] = d, 1/d
		simd.Combine(column[1:], 1/d, column[1:], 0, column[1:])
	}
}
