package cones

import (
	"math"

	"gonum.org/v1/gonum/floats"

	"dopt/internal/geometry"
)

type secondOrder int

// SecondOrder returns the cone {(t, u): t ≥ ‖u‖} of so many rows in all.
func SecondOrder(dim int) Cone { return secondOrder(dim) }

func (k secondOrder) Dim() int     { return int(k) }
func (secondOrder) String() string { return "second-order" }
func (k secondOrder) Check() error { return checkDim(int(k), 0) }

func (secondOrder) Interior(e []float64) {
	clear(e)
	if len(e) > 0 {
		e[0] = 1
	}
}

// Project works in the spectral form: v has the eigenvalues t ∓ ‖u‖ along
// (1, ∓û), and the directions normal to û join the two.
func (secondOrder) Project(s, y, v []float64, g *geometry.Split) {
	if len(v) < 2 {
		nonnegative(len(v)).Project(s, y, v, g)
		return
	}
	t, norm := v[0], floats.Norm(v[1:], 2)
	sLow, yLow := clip(t-norm, 0.5, g)
	sHigh, yHigh := clip(t+norm, 0.5, g)
	unit := g.Keep(len(v) - 1)
	clear(unit)
	unit[0] = 1
	if norm > 0 {
		for i, u := range v[1:] {
			unit[i] = u / norm
		}
	}
	// y is scratch for the two eigenvectors until it is set below.
	eigenvector := func(sign float64) []float64 {
		y[0] = 1 / math.Sqrt2
		floats.ScaleTo(y[1:], sign/math.Sqrt2, unit)
		return y
	}
	g.Kink(math.Abs(t-norm)/math.Sqrt2, 0, eigenvector(-1))
	g.Kink(math.Abs(t+norm)/math.Sqrt2, 0, eigenvector(1))
	g.Corner(math.Hypot(t, norm), 0, len(v))

	switch {
	case yLow == 0:
		copy(s, v)
		clear(y)
	case sHigh == 0:
		clear(s)
		floats.ScaleTo(y, -1, v)
		for i := range v {
			g.Axis(geometry.Pinned, i)
		}
	default:
		g.Direction(weight(sLow, yLow), eigenvector(-1))
		g.Direction(weight(sHigh, yHigh), eigenvector(1))
		if w := weight(sLow+sHigh, yLow+yHigh); len(unit) > 1 && w > 0 {
			for i := range unit {
				g.Axis(w, 1+i)
			}
			g.Deflate(unit)
		}
		s[0], y[0] = (sLow+sHigh)/2, (yLow+yHigh)/2
		floats.ScaleTo(s[1:], (sHigh-sLow)/2, unit)
		floats.ScaleTo(y[1:], (yHigh-yLow)/2, unit)
	}
}
