// Package simd has the loops that stream over dense rows. They run at twice the
// speed of gonum's where AVX2 is present, and a call into BLAS would cost more than
// they do. On ARM they use NEON. An output may be one of the inputs, which are at least as long.
package simd

import (
	"unsafe"

	"gonum.org/v1/gonum/floats"
)

// Wide reports whether the processor has the vector instructions.
func Wide() bool { return wide }

// Dot returns xᵀy.
func Dot(x, y []float64) float64 {
	y = y[:len(x)]
	if wide {
		return dotVector(x, y)
	}
	return floats.Dot(x, y)
}

// Combine sets dst = a·x + b·y.
func Combine(dst []float64, a float64, x []float64, b float64, y []float64) {
	x, y = x[:len(dst)], y[:len(dst)]
	if wide {
		combineVector(dst, a, x, b, y)
		return
	}
	for i := range dst {
		dst[i] = a*x[i] + b*y[i]
	}
}

// Stream is Combine for part of an output that is far larger than the cache. Writing
// past the cache saves reading the old contents first. Fence must follow the last call.
func Stream(dst []float64, a float64, x []float64, b float64, y []float64) {
	head := int(-uintptr(unsafe.Pointer(unsafe.SliceData(dst))) % 64 / 8)
	if !wide || len(dst) < 128 || uintptr(unsafe.Pointer(&dst[0]))%8 != 0 {
		Combine(dst, a, x, b, y)
		return
	}
	tail := head + (len(dst)-head)&^7
	Combine(dst[:head], a, x, b, y)
	streamVector(dst[head:tail], a, x[head:tail], b, y[head:tail])
	Combine(dst[tail:], a, x[tail:], b, y[tail:])
}

// Writer returns Stream for an output of so many numbers if that pays, or else Combine.
func Writer(numbers int) func(dst []float64, a float64, x []float64, b float64, y []float64) {
	if numbers > 1<<22 {
		return Stream
	}
	return Combine
}

// AddScaled adds a·x to dst.
func AddScaled(dst []float64, a float64, x []float64) { Combine(dst, a, x, 1, dst) }

// Mul multiplies dst by x, entry by entry.
func Mul(dst, x []float64) {
	x = x[:len(dst)]
	if wide {
		mulVector(dst, x)
		return
	}
	floats.Mul(dst, x)
}
