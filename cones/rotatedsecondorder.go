package cones

import (
	"math"

	"gonum.org/v1/gonum/floats"

	"dopt/internal/geometry"
)

type rotatedSecondOrder int

// RotatedSecondOrder returns the cone {(t, r, u): 2tr ≥ ‖u‖², t, r ≥ 0} of so
// many rows in all.
func RotatedSecondOrder(dim int) Cone { return rotatedSecondOrder(dim) }

func (k rotatedSecondOrder) Dim() int     { return int(k) }
func (rotatedSecondOrder) String() string { return "rotated second-order" }
func (k rotatedSecondOrder) Check() error { return checkDim(int(k), 2) }

func (rotatedSecondOrder) Interior(e []float64) {
	clear(e)
	e[0], e[1] = 1/math.Sqrt2, 1/math.Sqrt2
}

// Project is that of the second-order cone at ((t + r)/√2, (t − r)/√2, u), but
// never recovers t or r from their sum and difference: one is often far smaller.
func (rotatedSecondOrder) Project(s, y, v []float64, g *geometry.Split) {
	n := len(v)
	work := g.Scratch(2 * n)
	low, high, unit := work[:n], work[n:], g.Keep(n-1)
	eLow, eHigh := rotatedSpectrum(low, high, unit, v)
	g.Kink(math.Abs(eLow)/math.Sqrt2, 0, low)
	g.Kink(math.Abs(eHigh)/math.Sqrt2, 0, high)
	g.Corner(math.Hypot(eLow, eHigh)/math.Sqrt2, 0, n)

	sLow, yLow := clip(eLow, 0.5, g)
	sHigh, yHigh := clip(eHigh, 0.5, g)
	switch {
	case yLow == 0:
		copy(s, v)
		clear(y)
		return
	case sHigh == 0:
		zero(n).Project(s, y, v, g)
		return
	}
	g.Direction(weight(sLow, yLow), low)
	g.Direction(weight(sHigh, yHigh), high)
	if w := weight(sLow+sHigh, yLow+yHigh); n > 2 && w > 0 {
		g.Direction(w, []float64{1 / math.Sqrt2, -1 / math.Sqrt2})
		for i := 2; i < n; i++ {
			g.Axis(w, i)
		}
		g.Deflate(unit)
	}
	for i := range v {
		s[i] = (sLow*low[i] + sHigh*high[i]) / math.Sqrt2
		y[i] = (yLow*low[i] + yHigh*high[i]) / math.Sqrt2
	}
}

// rotatedSpectrum writes v as (eLow·low + eHigh·high)/√2 with orthonormal
// vectors, and sets unit to the direction of ((t − r)/√2, u).
func rotatedSpectrum(low, high, unit, v []float64) (eLow, eHigh float64) {
	t, r, tail := v[0], v[1], floats.Norm(v[2:], 2)
	mean, gap := (t+r)/math.Sqrt2, (t-r)/math.Sqrt2
	radius := math.Hypot(gap, tail)
	eLow, eHigh = mean-radius, mean+radius
	// The eigenvalues' product is 2tr − ‖u‖², which gives the smaller one in full.
	if mean > 0 {
		eLow = min(2*t*(r/eHigh)-tail*(tail/eHigh), eHigh)
	} else if mean < 0 {
		eHigh = max(2*t*(r/eLow)-tail*(tail/eLow), eLow)
	}
	if radius == 0 {
		gap, radius = 1, 1
	}
	unit[0] = gap / radius
	for i := 2; i < len(v); i++ {
		unit[i-1] = v[i] / radius
		low[i], high[i] = -unit[i-1]/math.Sqrt2, unit[i-1]/math.Sqrt2
	}
	// These are (1 ± |unit₀|)/2.
	large, sine := (1+math.Abs(unit[0]))/2, tail/radius
	small := sine * sine / (4 * large)
	if gap < 0 {
		large, small = small, large
	}
	low[0], low[1], high[0], high[1] = small, large, large, small
	return eLow, eHigh
}
