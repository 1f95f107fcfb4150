package model

import (
	"cmp"
	"math"

	"gonum.org/v1/gonum/floats"

	"dopt/internal/host/memory"
	"dopt/internal/kkt"
	"dopt/internal/tolerance"
)

// Frame is a problem with a scale that puts x, s and y in units where the solution's
// entries are near 1, so that s and y can be compared. Multiplying a cone's rows or the
// objective by any positive number leaves the scaled problem as it was.
type Frame struct {
	*Problem
	kkt.Scale
	// PrimalWeight weighs each row's residual: Row, or less where b is large.
	// DualWeight does so for stationarity.
	PrimalWeight, DualWeight []float64
	// Fitted says that the weights are each equation's own, so that they may be far above the scale.
	Fitted bool
	Units  Units
}

// Equilibrate finds factors that give the rows of A unit length and its columns
// like lengths. The rows of one cone share a factor.
func (p *Problem) Equilibrate(env kkt.Env) {
	col, row := p.Arena.Get(p.N), p.Arena.Clone(p.A.Squares)
	weight, squares := memory.Get(p.M), memory.Get(p.N)
	defer memory.Put(weight, squares)
	for j := range col {
		col[j] = 1
	}
	for pass := 0; ; pass++ {
		kkt.ShareMean(row, p.Groups)
		for i, square := range row {
			// A bound on one variable says nothing of that variable's unit.
			weight[i] = 0
			if square > 0 && p.A.Stored(i) > 1 {
				weight[i] = 1 / square
			}
		}
		p.A.ColumnSquares(squares, weight, p.A.All)
		if pass == tolerance.EquilibrationPasses || !p.evenColumns(col, squares) {
			break
		}
		p.A.RowSquares(row, floats.MulTo(squares, col, col), p.A.All, env.Workers)
	}
	// A row at the level of rounding in the others, and in numbers near 1, counts as
	// empty, with the factor 0.
	noise := min(tolerance.EmptyRowRelative*Largest(row), tolerance.EmptyRowAbsolute)
	for i, square := range row {
		row[i] = 0
		if square > noise {
			row[i] = 1 / math.Sqrt(square)
		}
	}
	p.ColUnit, p.RowUnit = col, row
}

// evenColumns evens out the columns, whose squared lengths before col are given,
// and reports whether they were uneven enough to need it.
func (p *Problem) evenColumns(col, squares []float64) bool {
	floats.Mul(squares, col)
	floats.Mul(squares, col)
	if p.P != nil {
		// P counts as one more row, whose largest entry is 1.
		most := 0.0
		for j, curvature := range p.P.Diagonal {
			most = max(most, curvature*col[j]*col[j])
		}
		for j, curvature := range p.P.Diagonal {
			if curvature > 0 {
				squares[j] += curvature * col[j] * col[j] / most
			}
		}
	}
	least, most := math.Inf(1), 0.0
	for _, square := range squares {
		if square > 0 {
			least, most = min(least, square), max(most, square)
		}
	}
	if most <= tolerance.UnevenColumns*least {
		return false
	}
	middle := GeometricMean(squares)
	for j, square := range squares {
		if square > 0 {
			col[j] = min(max(col[j]*math.Sqrt(middle/square), 1/tolerance.ColumnFactor), tolerance.ColumnFactor)
		}
	}
	return true
}

// GeometricMean returns that of the positive values, or 0 if there are none.
func GeometricMean(values []float64) float64 {
	product, exponent, count := 1.0, 0, 0.0
	for _, value := range values {
		if value > 0 {
			product, count = product*value, count+1
			if product < 0x1p-27 || product > 0x1p27 {
				fraction, more := math.Frexp(product)
				product, exponent = fraction, exponent+more
			}
		}
	}
	if count == 0 {
		return 0
	}
	return math.Exp2((math.Log2(product) + float64(exponent)) / count)
}

// Units are the sizes of x and of y at a point, once A is equilibrated.
type Units struct{ Primal, Dual float64 }

// Completed turns what b and c alone say of the units into a guess, given the typical slack at
// the origin and the typical curvature. Any of the four may be 0.
func (u Units) Completed(slack, curvature float64) Units {
	if curvature > 0 && u.Dual > 0 {
		slack = min(cmp.Or(slack, math.Inf(1)), u.Dual/curvature)
	}
	if u.Primal < tolerance.SmallBesideData*tolerance.SmallBesideData*slack {
		u.Primal = slack
	}
	u.Primal = cmp.Or(u.Primal, 1)
	u.Dual = cmp.Or(max(u.Dual, curvature*u.Primal), 1)
	return u
}

// UnitsAt measures a point. If unitX is set, x is taken for a solver's noise around
// 0, which says nothing of its unit, and the data give one.
func (p *Problem) UnitsAt(at Point, unitX bool, env kkt.Env) (u Units) {
	scratch := memory.Zeros(p.N)
	defer memory.Put(scratch)
	if p.P != nil {
		p.P.AddProduct(scratch, at.X, env.Workers)
	}
	for j, c := range p.ColUnit {
		u.Primal = max(u.Primal, math.Abs(at.X[j])/c)
		u.Dual = max(u.Dual, math.Abs(p.C[j])*c, math.Abs(scratch[j])*c)
	}
	// An x near 0 must not blow up the s of an active cone, or v would lose its y.
	for _, group := range p.Groups {
		if lo, hi := group[0], group[1]; lo < hi && u.Dual > 0 && Largest(at.Y[lo:hi]) > tolerance.ActiveMultiplier*u.Dual*p.RowUnit[lo] {
			u.Primal = max(u.Primal, tolerance.SlackShare*Largest(at.S[lo:hi])*p.RowUnit[lo])
		}
	}
	if unitX || u.Primal < tolerance.VanishingPrimal {
		u.Primal = max(u.Primal, p.unitOfData())
	}
	if p.P != nil {
		for j, c := range p.ColUnit {
			scratch[j] = p.P.Diagonal[j] * c * c
		}
		u.Dual = max(u.Dual, GeometricMean(scratch)*u.Primal)
	}
	if u.Dual < tolerance.VanishingDual {
		// Without an objective, y is a solver's noise around 0, or else a ray.
		u.Dual = 1
		for i, value := range at.Y {
			if p.RowUnit[i] > 0 {
				u.Dual = max(u.Dual, math.Abs(value)/p.RowUnit[i])
			}
		}
	}
	return u
}

// FrameFor completes the equilibration with the sizes of a point.
func (p *Problem) FrameFor(u Units) Frame {
	col, row, primal := p.ColUnit, p.RowUnit, u.Primal
	f := Frame{Problem: p, PrimalWeight: p.Arena.Get(p.M), DualWeight: p.Arena.Get(p.N), Units: u}
	f.Scale = kkt.Scale{Col: p.Arena.Get(p.N), Row: p.Arena.Get(p.M), Cost: 1 / (primal * u.Dual)}
	floats.ScaleTo(f.DualWeight, 1/u.Dual, col)
	floats.ScaleTo(f.Col, primal, col)
	bound := f.PrimalWeight
	for i, b := range p.B {
		bound[i] = math.Abs(b)
	}
	shareLargest(bound, p.Groups)
	for i, b := range bound {
		// An empty row is a constant, which sets its own unit unless it may be noise.
		f.Row[i] = cmp.Or(row[i], 1) / primal
		f.PrimalWeight[i] = f.Row[i] / max(1, b*f.Row[i])
		if row[i] == 0 && b > tolerance.ConstantRow*primal {
			f.Row[i] = 1 / b
		}
	}
	return f
}

func shareLargest(values []float64, groups [][2]int) {
	for _, group := range groups {
		part := values[group[0]:group[1]]
		most := Largest(part)
		for i := range part {
			part[i] = most
		}
	}
}

// MayBeNoise reports whether an x in such units is so small beside the data that it may
// be all error, as solvers' tolerances have an absolute part.
func (p *Problem) MayBeNoise(u Units) bool {
	return u.Primal <= tolerance.SmallBesideData*p.unitOfData()
}

// unitOfData returns the size of x that b, or c and P, suggest. It is 1 if they suggest none.
func (p *Problem) unitOfData() float64 {
	sizes := memory.Get(p.M + p.N)
	defer memory.Put(sizes)
	for i, b := range p.B {
		sizes[i] = math.Abs(b) * p.RowUnit[i]
	}
	for j, c := range p.C {
		sizes[p.M+j] = 0
		if p.P != nil && p.P.Diagonal[j] > 0 {
			sizes[p.M+j] = math.Abs(c) / p.P.Diagonal[j] / p.ColUnit[j]
		}
	}
	return cmp.Or(GeometricMean(sizes), 1)
}
