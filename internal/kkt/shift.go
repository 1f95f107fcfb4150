package kkt

import (
	"math"

	"dopt/internal/linalg/unchecked"
)

// Shift is the regularisation Δ of a Sequence: what is added to P's diagonal, and to D.
//
// A sparse factorisation needs it, because its order of pivots is fixed. One δ for all the
// entries would swamp a part of the problem that is smaller than δ. So each equation gets its
// own: a share of the size of its terms at the iterate, divided by the size of its unknown.
// That size is the least change that would upset another equation by the size of its terms.
// The product of two linked entries' shifts is then at least that of the shares times the square
// of their link, which is what keeps the pivots' growth bounded.
type Shift struct {
	// Primal and Dual are the shares for P's diagonal and for D.
	Primal, Dual float64
	// At is the iterate, as x and then λ.
	At []float64
	// X and Y are the typical sizes of x and y. No equation's terms count as less than Least times those.
	X, Y, Least float64
}

// spread sets dst to the diagonal of Δ, without its signs, for the matrix that e holds.
func (shift Shift) spread(dst, inverses []float64, e *sparseLDL) {
	n, order, z := e.A.N, len(dst), shift.At
	ptr, idx, values := e.pattern.Ptr[:order+1], e.pattern.Idx, e.values
	sizes := dst
	for j := range n {
		sizes[j] = shift.Least*shift.Y + math.Abs(e.curvature(j)*z[j])
	}
	for r, d := range e.d {
		sizes[n+r] = shift.Least*shift.X + d*math.Abs(z[n+r])
	}
	for j, at := 0, 0; j < order; j++ {
		sum, own := 0.0, math.Abs(z[j])
		for end := ptr[j+1]; at < end; at++ {
			i, value := *unchecked.At(idx, at), math.Abs(*unchecked.At(values, at))
			sum += value * math.Abs(*unchecked.At(z, i))
			*unchecked.At(sizes, i) += value * own
		}
		sizes[j] += sum
	}
	for j, size := range sizes {
		sizes[j], inverses[j] = 1/size, 0
	}
	for j, at := 0, 0; j < order; j++ {
		most, own := inverses[j], sizes[j]
		for end := ptr[j+1]; at < end; at++ {
			i, value := *unchecked.At(idx, at), math.Abs(*unchecked.At(values, at))
			if effect := value * *unchecked.At(sizes, i); effect > most {
				most = effect
			}
			if effect := value * own; effect > *unchecked.At(inverses, i) {
				*unchecked.At(inverses, i) = effect
			}
		}
		inverses[j] = most
	}
	for j, inverse := range inverses {
		share, unlinked := shift.Primal, shift.Y/shift.X
		if j >= n {
			share, unlinked = shift.Dual, shift.X/shift.Y
		}
		if inverse > 0 {
			dst[j] = share * inverse / sizes[j]
		} else {
			dst[j] = share * unlinked
		}
	}
}
