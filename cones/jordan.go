package cones

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/blas"
	"gonum.org/v1/gonum/floats"

	"dopt/internal/host/memory"
	"dopt/internal/jordan"
	"dopt/internal/linalg/dense"
)

// This file makes the symmetric cones implement jordan.Symmetric. A cone that does
// not still works everywhere, but is re-solved by plain Newton steps alone.

func (nonnegative) Spectrum(x []float64, _ dense.Backend) ([]float64, jordan.Compose) {
	return slices.Clone(x), func(dst, values []float64) { copy(dst, values) }
}

func (nonnegative) Product(dst, a, b []float64, _ dense.Backend) { floats.MulTo(dst, a, b) }

func (secondOrder) Spectrum(x []float64, _ dense.Backend) ([]float64, jordan.Compose) {
	u := slices.Clone(x[1:])
	norm := floats.Norm(u, 2)
	return []float64{x[0] - norm, x[0] + norm}, func(dst, values []float64) {
		dst[0] = (values[0] + values[1]) / 2
		floats.ScaleTo(dst[1:], (values[1]-values[0])/2/max(norm, math.SmallestNonzeroFloat64), u)
	}
}

func (secondOrder) Product(dst, a, b []float64, _ dense.Backend) {
	dst[0] = floats.Dot(a, b)
	floats.AddScaled(floats.ScaleTo(dst[1:], a[0], b[1:]), b[0], a[1:])
}

// turn maps the rotated second-order cone to the plain one, and back, in place.
func turn(x []float64) []float64 {
	x[0], x[1] = (x[0]+x[1])/math.Sqrt2, (x[0]-x[1])/math.Sqrt2
	return x
}

func (k rotatedSecondOrder) Spectrum(x []float64, be dense.Backend) ([]float64, jordan.Compose) {
	values, compose := secondOrder(k).Spectrum(turn(slices.Clone(x)), be)
	return values, func(dst, values []float64) {
		compose(dst, values)
		turn(dst)
	}
}

func (k rotatedSecondOrder) Product(dst, a, b []float64, be dense.Backend) {
	secondOrder(k).Product(dst, turn(slices.Clone(a)), turn(slices.Clone(b)), be)
	turn(dst)
}

func (k psd) Spectrum(x []float64, be dense.Backend) ([]float64, jordan.Compose) {
	n := k.order
	b := &eigenbasis{psd: k, backend: be, vectors: make([]float64, n*n), values: make([]float64, n)}
	b.decompose(x)
	return b.values, func(dst, values []float64) { b.compose(dst, values, make([]float64, 2*n*n)) }
}

// Eigenvalues is Spectrum without the eigenvectors.
func (k psd) Eigenvalues(x []float64, be dense.Backend) []float64 {
	n := k.order
	full, values := memory.Get(n*n), make([]float64, n)
	defer memory.Put(full)
	k.unpack(full, x)
	if !be.Eigenvalues(n, full, values) {
		panic("the eigensolver failed on a finite symmetric matrix")
	}
	return values
}

func (k psd) Product(dst, a, b []float64, be dense.Backend) { k.multiply(dst, a, b, false, be) }

// Quadratic sets dst = aba.
func (k psd) Quadratic(dst, a, b []float64, be dense.Backend) { k.multiply(dst, a, b, true, be) }

// multiply sets dst to the symmetric part of ab, or of aba if twice is set.
func (k psd) multiply(dst, a, b []float64, twice bool, be dense.Backend) {
	n := k.order
	work := memory.Get(3 * n * n)
	defer memory.Put(work)
	left, right, product := work[:n*n], work[n*n:2*n*n], work[2*n*n:]
	k.unpack(left, a)
	k.unpack(right, b)
	be.Dgemm(blas.NoTrans, blas.NoTrans, n, n, n, 0.5, left, n, right, n, 0, product, n)
	if twice {
		be.Dgemm(blas.NoTrans, blas.NoTrans, n, n, n, 1, product, n, left, n, 0, right, n)
		product = right
	}
	k.pack(dst, product)
}

// real returns the PSD cone of twice the order, and the matrix [Re −Im; Im Re] in it,
// which multiplies and decomposes as x does.
func (k hermitian) real(x []float64) (psd, []float64) {
	n, cone := int(k), psd{order: 2 * int(k)}
	packed := make([]float64, cone.Dim())
	k.unpack(x, func(i, j int, re, im float64) {
		if i != j {
			re, im = math.Sqrt2*re, math.Sqrt2*im
		}
		packed[cone.index(i, j)], packed[cone.index(n+i, n+j)] = re, re
		packed[cone.index(n+i, j)], packed[cone.index(n+j, i)] = im, -im
	})
	return cone, packed
}

// fromReal undoes real.
func (k hermitian) fromReal(dst, packed []float64) {
	n, cone := int(k), psd{order: 2 * int(k)}
	for j := range n {
		dst[0], dst = packed[cone.index(j, j)], dst[1:]
		for i := j + 1; i < n; i++ {
			dst[0], dst[1], dst = packed[cone.index(i, j)], packed[cone.index(n+i, j)], dst[2:]
		}
	}
}

func (k hermitian) Spectrum(x []float64, be dense.Backend) ([]float64, jordan.Compose) {
	cone, packed := k.real(x)
	values, compose := cone.Spectrum(packed, be)
	return values, func(dst, values []float64) {
		compose(packed, values)
		k.fromReal(dst, packed)
	}
}

func (k hermitian) Product(dst, a, b []float64, be dense.Backend) {
	cone, left := k.real(a)
	_, right := k.real(b)
	cone.Product(left, left, right, be)
	k.fromReal(dst, left)
}
