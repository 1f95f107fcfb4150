package simd

import (
	"math/rand/v2"
	"slices"
	"testing"
)

// Small integers make every sum exact, whatever its order.
func TestKernelsMatchPlainLoopsAtEveryLength(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 1))
	integers := func(n int) []float64 {
		values := make([]float64, n)
		for i := range values {
			values[i] = float64(rng.IntN(19) - 9)
		}
		return values
	}
	defer func(was bool) { wide = was }(wide)
	for _, wide = range []bool{wide, false} {
		for n := range 160 {
			// The entry past the end must stay as it is.
			x, y := integers(n+1), integers(n+1)
			dot, combined, product := 0.0, slices.Clone(y), slices.Clone(x)
			for i := range n {
				dot, combined[i], product[i] = dot+x[i]*y[i], 3*x[i]-2*y[i], x[i]*(3*x[i]-2*y[i])
			}
			got := Dot(x[:n], y)
			streamed := append(make([]float64, n%8), y...)[n%8:]
			Stream(streamed[:n], 3, x, -2, y)
			Combine(y[:n], 3, x, -2, y)
			Mul(x[:n], y)
			if got != dot || !slices.Equal(y, combined) || !slices.Equal(streamed, combined) || !slices.Equal(x, product) {
				t.Errorf("length %d, wide %v: the kernels differ from the loops", n, wide)
			}
		}
	}
}
