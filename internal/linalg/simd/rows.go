package simd

import "math"

// Lanes is the number of entries in a vector register. The kernels of this file
// work on stretches of rows whose length is a multiple of it.
const Lanes = 4

// Padded rounds n up to a multiple of Lanes.
func Padded(n int) int { return (n + Lanes - 1) &^ (Lanes - 1) }

// Rows is some rows of a matrix. Each kernel reads as much of a row as its vectors are long, and
// does all the rows in one call, since a call costs as much as a short row does.
type Rows struct {
	Values []float64
	// These are short since the compiler keeps at most four words of a struct in registers.
	stride, count int32
}

// RowsOf returns count rows, which start stride entries apart in values.
func RowsOf(values []float64, stride, count int) Rows {
	return Rows{values, int32(stride), int32(count)}
}

// Stride returns how far apart the rows start.
func (r Rows) Stride() int { return int(r.stride) }

// Count returns the number of rows.
func (r Rows) Count() int { return int(r.count) }

func (r Rows) row(q, width int) []float64 { return r.Values[q*r.Stride():][:width] }

// vectorised reports whether the vector kernels apply, and panics if a row is cut short.
func (r Rows) vectorised(width int) bool {
	if !wideRows || r.Count() <= 0 || width == 0 || width%Lanes != 0 || r.Stride() < 0 {
		return false
	}
	_ = r.Values[(r.Count()-1)*r.Stride()+width-1]
	return true
}

// AddRows sets dst = src + a·Σ weights[q·step]·row q. A row whose weight is zero is
// not read, so sparse weights cost less. dst may be src.
func AddRows(dst, src []float64, a float64, weights []float64, step int, r Rows) {
	if !r.vectorised(len(dst)) {
		addRowsPlain(dst, src, a, weights, step, r)
		return
	}
	_, _ = src[len(dst)-1], weights[(r.Count()-1)*step]
	addRowsVector(&dst[0], &src[0], len(dst), a, &weights[0], step, &r.Values[0], r.Stride(), r.Count())
}

func addRowsPlain(dst, src []float64, a float64, weights []float64, step int, r Rows) {
	copy(dst, src[:len(dst)])
	for q := range r.Count() {
		if weight := a * weights[q*step]; weight != 0 {
			for i, value := range r.row(q, len(dst)) {
				dst[i] += weight * value
			}
		}
	}
}

// SumRows sets sums = Σ weights[q]·row q, and sizes to the sums of the terms' magnitudes.
func SumRows(sums, sizes, weights []float64, r Rows) {
	if !r.vectorised(len(sums)) {
		sumRowsPlain(sums, sizes, weights, r)
		return
	}
	_, _ = sizes[len(sums)-1], weights[r.Count()-1]
	sumRowsVector(&sums[0], &sizes[0], len(sums), &weights[0], &r.Values[0], r.Stride(), r.Count())
}

func sumRowsPlain(sums, sizes, weights []float64, r Rows) {
	sizes = sizes[:len(sums)]
	clear(sums)
	clear(sizes)
	for q, weight := range weights[:r.Count()] {
		for i, value := range r.row(q, len(sums)) {
			sums[i] += weight * value
			sizes[i] += math.Abs(weight * value)
		}
	}
}

// SquareRows sets dst to the sum of the rows' squares, entry by entry.
func SquareRows(dst []float64, r Rows) {
	if !r.vectorised(len(dst)) {
		squareRowsPlain(dst, r)
		return
	}
	squareRowsVector(&dst[0], len(dst), &r.Values[0], r.Stride(), r.Count())
}

func squareRowsPlain(dst []float64, r Rows) {
	clear(dst)
	for q := range r.Count() {
		for i, value := range r.row(q, len(dst)) {
			dst[i] += value * value
		}
	}
}

// DotRows sets dots[q] = ⟨row q, x⟩, and sizes[q] to the sum of its terms' magnitudes.
// sizes may be nil.
func DotRows(dots, sizes, x []float64, r Rows) {
	if !r.vectorised(len(x)) {
		dotRowsPlain(dots, sizes, x, r)
		return
	}
	_ = dots[r.Count()-1]
	if sizes == nil {
		dotRowsVector(&dots[0], &x[0], len(x), &r.Values[0], r.Stride(), r.Count())
		return
	}
	_ = sizes[r.Count()-1]
	dotSizeRowsVector(&dots[0], &sizes[0], &x[0], len(x), &r.Values[0], r.Stride(), r.Count())
}

func dotRowsPlain(dots, sizes, x []float64, r Rows) {
	for q := range r.Count() {
		dot, size := 0.0, 0.0
		for i, value := range r.row(q, len(x)) {
			dot += value * x[i]
			size += math.Abs(value * x[i])
		}
		dots[q] = dot
		if sizes != nil {
			sizes[q] = size
		}
	}
}

// Scale multiplies dst by a.
func Scale(dst []float64, a float64) {
	if wideRows && len(dst) > 0 && len(dst)%Lanes == 0 {
		scaleVector(&dst[0], len(dst), a)
		return
	}
	for i := range dst {
		dst[i] *= a
	}
}
