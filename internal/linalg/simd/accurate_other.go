//go:build !amd64

package simd

const wideSums = false

// These are never called.
var subtractRowsVector, subtractDotsVector func(high, low, terms *float64, width int, weights, rows *float64, stride, count int)
