package simd

const widePanel = true

//go:noescape
func subtractPanelVector(dst, src *float64, width int, weights, rows *float64, stride, count int)
