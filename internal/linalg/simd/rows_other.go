//go:build !amd64

package simd

const wideRows = false

// These are never called.
var (
	addRowsAVX     func(dst, src *float64, width int, a float64, weights *float64, step int, rows *float64, stride, count int)
	sumRowsAVX     func(sums, sizes *float64, width int, weights, rows *float64, stride, count int)
	squareRowsAVX  func(dst *float64, width int, rows *float64, stride, count int)
	dotRowsAVX     func(dots, x *float64, width int, rows *float64, stride, count int)
	dotSizeRowsAVX func(dots, sizes, x *float64, width int, rows *float64, stride, count int)
	scaleAVX       func(dst *float64, width int, a float64)
)
