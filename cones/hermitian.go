package cones

import (
	"math"
	"math/cmplx"

	"gonum.org/v1/gonum/blas"
	"gonum.org/v1/gonum/floats"

	"dopt/internal/geometry"
	"dopt/internal/host/memory"
)

type hermitian int

// HermitianPSD returns the cone of complex positive semidefinite matrices of the
// given order, packed into order² rows as SCS does: the lower triangle by
// columns, each off-diagonal as its real and imaginary parts times √2.
func HermitianPSD(order int) Cone { return hermitian(order) }

func (k hermitian) Dim() int     { return int(k) * int(k) }
func (hermitian) String() string { return "Hermitian PSD" }

// Check keeps the real form, of twice the order, within the real cone's limit.
func (k hermitian) Check() error { return checkRange("order", int(k), 0, maxOrder/2) }

func (k hermitian) Interior(e []float64) {
	clear(e)
	for j := range int(k) {
		e[j*(2*int(k)-j)] = 1
	}
}

// unpack visits the lower triangle of the matrix that packed stands for.
func (k hermitian) unpack(packed []float64, visit func(i, j int, re, im float64)) {
	for j := range int(k) {
		visit(j, j, packed[0], 0)
		packed = packed[1:]
		for i := j + 1; i < int(k); i++ {
			visit(i, j, packed[0]/math.Sqrt2, packed[1]/math.Sqrt2)
			packed = packed[2:]
		}
	}
}

// pack takes full = Σ a·bᵀ, for complex vectors stored as (real, imaginary), and
// sets packed to stand for Σ (a·bᴴ + b·aᴴ)/2.
func (k hermitian) pack(packed, full []float64) {
	n, at := int(k), 0
	re := func(i, j int) float64 { return full[i*2*n+j] + full[(n+i)*2*n+n+j] }
	im := func(i, j int) float64 { return full[(n+i)*2*n+j] - full[i*2*n+n+j] }
	for j := range n {
		packed[at] = re(j, j)
		at++
		for i := j + 1; i < n; i++ {
			packed[at], packed[at+1] = (re(i, j)+re(j, i))/math.Sqrt2, (im(i, j)-im(j, i))/math.Sqrt2
			at += 2
		}
	}
}

// Project clips the eigenvalues, as the real cone does. Two directions join each
// pair of different eigenvectors, a real and an imaginary one, with one weight.
func (k hermitian) Project(s, y, v []float64, g *geometry.Split) {
	n := int(k)
	if n < 2 {
		nonnegative(n).Project(s, y, v, g)
		return
	}
	// s is scratch here: at a size near 1 the reflections cannot overflow.
	scale := normalize(s, v)
	full := geometry.KeepAs[complex128](g, n*n)
	k.unpack(s, func(i, j int, re, im float64) { full[j*n+i] = cmplx.Conj(complex(re, im)) })
	b := geometry.NewBasis[hermitianBasis](g)
	*b = hermitianBasis{hermitian: k, spectrum: eigenbasis{psd: psd{order: n}, backend: g.Backend}}
	b.spectrum.values, b.vectors = hermitianEigen(g, n, full)
	floats.Scale(scale, b.spectrum.values)

	sParts, yParts := g.Keep(n), g.Keep(n)
	for i, e := range b.spectrum.values {
		sParts[i], yParts[i] = clip(e, 1, g)
		if e < 0 {
			b.spectrum.negative++
		}
	}
	var weights []float64
	switch {
	case floats.Max(yParts) == 0:
		copy(s, v)
		clear(y)
	case floats.Max(sParts) == 0 && b.spectrum.negative == n:
		zero(len(v)).Project(s, y, v, g)
	default:
		b.compose(s, sParts)
		b.compose(y, yParts)
		weights = g.Scratch(len(v))
		b.directions(func(at, i, j, _ int) { weights[at] = weight(sParts[i]+sParts[j], yParts[i]+yParts[j]) })
		if g.Smoothing == 0 {
			weights = weights[:b.firstFree()]
		}
	}
	g.Rotate(b, weights)
}

// compose sets packed to the matrix with b's eigenvectors and these eigenvalues,
// which are sorted one way or the other and not all zero.
func (b *hermitianBasis) compose(packed, values []float64) {
	width, first, rank := 2*int(b.hermitian), 0, 0
	scaled, full := memory.Get(width*width), memory.Get(width*width)
	defer memory.Put(scaled, full)
	for i, e := range values {
		if e > 0 {
			floats.ScaleTo(scaled[rank*width:(rank+1)*width], e, b.vectors[i*width:(i+1)*width])
			first, rank = i-rank, rank+1
		}
	}
	b.spectrum.backend.Dgemm(blas.Trans, blas.NoTrans, width, width, rank, 1, scaled, width, b.vectors[first*width:], width, 0, full, width)
	b.pack(packed, full)
}
