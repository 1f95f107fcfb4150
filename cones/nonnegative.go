package cones

import (
	"math"

	"dopt/internal/barrier"
	"dopt/internal/geometry"
)

type nonnegative int

// Nonnegative returns the orthant of so many rows: inequality constraints.
func Nonnegative(dim int) Cone { return nonnegative(dim) }

func (k nonnegative) Dim() int     { return int(k) }
func (nonnegative) String() string { return "nonnegative" }
func (k nonnegative) Check() error { return checkDim(int(k), 0) }

// Rowwise marks a product of one-row cones, each of which may be scaled alone.
func (nonnegative) Rowwise() (equality bool) { return false }

func (nonnegative) Interior(e []float64) {
	for i := range e {
		e[i] = 1
	}
}

func (nonnegative) Project(s, y, v []float64, g *geometry.Split) {
	if g.Smoothing > 0 {
		smoothOrthant(s, y, v, g)
		return
	}
	for i, vi := range v {
		s[i], y[i] = clip(vi, 1, g)
		g.Axis(weight(s[i], y[i]), i)
		g.Corner(math.Abs(vi), i, 1)
	}
}

// clip splits an eigenvalue e as s − y, with s, y ≥ 0 and sy = μ. The barrier has
// so large a share of −log s.
func clip(e, share float64, g *geometry.Split) (s, y float64) {
	switch {
	case g.Smoothing > 0:
		s, y = barrier.Split(e, g.Smoothing)
		g.Barrier -= share * math.Log(s)
		return s, y
	case e < 0:
		return 0, -e
	}
	return math.Abs(e), 0
}

// weight returns w = y/s, the weight of the direction that joins eigenvalues
// whose clipped parts add up to s and y. An exact tie counts as free.
func weight(s, y float64) float64 {
	if y == 0 {
		return 0
	}
	return y / s
}
