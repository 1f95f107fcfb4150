//go:build amd64 || arm64

package simd

// wideRows says that the kernels on rows have vector versions here.
var wideRows = supported()

// These take a positive count of rows, and a positive width that is a multiple of Lanes.

//go:noescape
func addRowsVector(dst, src *float64, width int, a float64, weights *float64, step int, rows *float64, stride, count int)

//go:noescape
func sumRowsVector(sums, sizes *float64, width int, weights, rows *float64, stride, count int)

//go:noescape
func squareRowsVector(dst *float64, width int, rows *float64, stride, count int)

//go:noescape
func dotRowsVector(dots, x *float64, width int, rows *float64, stride, count int)

//go:noescape
func dotSizeRowsVector(dots, sizes, x *float64, width int, rows *float64, stride, count int)

//go:noescape
func scaleVector(dst *float64, width int, a float64)
