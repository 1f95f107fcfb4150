package cones

import (
	"math"

	"dopt/internal/geometry"
)

// triple is a vector of a cone with three rows.
type triple [3]float64

func (a triple) dot(b triple) float64 { return a[0]*b[0] + a[1]*b[1] + a[2]*b[2] }

func (a triple) times(c float64) triple { return triple{c * a[0], c * a[1], c * a[2]} }

func (a triple) norm() float64 { return math.Sqrt(a.dot(a)) }

func (a triple) cross(b triple) triple {
	return triple{a[1]*b[2] - a[2]*b[1], a[2]*b[0] - a[0]*b[2], a[0]*b[1] - a[1]*b[0]}
}

// frame is a projection in three dimensions, with the weights of the
// orthonormal directions that diagonalise its derivative.
type frame struct {
	s, y    triple
	weights triple
	// If turned is not set, the directions are the axes.
	turned     bool
	directions [3]triple
}

// boundaryFrame is the frame where s and y lie on curved boundaries, along the
// unit vectors ray and normal. The third direction, across, has the weight w.
func boundaryFrame(s, y, ray, normal, across triple, w float64) frame {
	return frame{s, y, triple{geometry.Pinned, w, 0}, true, [3]triple{normal, across, ray}}
}

// axisFrame is the frame of a projection that keeps the entries of v with the
// weight 0 and clears the others.
func axisFrame(v, weights triple) frame {
	f := frame{weights: weights}
	for i, w := range weights {
		if w == 0 {
			f.s[i] = v[i]
		} else {
			f.y[i] = -v[i]
		}
	}
	return f
}

// solid projects onto a cone with three rows, or onto its dual. By Moreau's
// decomposition the dual's s and y at v are the cone's y and s at −v, and each
// direction has the reciprocal weight.
type solid struct{ dual bool }

func (solid) Dim() int { return 3 }

// enter returns the point that the cone itself has to project, of a size near 1.
func (k solid) enter(v []float64, g *geometry.Split) (triple, marker) {
	var u triple
	scale := normalize(u[:], v)
	if k.dual {
		u = u.times(-1)
	}
	return u, newMarker(g, 3, scale, u.norm())
}

// leave writes out the frame found at the point that enter gave.
func (k solid) leave(s, y []float64, f *frame, m marker) {
	if k.dual {
		s, y = y, s
	}
	for i, w := range f.weights {
		s[i], y[i] = m.scale*f.s[i], m.scale*f.y[i]
		// The origin is a tie, which counts as free for the dual too.
		if k.dual && m.apex > 0 {
			w = 1 / w
		}
		if f.turned {
			m.g.Direction(w, f.directions[i][:])
		} else {
			m.g.Axis(w, i)
		}
	}
}
