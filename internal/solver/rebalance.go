package solver

import (
	"slices"

	"gonum.org/v1/gonum/floats"

	"dopt/internal/host/memory"
	"dopt/internal/model"
	"dopt/internal/tolerance"
)

// The scale comes from the largest entries of x and of the objective's gradient. This
// file handles the points where those say little about the cones: a far offset in x,
// a heavy penalty in c, or a tiny x that was taken for noise.

// rebalance solves again from a point, with the unit of s, and then that of y, cut down
// to its size in the cone where it is least. Kinks lie as close to v as that side is
// small, and Newton's method stalls among them. Inequalities have no such size, and a
// side below the residual is noise, so the residual stands in for both.
func (n *newton) rebalance(from model.Point) error {
	if !slices.Contains(n.Rigid, false) {
		return nil
	}
	s, y := 1.0, 1.0
	if len(n.Groups) == 0 {
		s, y = 0, 0
	}
	for _, group := range n.Groups {
		inS, inY := n.Sides(from, group)
		s, y = min(s, inS), min(y, inY)
	}
	stalled := n.at.Worst
	for _, cut := range []model.Units{{Primal: max(s, stalled), Dual: 1}, {Primal: 1, Dual: max(y, stalled)}} {
		if n.at.Worst > tolerance.Solved && min(cut.Primal, cut.Dual) < tolerance.Lopsided {
			if err := n.solveIn(model.Units{Primal: cut.Primal * n.Units.Primal, Dual: cut.Dual * n.Units.Dual}, from); err != nil {
				return err
			}
		}
	}
	return nil
}

// solveIn solves from a point in other units, and moves to the result if that is better.
func (n *newton) solveIn(u model.Units, from model.Point) error {
	v := memory.Get(n.M)
	defer memory.Put(v)
	other := startNewton(n.FrameFor(u), nil, n.env)
	// Where b is large its rows' residuals would otherwise stay as small as they were.
	floats.ScaleTo(other.PrimalWeight, n.Units.Primal/u.Primal, n.PrimalWeight)
	other.Pack(v, from.S, from.Y)
	other.at = other.Evaluate(from.X, v, 0, n.env)
	defer other.release()
	if err := other.converge(); err != nil {
		return err
	}
	n.Pack(v, other.at.S, other.at.Y)
	n.steps, n.budget = n.steps+other.steps, max(n.budget, 2)
	return n.tryFrom(n.Evaluate(other.at.X, v, 0, n.env))
}
