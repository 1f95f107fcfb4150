package cones

import (
	"math"

	"dopt/internal/geometry"
	"dopt/internal/tolerance"
)

// normalize sets dst = v/scale, with its largest entry in [1, 2) unless v is
// zero. The scale is a power of two, so nothing is rounded.
func normalize(dst, v []float64) (scale float64) {
	largest := 0x1p-1000
	for _, vi := range v {
		if size := math.Abs(vi); size > largest {
			largest = size
		}
	}
	const exponentBits = 0x7ff << 52
	scale = math.Float64frombits(math.Float64bits(largest) & exponentBits)
	inverse := 1 / scale
	for i, vi := range v {
		dst[i] = vi * inverse
		if math.Abs(dst[i]) < tolerance.NegligibleEntry {
			dst[i] = 0
		}
	}
	return scale
}

// marker records the kinks of a cone that works on v/scale. It starts with the
// apex, which every move crosses, and so can leave out whatever is further away.
type marker struct {
	g           *geometry.Split
	scale, apex float64
}

// newMarker records the apex, for a cone of so many rows and ‖v/scale‖ = norm.
func newMarker(g *geometry.Split, rows int, scale, norm float64) marker {
	g.Corner(scale*norm, 0, rows)
	return marker{g, scale, norm}
}

// kink records a kink with a unit normal over the cone's first rows.
func (m marker) kink(margin float64, normal []float64) {
	if margin < m.apex {
		m.g.Kink(m.scale*margin, 0, normal)
	}
}

// corner records a kink that any move of the n rows from i on crosses.
func (m marker) corner(margin float64, i, n int) {
	if margin < m.apex {
		m.g.Corner(m.scale*margin, i, n)
	}
}

// The next two are floats.Norm and floats.ScaleTo for small cones: gonum's would
// move their arrays to the heap.

func euclidean(v []float64) float64 {
	sum := 0.0
	for _, vi := range v {
		sum += vi * vi
	}
	return math.Sqrt(sum)
}

func scaleTo(dst []float64, c float64, v []float64) []float64 {
	for i, vi := range v {
		dst[i] = c * vi
	}
	return dst
}

// length returns ‖(a, b)‖, for numbers whose squares are in range.
func length(a, b float64) float64 { return math.Sqrt(a*a + b*b) }
