//go:build !amd64 && !arm64

package simd

var wide = false

// Fence has nothing to do here.
func Fence() {}

// These are never called.
var (
	dotVector                   func(x, y []float64) float64
	combineVector, streamVector func(dst []float64, a float64, x []float64, b float64, y []float64)
	mulVector                   func(dst, x []float64)
)
