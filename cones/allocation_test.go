package cones

import (
	"math/rand/v2"
	"slices"
	"testing"

	"dopt/internal/geometry"
	"dopt/internal/host/memory"
	"dopt/internal/linalg/dense"
)

// stillEigen is a back end whose eigensolver allocates nothing, as the host's does. It
// takes every matrix for diagonal.
type stillEigen struct{ dense.Gonum }

func (stillEigen) Eigen(n int, a, w []float64) bool {
	for i := range n {
		w[i] = a[i*n+i]
		clear(a[i*n : (i+1)*n])
		a[i*n+i] = 1
	}
	slices.Sort(w)
	return true
}

func TestProjectAllocatesNothingOnAUsedSplit(t *testing.T) {
	if memory.LeakyPools {
		t.Skip("pools drop buffers under the race detector")
	}
	rng := rand.New(rand.NewPCG(1, 2))
	for _, k := range subjects() {
		s, y := make([]float64, k.Dim()), make([]float64, k.Dim())
		g := geometry.NewSplit(stillEigen{}, k.Dim())
		for range 20 {
			v := draw(rng, k.Dim(), 0)
			again := func() {
				g.Reset()
				k.Project(s, y, v, g)
			}
			again()
			if count := testing.AllocsPerRun(2, again); count > 0 {
				t.Errorf("%v %s allocates %v times at %v", k, k.detail, count, v)
				break
			}
		}
	}
}
