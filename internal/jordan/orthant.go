// Package jordan has the Nesterov–Todd scaling of the symmetric cones, and the Jordan
// algebra that an interior-point step needs in the scaled space. Each type is a
// conic.Scaling.
package jordan

import (
	"math"

	"dopt/internal/geometry"
	"dopt/internal/host/memory"
)

// Orthant is the scaling of nonnegative rows: W = diag(√(y/s)).
type Orthant struct{ point, root []float64 }

// NewOrthant returns the scaling for so many rows.
func NewOrthant(dim int, arena *memory.Arena) *Orthant { return &Orthant{root: arena.Get(dim)} }

// Degree implements conic.Scaling.
func (k *Orthant) Degree() float64 { return float64(len(k.root)) }

// Unit implements conic.Scaling.
func (*Orthant) Unit(e []float64) {
	for i := range e {
		e[i] = 1
	}
}

// Scale implements conic.Scaling.
func (k *Orthant) Scale(s, y, point []float64, g *geometry.Split) bool {
	k.point = point
	for i, si := range s {
		if !(si > 0 && y[i] > 0) {
			return false
		}
		ratio := si / y[i]
		k.root[i] = math.Sqrt(ratio)
		point[i] = k.root[i] * y[i]
		g.Curved(ratio, i)
	}
	return true
}

// Aim implements conic.Scaling.
func (k *Orthant) Aim(aim []float64, mu, weight float64, ds, dy []float64) {
	for i, p := range k.point {
		aim[i] = (mu - weight*ds[i]*dy[i]) / p
	}
}

// MaxStep implements conic.Scaling.
func (k *Orthant) MaxStep(ds, dy []float64, limit float64) float64 {
	for i, p := range k.point {
		if p+limit*ds[i] < 0 {
			limit = -p / ds[i]
		}
		if p+limit*dy[i] < 0 {
			limit = -p / dy[i]
		}
	}
	return limit
}

// Unscale implements conic.Scaling.
func (k *Orthant) Unscale(dst, ds []float64) {
	for i, root := range k.root {
		dst[i] = root * ds[i]
	}
}
