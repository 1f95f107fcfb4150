package core

import (
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"

	"dopt/cones"
)

// paperSOCP has the shape of the paper's random SOCP, with a third of its cones active.
func paperSOCP(rng *rand.Rand, n int) *planted {
	dim := n/3 + 1
	list := append([]cones.Cone{cones.Zero(2), cones.Nonnegative(10)}, slices.Repeat([]cones.Cone{cones.SecondOrder(dim)}, n/2)...)
	v := normals(rng, rowsOf(list))
	for k := range n / 2 {
		v[12+k*dim] = [...]float64{0.5, 2, 2}[k%3] * floats.Norm(v[13+k*dim:12+(k+1)*dim], 2)
	}
	return plant(list, normals(rng, len(v)*n), nil, normals(rng, n), v)
}

// BenchmarkBackward is for profiling; the published figures come from benchmarks/.
func BenchmarkBackward(b *testing.B) {
	for _, workload := range []struct {
		name   string
		layout Layout
		make   func(*rand.Rand) *planted
	}{
		{"projection", RowMajor, func(rng *rand.Rand) *planted { return regular(rng, cones.Nonnegative(21)) }},
		{"socp20", RowMajor, func(rng *rand.Rand) *planted { return paperSOCP(rng, 20) }},
		{"socp100", RowMajor, func(rng *rand.Rand) *planted { return paperSOCP(rng, 100) }},
		{"socp500", RowMajor, func(rng *rand.Rand) *planted { return paperSOCP(rng, 500) }},
		{"socp500csc", CSC, func(rng *rand.Rand) *planted { return paperSOCP(rng, 500) }},
		{"sdp50", CSC, func(rng *rand.Rand) *planted { return standardSDP(rng, cones.PSDLower(50), 50, 1) }},
		{"sdp100", CSC, func(rng *rand.Rand) *planted { return standardSDP(rng, cones.PSDLower(100), 100, 1) }},
	} {
		b.Run(workload.name, func(b *testing.B) {
			rng := rand.New(rand.NewPCG(1, 5))
			q := workload.make(rng)
			p, seed := q.problem(workload.layout), Point{X: normals(rng, q.n)}
			gradient := Gradient{A: make([]float64, len(p.A.Values)), B: make([]float64, q.m), C: make([]float64, q.n)}
			b.ReportAllocs()
			for b.Loop() {
				r, err := Reduce(p, q.Point, nil)
				if err != nil {
					b.Fatal(err)
				}
				if _, err := r.VJP(gradient, seed, nil); err != nil {
					b.Fatal(err)
				}
				r.Close()
			}
		})
	}
}
