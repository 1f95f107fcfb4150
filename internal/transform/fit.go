package transform

import (
	"math"

	"gonum.org/v1/gonum/floats"

	"dopt/internal/host/memory"
	"dopt/internal/kkt"
	"dopt/internal/model"
	"dopt/internal/sizes"
	"dopt/internal/tolerance"
)

// Fit is a scaling that suits a point. It makes every variable as large as its
// conjugate, x as its row of stationarity and y as s, and each cone round. The largest
// part of the problem then has entries near 1, and a smaller part has smaller ones.
type Fit struct {
	*Scaling
	// Misfit is the largest ratio between a size in the old frame and the point's own.
	Misfit float64
	// primal and dual are the sizes of the scaled equations.
	primal, dual []float64
}

// NewFit returns the fit to a solution's point.
func NewFit(s *model.Solution, env kkt.Env) Fit {
	var arena memory.Arena
	defer arena.Release()
	f, at := s.Frame, sharpest(s, &arena)
	residual := f.ResidualAt(at, &arena, env)
	t := sizes.Balance(f, at, &residual, tiesOf(f.Cones, f.Offsets, 0), &arena)
	unit := math.Sqrt(t.Objective)
	col, row := make([]float64, f.N), make([]float64, f.M)
	for j := range col {
		col[j] = unit * math.Sqrt(t.X[j]) / math.Sqrt(t.Dual[j])
	}
	for i := range row {
		row[i] = math.Sqrt(t.Y[i]) / math.Sqrt(t.Primal[i]) / unit
	}
	for _, group := range f.Groups {
		floats.ScaleTo(row[group[0]:group[1]], 1/unit, t.Factors[group[0]:group[1]])
	}
	fit := Fit{Scaling: NewScaling(f.Problem, col, row, 1/t.Objective), primal: make([]float64, f.M), dual: make([]float64, f.N)}
	compare := func(a, b float64) { fit.Misfit = max(fit.Misfit, a/b, b/a) }
	for j, size := range t.Dual {
		fit.dual[j] = size * fit.Cost * col[j]
		compare(t.X[j], 1/(f.DualWeight[j]*f.Cost))
		compare(size, 1/f.DualWeight[j])
	}
	for i, size := range t.Primal {
		fit.primal[i] = size * row[i]
		if !f.Inequality[i] || at.Y[i] != 0 {
			compare(size, 1/f.PrimalWeight[i])
		}
	}
	return fit
}

// sharpest returns the iterate's point. Projecting removes a solver's noise, but in a poor frame
// it also spoils the small entries of a cone. So a cone whose s and y were complementary already keeps them.
func sharpest(s *model.Solution, arena *memory.Arena) model.Point {
	at := model.Point{X: s.At.X, Y: arena.Clone(s.At.Y), S: arena.Clone(s.At.S)}
	for _, group := range s.Groups {
		lo, hi := group[0], group[1]
		slack, y, gross := s.Point.S[lo:hi], s.Point.Y[lo:hi], 0.0
		for i := range y {
			gross += math.Abs(slack[i] * y[i])
		}
		if math.Abs(floats.Dot(slack, y)) <= tolerance.Solved*gross {
			copy(at.S[lo:hi], slack)
			copy(at.Y[lo:hi], y)
		}
	}
	return at
}

// FrameOf returns the frame of the problem that the fit gives, in which Newton's method
// weighs each equation by its own size.
func (fit Fit) FrameOf(p *model.Problem) model.Frame {
	unit := ones(max(p.M, p.N))
	return model.Frame{
		Problem: p, Scale: kkt.Scale{Col: unit[:p.N], Row: unit[:p.M], Cost: 1}, Units: model.Units{Primal: 1, Dual: 1}, Fitted: true,
		PrimalWeight: over(unit[:p.M], fit.primal, 1), DualWeight: over(unit[:p.N], fit.dual, 1),
	}
}

// Uneven reports whether some cone is far from round in a solution's frame, or far from its unit.
func Uneven(s *model.Solution) bool { return hasUnevenCone(s, true) }

// Misshapen is Uneven by shape alone, for a fitted frame, where a small part of the problem has small cones.
func Misshapen(s *model.Solution) bool { return hasUnevenCone(s, false) }

// In a round cone, the leading rows have like sizes. If its s and y are both nonzero, they overlap on one of those.
func hasUnevenCone(s *model.Solution, bySize bool) bool {
	if len(s.Groups) == 0 {
		return false
	}
	smallest := smallestDatum(s.Frame)
	for _, group := range s.Groups {
		var inS, inY, most, overlap float64
		least, lo, hi := math.Inf(1), group[0], group[1]
		for i := lo; i < hi; i++ {
			slack, y := math.Abs(s.Point.S[i])*s.Row[i], math.Abs(s.Point.Y[i])*s.Cost/s.Row[i]
			inS, inY = max(inS, slack), max(inY, y)
			if s.Leading[i] {
				least, most = min(least, max(slack, y)), max(most, slack, y)
				overlap = max(overlap, slack*y)
			}
		}
		if max(inS, inY) < tolerance.Solved*smallest {
			continue // it is noise around the apex
		}
		curved := model.Largest(s.At.S[lo:hi]) > 0 && model.Largest(s.At.Y[lo:hi]) > 0
		if (curved || bySize) && least < most/tolerance.UnevenCone {
			return true
		}
		if curved && (overlap < inS*inY/tolerance.Outlier || bySize && (min(inS, inY) < 1/tolerance.UnevenCone || most > tolerance.UnevenCone)) {
			return true
		}
	}
	return false
}

// smallestDatum returns the least entry of b or c in a frame's units, or 1 if that is less.
func smallestDatum(f model.Frame) float64 {
	least := 1.0
	for i, b := range f.B {
		if f.RowHasData(i) {
			least = min(least, math.Abs(b)*f.Row[i])
		}
	}
	for j, c := range f.C {
		if f.ColumnHasData(j) {
			least = min(least, math.Abs(c)*f.Cost*f.Col[j])
		}
	}
	return least
}
