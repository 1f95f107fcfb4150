package cones

import (
	"math"

	"gonum.org/v1/gonum/blas"
	"gonum.org/v1/gonum/floats"

	"dopt/internal/host/memory"
)

// hermitianBasis is the geometry.Basis of a Hermitian cone. The coordinates of M
// are uᵢᴴMuᵢ and the real and imaginary parts of √2·uᵢᴴMuⱼ, with the pairs in the
// real cone's order. A complex vector is stored as its real part and then its
// imaginary part, so that every product is a real one.
type hermitianBasis struct {
	hermitian
	// spectrum has the eigenvalues and the order of their pairs, but no vectors.
	spectrum eigenbasis
	vectors  []float64 // one per row
}

// directions visits the directions in order. The part is 1 for an imaginary one.
func (b *hermitianBasis) directions(visit func(at, i, j, part int)) {
	at := 0
	b.spectrum.pairs(func(_, i, j int) {
		visit(at, i, j, 0)
		at++
		if i != j {
			visit(at, i, j, 1)
			at++
		}
	})
}

// firstFree returns the first direction that joins two nonnegative eigenvalues.
func (b *hermitianBasis) firstFree() int {
	return b.Dim() - hermitian(int(b.hermitian)-b.spectrum.negative).Dim()
}

// anchors returns the range of i in the pairs of so many coordinates from lo on.
func (b *hermitianBasis) anchors(lo, coordinates int) (first, count int) {
	end := int(b.hermitian)
	if lo+coordinates <= b.firstFree() {
		end = b.spectrum.negative
	} else if lo >= b.firstFree() {
		first = b.spectrum.negative
	}
	return first, end - first
}

// locate visits the coordinates from lo on with their places in a matrix that has
// a row for each anchor's real parts, then one for each anchor's imaginary parts.
func (b *hermitianBasis) locate(lo, coordinates int, visit func(at, place int, factor float64)) {
	first, count := b.anchors(lo, coordinates)
	b.directions(func(at, i, j, part int) {
		at -= lo
		if uint(at) < uint(coordinates) {
			factor := math.Sqrt2
			if i == j {
				factor = 1
			}
			visit(at, (part*count+i-first)*int(b.hermitian)+j, factor)
		}
	})
}

func (b *hermitianBasis) In(dst, src []float64, lo int) {
	if len(dst) == 0 {
		return
	}
	n, width := int(b.hermitian), 2*int(b.hermitian)
	first, count := b.anchors(lo, len(dst))
	full, images := memory.Get(width*width), memory.Get(2*count*width)
	defer memory.Put(full, images)
	// The real form of M = R + iJ is [R −J; J R].
	b.unpack(src, func(i, j int, re, im float64) {
		full[i*width+j], full[j*width+i], full[(n+i)*width+n+j], full[(n+j)*width+n+i] = re, re, re, re
		full[(n+i)*width+j], full[j*width+n+i], full[(n+j)*width+i], full[i*width+n+j] = im, im, -im, -im
	})
	backend := b.spectrum.backend
	backend.Dgemm(blas.NoTrans, blas.NoTrans, count, width, width, 1, b.vectors[first*width:], width, full, width, 0, images, width)
	// With h = Muᵢ, the parts of hᴴuⱼ are the real products of uⱼ with h and √−1·h.
	for i := range count {
		h, turned := images[i*width:(i+1)*width], images[(count+i)*width:(count+i+1)*width]
		floats.ScaleTo(turned[:n], -1, h[n:])
		copy(turned[n:], h[:n])
	}
	backend.Dgemm(blas.NoTrans, blas.Trans, 2*count, n, width, 1, images, width, b.vectors, width, 0, full, n)
	b.locate(lo, len(dst), func(at, place int, factor float64) { dst[at] = factor * full[place] })
}

func (b *hermitianBasis) Out(dst, src []float64, lo int) {
	if len(src) == 0 {
		clear(dst)
		return
	}
	n, width := int(b.hermitian), 2*int(b.hermitian)
	first, count := b.anchors(lo, len(src))
	full, images := memory.Get(width*width), memory.Get(2*count*width)
	defer memory.Put(full, images)
	clear(full[:2*count*n])
	b.locate(lo, len(src), func(at, place int, factor float64) { full[place] = factor * src[at] })
	backend := b.spectrum.backend
	backend.Dgemm(blas.NoTrans, blas.NoTrans, 2*count, width, n, 1, full, n, b.vectors, width, 0, images, width)
	for i := range count {
		h, turned := images[i*width:(i+1)*width], images[(count+i)*width:(count+i+1)*width]
		floats.Add(h[:n], turned[n:])
		floats.Sub(h[n:], turned[:n])
	}
	backend.Dgemm(blas.Trans, blas.NoTrans, width, width, count, 1, b.vectors[first*width:], width, images, width, 0, full, width)
	b.pack(dst, full)
}

// Flops is four times that of the real cone, for half as many coordinates.
func (b *hermitianBasis) Flops(coordinates int) float64 {
	return 4 * b.spectrum.Flops((coordinates+1)/2)
}

// Weak lists the pairs of eigenvalues that are both near zero.
func (b *hermitianBasis) Weak(tol float64, blur []float64) []int {
	values := b.spectrum.values
	reach := tol + floats.Norm(blur, 2)
	if floats.Count(func(e float64) bool { return math.Abs(e) <= reach }, values) == 0 {
		return nil
	}
	rotated := memory.Get(b.Dim())
	defer memory.Put(rotated)
	b.In(rotated, blur, 0)
	near := make([]bool, len(values))
	b.directions(func(at, i, j, _ int) {
		if i == j {
			near[i] = math.Abs(values[i]) <= tol+math.Abs(rotated[at])
		}
	})
	var list []int
	b.directions(func(at, i, j, _ int) {
		if near[i] && near[j] {
			list = append(list, at)
		}
	})
	return list
}
