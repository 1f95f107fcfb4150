//go:build !amd64

package simd

const widePanel = false

// This is never called.
var subtractPanelVector func(dst, src *float64, width int, weights, rows *float64, stride, count int)
