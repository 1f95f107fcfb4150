//go:build !amd64

package simd

var wide = false

// Fence has nothing to do here.
func Fence() {}

// These are never called.
var (
	dotAVX                func(x, y []float64) float64
	combineAVX, streamAVX func(dst []float64, a float64, x []float64, b float64, y []float64)
	mulAVX                func(dst, x []float64)
)
