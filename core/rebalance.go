package core

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"dopt/internal/host/memory"
)

// The scale comes from the largest entries of x and of the objective's gradient. This
// file handles the points where those say little about the cones: a far offset in x,
// a heavy penalty in c, or a tiny x that was taken for noise.

// lopsided is the scaled size below which s or y is out of step with its unit.
const lopsided = 1e-3

// sides returns the largest scaled entries of s and of y in rows that share a scale.
func (f frame) sides(at Point, group [2]int) (s, y float64) {
	lo, hi := group[0], group[1]
	if lo == hi {
		return 0, 0
	}
	return largest(at.S[lo:hi]) * f.Row[lo], largest(at.Y[lo:hi]) * f.Cost / f.Row[lo]
}

// rebalance solves again from a point, with the unit of s, and then that of y, cut down
// to its size in the cone where it is least. Kinks lie as close to v as that side is
// small, and Newton's method stalls among them. Inequalities have no such size, and a
// side below the residual is noise, so the residual stands in for both.
func (n *newton) rebalance(from Point) error {
	if !slices.Contains(n.rigid, false) {
		return nil
	}
	s, y := 1.0, 1.0
	if len(n.groups) == 0 {
		s, y = 0, 0
	}
	for _, group := range n.groups {
		inS, inY := n.sides(from, group)
		s, y = min(s, inS), min(y, inY)
	}
	stalled := n.at.worst
	for _, cut := range []units{{max(s, stalled), 1}, {1, max(y, stalled)}} {
		if n.at.worst > solvedLevel && min(cut.primal, cut.dual) < lopsided {
			if err := n.solveIn(units{cut.primal * n.units.primal, cut.dual * n.units.dual}, from); err != nil {
				return err
			}
		}
	}
	return nil
}

// solveIn solves from a point in other units, and moves to the result if that is better.
func (n *newton) solveIn(u units, from Point) error {
	v := memory.Get(n.m)
	defer memory.Put(v)
	other := &newton{frame: frame{n.data, n.scaleFor(u)}, env: n.env, budget: 40}
	// Where b is large its rows' residuals would otherwise stay as small as they were.
	floats.ScaleTo(other.primalWeight, n.units.primal/u.primal, n.primalWeight)
	other.pack(v, from.S, from.Y)
	other.at = other.evaluate(from.X, v, 0, n.env)
	defer other.release()
	if err := other.solve(); err != nil {
		return err
	}
	n.pack(v, other.at.S, other.at.Y)
	n.steps, n.budget = n.steps+other.steps, max(n.budget, 2)
	return n.tryFrom(n.evaluate(other.at.X, v, 0, n.env))
}

// roughBesideCones reports whether a residual that is small beside the units is large
// beside what sets the geometry: the s or the y of every curved cone, or all of b. If
// polish has stalled, one such cone is enough, as it is the likely cause.
func (r *Reduction) roughBesideCones(polished bool) bool {
	residual := r.quality.kkt()
	if residual <= solvedLevel {
		return false
	}
	var s, y, b float64
	for _, group := range r.groups {
		if inS, inY := r.sides(r.at.Point, group); inS > 0 && inY > 0 {
			s, y = max(s, inS), max(y, inY)
			if polished && min(inS, inY) < min(lopsided, 1e5*residual) {
				return true
			}
		}
	}
	if side := min(s, y); side > 0 && side < lopsided && residual > 1e-4*side {
		return true
	}
	if r.units.primal != 1 || largest(r.point.X) > lopsided {
		return false
	}
	for i, value := range r.b {
		b = max(b, math.Abs(value)*r.Row[i])
	}
	return b > 1e-12 && residual > 1e-2*b
}
