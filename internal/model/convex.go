package model

import (
	"errors"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"dopt/internal/fault"
	"dopt/internal/geometry"
	"dopt/internal/host/memory"
	"dopt/internal/kkt"
	"dopt/internal/tolerance"
)

// CheckConvex returns kkt.ErrIndefinite if the objective curves down along some direction
// that the equalities allow, by more than the rounding of its entries explains. A stationary
// point need then be no minimum.
func (p *Problem) CheckConvex(env kkt.Env) error {
	if p.P == nil || p.P.Coupled == nil || p.Nonlinear() {
		return nil
	}
	return p.checkCurvature(env)
}

// checkDiagonal refuses a P whose diagonal shows that it is indefinite, unless the equalities keep
// x from where it is so. A nonlinear program's Hessian need only be positive along its active constraints.
func (p *Problem) checkDiagonal(env kkt.Env) error {
	if p.P == nil || p.Nonlinear() {
		return nil
	}
	least := slices.Min(p.P.Diagonal)
	if least >= -tolerance.NegativeCurvature*Largest(p.P.Diagonal) {
		return nil
	}
	if slices.Contains(p.Equality, true) {
		if err := p.checkCurvature(env); !errors.Is(err, kkt.ErrIndefinite) {
			return err
		}
	}
	j := slices.Index(p.P.Diagonal, least)
	return fault.Input("P[%d, %d] is %g, so the problem is not convex; P must be positive semidefinite, at least along the directions that the equalities allow", fault.Position(j), fault.Position(j), least)
}

func (p *Problem) checkCurvature(env kkt.Env) error {
	var arena memory.Arena
	defer arena.Release()
	// With a unit diagonal, the test does not depend on the variables' units.
	col, largest := arena.Get(p.N), 0.0
	for j, curvature := range p.P.Diagonal {
		largest = max(largest, math.Abs(curvature)*p.ColUnit[j]*p.ColUnit[j])
	}
	for j, curvature := range p.P.Diagonal {
		col[j] = p.ColUnit[j] / math.Sqrt(max(largest, tolerance.VanishingDual))
		if curvature > 0 {
			col[j] = 1 / math.Sqrt(curvature)
		}
	}
	if p.dominantDiagonal(col, arena.Zeros(p.N)) {
		return nil
	}
	split, row, squares := geometry.NewSplit(env.Backend, p.M), arena.Get(p.M), arena.Get(p.N)
	defer split.Release()
	for j, c := range col {
		squares[j] = c * c
	}
	p.A.RowSquares(row, squares, p.A.All, env.Workers)
	for i, square := range row {
		row[i] = 1
		if square > 0 && p.Equality[i] {
			row[i] = 1 / math.Sqrt(square)
			split.Axis(geometry.Pinned, i)
		}
	}
	raised := *p.P
	raised.Diagonal = floats.ScaleTo(arena.Get(p.N), 1+tolerance.RoundedCurvature, p.P.Diagonal)
	env.Method = kkt.Auto
	system, err := kkt.Factor(kkt.Model{A: p.A, P: &raised, Split: split, Scale: kkt.Scale{Col: col, Row: row, Cost: 1}, Rigid: p.Rigid}, env)
	if err == nil {
		system.Release()
	}
	return err
}

// dominantDiagonal reports whether Gershgorin's discs show P to be semidefinite, once
// it is scaled by col. sums is zeroed scratch.
func (p *Problem) dominantDiagonal(col, sums []float64) bool {
	p.P.AddMagnitudes(sums, col)
	for j, sum := range sums {
		if sum > 2*p.P.Diagonal[j]*col[j]*(1+tolerance.Exact) {
			return false
		}
	}
	return true
}
