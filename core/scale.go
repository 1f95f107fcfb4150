package core

import (
	"cmp"
	"math"

	"gonum.org/v1/gonum/floats"

	"dopt/internal/host/memory"
	"dopt/internal/kkt"
)

// scaling puts x, s and y in units where the solution's entries are near 1, so
// that s and y can be compared. Multiplying a cone's rows or the objective by any
// positive number leaves the scaled problem as it was.
type scaling struct {
	kkt.Scale
	// primalWeight weighs each row's residual: Row, or less where b is large.
	primalWeight []float64
	units        units
}

// balance finds factors that give the rows of A unit length and its columns
// like lengths. The rows of one cone share a factor.
func (d *data) balance(env kkt.Env) {
	col, row := d.arena.Get(d.n), d.arena.Clone(d.a.Squares)
	weight, squares := memory.Get(d.m), memory.Get(d.n)
	defer memory.Put(weight, squares)
	for j := range col {
		col[j] = 1
	}
	for pass := 0; ; pass++ {
		kkt.ShareMean(row, d.groups)
		for i, square := range row {
			// A bound on one variable says nothing of that variable's unit.
			weight[i] = 0
			if square > 0 && d.a.Stored(i) > 1 {
				weight[i] = 1 / square
			}
		}
		d.a.ColumnSquares(squares, weight, d.a.All)
		if pass == 4 || !d.balanceColumns(col, squares) {
			break
		}
		d.a.RowSquares(row, floats.MulTo(squares, col, col), d.a.All, env.Workers)
	}
	// A row at the level of rounding in the others, and in numbers near 1, counts as
	// empty, with the factor 0.
	noise := min(1e-29*largest(row), 1e-26)
	for i, square := range row {
		row[i] = 0
		if square > noise {
			row[i] = 1 / math.Sqrt(square)
		}
	}
	d.colUnit, d.rowUnit = col, row
}

// balanceColumns evens out the columns, whose squared lengths before col are given,
// and reports whether they were uneven enough to need it.
func (d *data) balanceColumns(col, squares []float64) bool {
	floats.Mul(squares, col)
	floats.Mul(squares, col)
	if d.p != nil {
		// P counts as one more row, whose largest entry is 1.
		most := 0.0
		for j, p := range d.p.Diagonal {
			most = max(most, p*col[j]*col[j])
		}
		for j, p := range d.p.Diagonal {
			if p > 0 {
				squares[j] += p * col[j] * col[j] / most
			}
		}
	}
	least, most := math.Inf(1), 0.0
	for _, square := range squares {
		if square > 0 {
			least, most = min(least, square), max(most, square)
		}
	}
	if most <= 1e3*least {
		return false
	}
	middle := geometricMean(squares)
	for j, square := range squares {
		if square > 0 {
			col[j] = min(max(col[j]*math.Sqrt(middle/square), 1e-6), 1e6)
		}
	}
	return true
}

// geometricMean returns that of the positive values, or 0 if there are none.
func geometricMean(values []float64) float64 {
	product, exponent, count := 1.0, 0, 0.0
	for _, value := range values {
		if value > 0 {
			product, count = product*value, count+1
			if product < 1e-8 || product > 1e8 {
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

// units are the sizes of x and of y at a point, once A is balanced.
type units struct{ primal, dual float64 }

// unitsAt measures a point. If unitX is set, x is taken for a solver's noise around
// 0, which says nothing of its unit.
func (d *data) unitsAt(at Point, unitX bool, env kkt.Env) (u units) {
	scratch := memory.Zeros(d.n)
	defer memory.Put(scratch)
	if d.p != nil {
		d.p.AddProduct(scratch, at.X, env.Workers)
	}
	for j, c := range d.colUnit {
		u.primal = max(u.primal, math.Abs(at.X[j])/c)
		u.dual = max(u.dual, math.Abs(d.c[j])*c, math.Abs(scratch[j])*c)
	}
	// An x near 0 must not blow up the s of an active cone, or v would lose its y.
	for _, group := range d.groups {
		if lo, hi := group[0], group[1]; lo < hi && u.dual > 0 && largest(at.Y[lo:hi]) > lopsided*u.dual*d.rowUnit[lo] {
			u.primal = max(u.primal, 0.01*largest(at.S[lo:hi])*d.rowUnit[lo])
		}
	}
	if unitX || u.primal < 1e-13 {
		u.primal = 1
	}
	if d.p != nil {
		for j, c := range d.colUnit {
			scratch[j] = d.p.Diagonal[j] * c * c
		}
		u.dual = max(u.dual, geometricMean(scratch)*u.primal)
	}
	if u.dual < 1e-100 {
		// Without an objective, y is a solver's noise around 0, or else a ray.
		u.dual = 1
		for i, value := range at.Y {
			if d.rowUnit[i] > 0 {
				u.dual = max(u.dual, math.Abs(value)/d.rowUnit[i])
			}
		}
	}
	return u
}

// like reports whether two points are of about one size.
func (u units) like(other units) bool {
	return max(u.primal/other.primal, other.primal/u.primal, u.dual/other.dual, other.dual/u.dual) <= 10
}

// scaleFor completes balance with the sizes of a point.
func (d *data) scaleFor(u units) scaling {
	col, row, primal := d.colUnit, d.rowUnit, u.primal
	sc := scaling{kkt.Scale{Col: d.arena.Get(d.n), Row: d.arena.Get(d.m), Cost: 1 / (primal * u.dual)}, d.arena.Get(d.m), u}
	floats.ScaleTo(sc.Col, primal, col)
	bound := sc.primalWeight
	for i, b := range d.b {
		bound[i] = math.Abs(b)
	}
	shareLargest(bound, d.groups)
	for i, b := range bound {
		// An empty row is a constant, which sets its own unit unless it may be noise.
		sc.Row[i] = cmp.Or(row[i], 1) / primal
		sc.primalWeight[i] = sc.Row[i] / max(1, b*sc.Row[i])
		if row[i] == 0 && b > 1e-9*primal {
			sc.Row[i] = 1 / b
		}
	}
	return sc
}

func shareLargest(values []float64, groups [][2]int) {
	for _, group := range groups {
		part := values[group[0]:group[1]]
		most := largest(part)
		for i := range part {
			part[i] = most
		}
	}
}
