package jordan

import (
	"math"

	"gonum.org/v1/gonum/floats"

	"dopt/internal/geometry"
	"dopt/internal/host/memory"
	"dopt/internal/linalg/simd"
	"dopt/internal/tolerance"
)

// SecondOrder is the scaling of a second-order cone. W is diagonal in the directions
// (1, û)/√2, (1, −û)/√2 and those normal to û. The scaled space has a coordinate for each
// of the first two and then all of u, so that it holds a rotated cone with one more row.
type SecondOrder struct {
	unit            []float64 // û
	high, low, rest float64   // the eigenvalues of W⁻¹
	point           []float64
	determinant     float64 // of the point
}

// NewSecondOrder returns the scaling for a cone of so many rows, at least two.
func NewSecondOrder(dim int, arena *memory.Arena) *SecondOrder {
	return &SecondOrder{unit: arena.Get(dim - 1)}
}

// Degree implements conic.Scaling.
func (*SecondOrder) Degree() float64 { return 1 }

// Unit implements conic.Scaling.
func (*SecondOrder) Unit(e []float64) {
	clear(e)
	e[0] = 1
}

// rootDeterminant returns √(t² − ‖u‖²), which is not positive outside the cone's interior.
func rootDeterminant(x []float64) float64 {
	norm := math.Sqrt(simd.Dot(x[1:], x[1:]))
	if !(x[0] > norm) {
		return 0
	}
	return math.Sqrt((x[0] - norm) * (x[0] + norm))
}

// Scale implements conic.Scaling.
func (k *SecondOrder) Scale(s, y, point []float64, g *geometry.Split) bool {
	a, b := rootDeterminant(s), rootDeterminant(y)
	if !(a > 0 && b > 0) {
		return false
	}
	// The scaling point is √(a/b)·w, where w has determinant 1 and lies along s/a + Jy/b.
	length := math.Sqrt(2 + 2*max(1, simd.Dot(s, y)/(a*b)))
	simd.Combine(k.unit, 1/(a*length), s[1:], -1/(b*length), y[1:])
	norm := math.Sqrt(simd.Dot(k.unit, k.unit))
	if norm > tolerance.NegligibleEntry {
		floats.Scale(1/norm, k.unit)
	} else {
		clear(k.unit)
		k.unit[0] = 1
	}
	stretch := math.Sqrt(1+norm*norm) + norm
	k.rest = math.Sqrt(a / b)
	k.high, k.low = k.rest*stretch, k.rest/stretch
	k.point, k.determinant = point, a*b

	// Each of the first two coordinates comes from the side where it does not cancel.
	along := simd.Dot(k.unit, s[1:])
	point[0] = (s[0] + along) / (math.Sqrt2 * k.high)
	point[1] = (y[0] - simd.Dot(k.unit, y[1:])) * k.low / math.Sqrt2
	simd.Combine(point[2:], 1/k.rest, s[1:], -along/k.rest, k.unit)

	k.addEigenvector(g, 1, k.high)
	k.addEigenvector(g, -1, k.low)
	for i := range k.unit {
		g.Curved(k.rest*k.rest, 1+i)
	}
	g.Deflate(k.unit)
	return true
}

func (k *SecondOrder) addEigenvector(g *geometry.Split, sign, root float64) {
	g.Entry(0, 1/math.Sqrt2)
	for i, u := range k.unit {
		g.Entry(1+i, u*(sign/math.Sqrt2))
	}
	g.End(1 / (root * root))
}

// rotate takes the first two scaled coordinates to those of a plain cone, and back.
func rotate(x []float64) (float64, float64) {
	return (x[0] + x[1]) * (1 / math.Sqrt2), (x[0] - x[1]) * (1 / math.Sqrt2)
}

// Aim implements conic.Scaling. It solves point∘aim = μe − weight·ds∘dy.
func (k *SecondOrder) Aim(aim []float64, mu, weight float64, ds, dy []float64) {
	s0, s1 := rotate(ds)
	y0, y1 := rotate(dy)
	p0, p1 := rotate(k.point)
	r0, r1 := mu-weight*simd.Dot(ds, dy), -weight*(s0*y1+y0*s1)
	simd.Combine(aim[2:], -weight*s0, dy[2:], -weight*y0, ds[2:])
	aim[0] = (p0*r0 - p1*r1 - simd.Dot(k.point[2:], aim[2:])) / k.determinant
	aim[1] = (r1 - aim[0]*p1) / p0
	simd.Combine(aim[2:], 1/p0, aim[2:], -aim[0]/p0, k.point[2:])
	aim[0], aim[1] = rotate(aim)
}

// MaxStep implements conic.Scaling.
func (k *SecondOrder) MaxStep(ds, dy []float64, limit float64) float64 {
	return 1 / max(1/limit, k.approach(ds), k.approach(dy))
}

// approach returns minus the least eigenvalue of d relative to the point. The two
// eigenvalues are the roots of det(d − e·point).
func (k *SecondOrder) approach(d []float64) float64 {
	p := k.point
	mean := (p[0]*d[1] + p[1]*d[0] - simd.Dot(p[2:], d[2:])) / k.determinant
	product := (2*d[0]*d[1] - simd.Dot(d[2:], d[2:])) / k.determinant
	return math.Sqrt(max(0, mean*mean-product)) - mean
}

// Unscale implements conic.Scaling.
func (k *SecondOrder) Unscale(dst, ds []float64) {
	high, low := k.high*ds[0]/math.Sqrt2, k.low*ds[1]/math.Sqrt2
	dst[0] = high + low
	simd.Combine(dst[1:], k.rest, ds[2:], high-low-k.rest*simd.Dot(k.unit, ds[2:]), k.unit)
}
