package geometry

import (
	"gonum.org/v1/gonum/floats"

	"dopt/internal/host/memory"
)

// In sets dst = T·src.
func (g *Split) In(dst, src []float64) {
	for r := range g.D {
		sum := 0.0
		for p := g.Ptr[r]; p < g.Ptr[r+1]; p++ {
			sum += g.Val[p] * src[g.Idx[p]]
		}
		dst[r] = sum
	}
	Deflate(dst, g.Deflations)
	for _, b := range g.Blocks {
		b.Basis.In(dst[b.First:b.First+b.Active], src[b.Offset:b.Offset+b.Basis.Dim()], 0)
	}
}

// Out sets dst = Tᵀ·src.
func (g *Split) Out(dst, src []float64) {
	if len(g.Deflations) > 0 {
		deflated := memory.Get(len(src))
		defer memory.Put(deflated)
		copy(deflated, src)
		Deflate(deflated, g.Deflations)
		src = deflated
	}
	clear(dst)
	for r, value := range src {
		for p := g.Ptr[r]; p < g.Ptr[r+1]; p++ {
			dst[g.Idx[p]] += g.Val[p] * value
		}
	}
	for _, b := range g.Blocks {
		b.Basis.Out(dst[b.Offset:b.Offset+b.Basis.Dim()], src[b.First:b.First+b.Active], 0)
	}
}

// Deflate takes each deflation's F out of u.
func Deflate(u []float64, deflations []Deflation) {
	for _, d := range deflations {
		part := u[d.First : d.First+len(d.F)]
		floats.AddScaled(part, -floats.Dot(d.F, part), d.F)
	}
}
