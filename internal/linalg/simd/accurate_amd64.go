package simd

// wideSums says that the kernels in double-double have vector versions here.
const wideSums = true

// These take a positive count of rows, and a positive width that is a multiple of Lanes.

//go:noescape
func subtractRowsVector(high, low, terms *float64, width int, weights, rows *float64, stride, count int)

//go:noescape
func subtractDotsVector(high, low, terms *float64, width int, x, rows *float64, stride, count int)
