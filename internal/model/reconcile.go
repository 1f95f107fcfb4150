package model

import (
	"math"

	"gonum.org/v1/gonum/floats"

	"dopt/internal/host/memory"
	"dopt/internal/kkt"
	"dopt/internal/tolerance"
)

// Reconcile mends constraints that contradict each other only by the rounding of data that
// are coarser than float64, as two float32 vectors that should have the same sum do. No y solves
// such a problem, so a solver's y runs off along a ray, while its x stays all but feasible.
//
// If at is such a point, Reconcile moves b just far enough to make x feasible, in the caller's
// problem too, and reports that it has. No row moves by more than its own rounding.
func (f Frame) Reconcile(at Point, env kkt.Env) bool {
	if f.Precision == 0 || math.Abs(floats.Dot(f.B, at.Y)) > tolerance.RayMargin*f.Precision*magnitudeDot(f.B, at.Y) {
		return false
	}
	var arena memory.Arena
	defer arena.Release()
	slack, shift := arena.Get(f.M), arena.Get(f.M)
	f.SlackChange(slack, at.X, f.B, env)
	copy(shift, slack)
	f.splitRay(shift, env)
	near := &Iterate{Point: Point{X: at.X, Y: at.Y, S: floats.AddTo(slack, slack, shift)}}
	near.Residual = Residual{Dual: arena.Zeros(f.N), Primal: shift}
	if f.JudgeRows(near, &near.Residual, f.SolvedRow(), env) > 0 {
		return false
	}
	floats.Add(f.B, shift)
	if f.Restated != nil {
		f.Restated.PrimalBack(shift)
		floats.Add(f.Stated().B, shift)
	}
	return true
}
