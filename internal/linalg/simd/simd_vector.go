//go:build amd64 || arm64

package simd

// wide says that the processor and the system support AVX2 and FMA, or NEON.
var wide = supported()

func supported() bool

// Fence makes what this thread streamed visible to the others.
func Fence()

//go:noescape
func dotVector(x, y []float64) float64

//go:noescape
func combineVector(dst []float64, a float64, x []float64, b float64, y []float64)

// streamVector needs whole, aligned cache lines of dst.
//
//go:noescape
func streamVector(dst []float64, a float64, x []float64, b float64, y []float64)

//go:noescape
func mulVector(dst, x []float64)
