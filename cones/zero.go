package cones

import "dopt/internal/geometry"

type zero int

// Zero returns the cone {0} of so many rows: equality constraints.
func Zero(dim int) Cone { return zero(dim) }

func (k zero) Dim() int           { return int(k) }
func (zero) String() string       { return "zero" }
func (k zero) Check() error       { return checkDim(int(k), 0) }
func (zero) Interior(e []float64) { clear(e) }

// Rowwise marks a product of one-row cones, each of which may be scaled alone.
func (zero) Rowwise() (equality bool) { return true }

func (zero) Project(s, y, v []float64, g *geometry.Split) {
	for i, vi := range v {
		s[i], y[i] = 0, -vi
		g.Axis(geometry.Pinned, i)
	}
}
