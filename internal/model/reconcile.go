package model

import (
	"cmp"
	"math"

	"gonum.org/v1/gonum/floats"

	"dopt/internal/geometry"
	"dopt/internal/host/memory"
	"dopt/internal/kkt"
	"dopt/internal/linalg/matrix"
	"dopt/internal/tolerance"
)

// DataRounding returns the relative residual that the rounding of the data can explain.
func (p *Problem) DataRounding() float64 { return tolerance.DataRoundings * p.Precision.Constraints() }

// GainsByRounding reports whether bᵀy is no more than the rounding of b, so that the ray y
// proves nothing.
func (p *Problem) GainsByRounding(y []float64) bool {
	return math.Abs(floats.Dot(p.B, y)) <= tolerance.RayMargin*p.Precision.Constraints()*magnitudeDot(p.B, y)
}

// Reconcile mends constraints that contradict each other only by the rounding of data that
// are coarser than float64, as two float32 vectors that should have the same sum do. No y solves
// such a problem, so a solver's y runs off along a ray, while its x stays all but feasible.
//
// If at is such a point, Reconcile moves b just far enough to make a nearby x feasible, in the
// caller's problem too, and reports that it has. No row moves by more than its own rounding.
func (f Frame) Reconcile(at Point, env kkt.Env) bool {
	if f.Precision.Constraints() == 0 {
		return false
	}
	var arena memory.Arena
	defer arena.Release()
	x, slack, shift := arena.Clone(at.X), arena.Get(f.M), arena.Get(f.M)
	near := &Iterate{Point: Point{X: x, Y: at.Y, S: slack}, Residual: Residual{Dual: arena.Zeros(f.N), Primal: shift}}
	for pass := 0; ; pass++ {
		f.SlackChange(slack, x, f.B, env)
		copy(shift, slack)
		f.splitRay(shift, env)
		for i, inequality := range f.Inequality {
			// An active row stays so, since a slack below its rounding says nothing.
			if inequality && at.S[i] == 0 && at.Y[i] > 0 {
				shift[i] = -slack[i]
			}
		}
		floats.Add(slack, shift)
		if f.JudgeRows(near, &near.Residual, f.DataRounding(), env) == 0 {
			break
		}
		if pass == tolerance.SpreadingPasses || f.spread(x, shift, env) != nil {
			return false
		}
	}
	floats.Add(f.B, shift)
	if f.Restated != nil {
		f.Restated.PrimalBack(shift)
		floats.Add(f.Stated().B, shift)
	}
	return true
}

// spread moves x so that the rows which it violates share that violation in proportion to their
// sizes. Each entry moves in proportion to its own size, as in affine scaling.
func (f Frame) spread(x, violation []float64, env kkt.Env) error {
	var arena memory.Arena
	defer arena.Release()
	col, row, metric := arena.Get(f.N), magnitudes(arena.Get(f.M), f.B), arena.Get(f.N)
	for j, value := range x {
		col[j] = max(math.Abs(value), tolerance.Exact*f.Col[j])
		metric[j] = 1 / (col[j] * col[j])
	}
	f.A.AddMagnitudes(row, nil, col, nil)
	split := geometry.NewSplit(env.Backend, f.M)
	defer split.Release()
	for i, size := range row {
		row[i] = 1 / cmp.Or(size, 1)
		if f.Equality[i] || violation[i] != 0 {
			split.Axis(tolerance.SpreadingWeight, i)
		}
	}
	env.Method = kkt.Auto
	system, err := Factor(kkt.Model{A: f.A, P: &matrix.Symmetric{Diagonal: metric}, Split: split, Scale: kkt.Scale{Col: col, Row: row, Cost: 1}, Rigid: f.Rigid}, env)
	if err != nil {
		return err
	}
	defer system.Release()
	back := arena.Get(f.N)
	_, err = system.Solve(back, arena.Get(f.M), arena.Zeros(f.N), violation, env)
	floats.Sub(x, back)
	return err
}
