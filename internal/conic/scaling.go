package conic

import "dopt/internal/geometry"

// Scaling is the algebra of a basic cone at one iterate of the interior-point method. The
// package jordan has it for the symmetric cones, and barrier for the others.
//
// Scale finds a map W with W·s = W⁻ᵀ·y, the scaled point. Steps are then given in the scaled
// space, as W·ds and W⁻ᵀ·dy, where the linearised complementarity reads
//
//	ds + dy = aim − point.
type Scaling interface {
	// Degree returns the parameter of the barrier, so that sᵀy = Degree·μ on the central path.
	Degree() float64
	// Unit sets e to the point where s = y on the central path at μ = 1.
	Unit(e []float64)
	// Scale adds to g curved directions with W = D^(−½)·T, and sets the scaled point, which
	// has an entry for each of them. Their number and their pattern never change. It reports
	// false if s or y is not inside its cone. The arguments must last until the next call.
	Scale(s, y, point []float64, g *geometry.Split) bool
	// Aim sets the aim for the central point at mu, less weight times the second-order term
	// of the step (ds, dy), which is Mehrotra's corrector.
	Aim(aim []float64, mu, weight float64, ds, dy []float64)
	// MaxStep returns how far, up to limit, the step stays inside the cone and its dual.
	MaxStep(ds, dy []float64, limit float64) float64
	// Unscale sets dst = W⁻¹·ds.
	Unscale(dst, ds []float64)
}
