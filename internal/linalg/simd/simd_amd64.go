package simd

// wide says that the processor and the system support AVX2 and FMA.
var wide = supported()

func supported() bool

// Fence makes what this thread streamed visible to the others.
func Fence()

//go:noescape
func dotAVX(x, y []float64) float64

//go:noescape
func combineAVX(dst []float64, a float64, x []float64, b float64, y []float64)

// streamAVX needs whole, aligned cache lines of dst.
//
//go:noescape
func streamAVX(dst []float64, a float64, x []float64, b float64, y []float64)

//go:noescape
func mulAVX(dst, x []float64)
