package cones

import (
	"math"

	"gonum.org/v1/gonum/blas"
	"gonum.org/v1/gonum/floats"

	"dopt/internal/geometry"
)

// maxOrder keeps a matrix's n² entries within 32 bits.
const maxOrder = 46340

type psd struct {
	order int
	upper bool
}

// PSDLower returns the cone of positive semidefinite matrices of the given
// order, packed as SCS does: the lower triangle by columns, off-diagonals times √2.
func PSDLower(order int) Cone { return psd{order, false} }

// PSDUpper is PSDLower for the upper triangle, as Clarabel packs it.
func PSDUpper(order int) Cone { return psd{order, true} }

func (k psd) Dim() int     { return triangle(k.order) }
func (psd) String() string { return "PSD" }

func (k psd) Check() error { return checkRange("order", k.order, 0, maxOrder) }

func (k psd) Interior(e []float64) {
	clear(e)
	for i := range k.order {
		e[k.index(i, i)] = 1
	}
}

// Packing returns the order, and the row that holds each entry of the matrix.
func (k psd) Packing() (order int, row func(i, j int) int) { return k.order, k.index }

func triangle(n int) int { return n * (n + 1) / 2 }

// index returns the row that holds entry (i, j).
func (k psd) index(i, j int) int {
	i, j = min(i, j), max(i, j)
	if k.upper {
		return triangle(j) + i
	}
	return i*k.order - triangle(i) + j
}

// column returns where column j's packed entries start, and their range of rows.
func (k psd) column(j int) (start, lo, hi int) {
	if k.upper {
		return triangle(j), 0, j + 1
	}
	return k.index(j, j), j, k.order
}

// unpack sets the full matrix to the one that packed stands for.
func (k psd) unpack(full, packed []float64) {
	n := k.order
	for j := range n {
		start, lo, hi := k.column(j)
		for i, value := range packed[start : start+hi-lo] {
			i += lo
			if i != j {
				value *= 1 / math.Sqrt2
			}
			full[j*n+i], full[i*n+j] = value, value
		}
	}
}

// pack sets packed to stand for full + fullᵀ.
func (k psd) pack(packed, full []float64) {
	n := k.order
	for j := range n {
		start, lo, hi := k.column(j)
		for i := lo; i < hi; i++ {
			packed[start+i-lo] = math.Sqrt2 * (full[j*n+i] + full[i*n+j])
		}
		packed[start+j-lo] = 2 * full[j*n+j]
	}
}

// decompose fills in the eigenvalues and eigenvectors of a packed matrix.
func (b *eigenbasis) decompose(packed []float64) {
	b.unpack(b.vectors, packed)
	if !b.backend.Eigen(b.order, b.vectors, b.values) {
		panic("the eigensolver failed on a finite symmetric matrix")
	}
}

// Project clips the eigenvalues. The direction that joins eigenvectors i and j
// has the weight (yᵢ + yⱼ)/(sᵢ + sⱼ), in terms of the clipped parts.
func (k psd) Project(s, y, v []float64, g *geometry.Split) {
	n := k.order
	if n < 2 {
		nonnegative(n).Project(s, y, v, g)
		return
	}
	b := geometry.NewBasis[eigenbasis](g)
	*b = eigenbasis{psd: k, backend: g.Backend, vectors: g.Keep(n * n), values: g.Keep(n)}
	b.decompose(v)
	sParts, yParts := g.Keep(n), g.Keep(n)
	for i, e := range b.values {
		sParts[i], yParts[i] = clip(e, 1, g)
		if e < 0 {
			b.negative++
		}
	}
	switch {
	case g.Smoothing == 0 && b.negative == 0:
		copy(s, v)
		clear(y)
		g.Rotate(b, nil)
	case g.Smoothing == 0 && b.negative == n:
		clear(s)
		floats.ScaleTo(y, -1, v)
		for i := range v {
			g.Axis(geometry.Pinned, i)
		}
		g.Rotate(b, nil)
	default:
		work := g.Scratch(2 * n * n)
		b.compose(s, sParts, work)
		b.compose(y, yParts, work)
		weights := work[:len(v)]
		b.pairs(func(at, i, j int) { weights[at] = weight(sParts[i]+sParts[j], yParts[i]+yParts[j]) })
		active := len(v)
		if g.Smoothing == 0 {
			active -= triangle(n - b.negative)
		}
		g.Rotate(b, weights[:active])
	}
}

// compose sets packed to the matrix with b's eigenvectors and these eigenvalues. It
// overwrites work, which has room for two full matrices.
func (b *eigenbasis) compose(packed, values, work []float64) {
	n, rank := b.order, 0
	factor, full := work[:n*n], work[n*n:2*n*n]
	clear(full)
	for i, e := range values {
		if e > 0 {
			floats.ScaleTo(factor[rank*n:(rank+1)*n], math.Sqrt(e), b.vectors[i*n:(i+1)*n])
			rank++
		}
	}
	if rank > 0 {
		b.backend.Dsyrk(blas.Upper, blas.Trans, n, rank, 1, factor, n, 0, full, n)
	}
	for i := range n {
		full[i*n+i] /= 2
	}
	b.pack(packed, full)
}
