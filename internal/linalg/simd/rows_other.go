//go:build !amd64 && !arm64

package simd

const wideRows = false

// These are never called.
var (
	addRowsVector     func(dst, src *float64, width int, a float64, weights *float64, step int, rows *float64, stride, count int)
	sumRowsVector     func(sums, sizes *float64, width int, weights, rows *float64, stride, count int)
	squareRowsVector  func(dst *float64, width int, rows *float64, stride, count int)
	dotRowsVector     func(dots, x *float64, width int, rows *float64, stride, count int)
	dotSizeRowsVector func(dots, sizes, x *float64, width int, rows *float64, stride, count int)
	scaleVector       func(dst *float64, width int, a float64)
)
