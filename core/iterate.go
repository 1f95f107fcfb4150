package core

import (
	"math"

	"gonum.org/v1/gonum/floats"

	"dopt/internal/geometry"
	"dopt/internal/host/memory"
	"dopt/internal/kkt"
)

// farInside is the scaled v of a row with an infinite bound.
const farInside = 1e30

// frame is a problem with its scale.
type frame struct {
	*data
	scaling
}

// residual holds the right-hand side of a Newton step, and its scaled size.
type residual struct {
	dual, primal []float64 // −(Px + Aᵀy + c) and b − Ax − s
	worst, merit float64   // the largest entry, and the length
}

// iterate is a point whose s and y come from projecting v = ŝ − ŷ, so that they lie
// in their cones and are complementary.
type iterate struct {
	Point
	v     []float64
	split *geometry.Split
	// starts holds each cone's first row of T, and their number.
	starts []int
	residual
	arena memory.Arena
}

func (it *iterate) release() {
	it.arena.Release()
	it.split.Release()
}

// pack sets v = ŝ − ŷ.
func (f frame) pack(v, s, y []float64) {
	for i, row := range f.Row {
		v[i] = s[i]*row - f.Cost*y[i]/row
	}
}

// project returns the iterate at x and v, without its residual. It copies both.
func (f frame) project(x, v []float64, smoothing float64, env kkt.Env) *iterate {
	it := &iterate{split: geometry.NewSplit(env.Backend, f.m), starts: make([]int, len(f.cones)+1)}
	it.X, it.v = it.arena.Clone(x), it.arena.Clone(v)
	it.S, it.Y = it.arena.Get(f.m), it.arena.Get(f.m)
	it.split.Smoothing = smoothing
	for _, i := range f.unbounded {
		it.v[i] = farInside
	}
	for k, cone := range f.cones {
		lo, hi := f.offsets[k], f.offsets[k+1]
		it.split.Offset = lo
		cone.Project(it.S[lo:hi], it.Y[lo:hi], it.v[lo:hi], it.split)
		it.starts[k+1] = it.split.Len()
	}
	for i, row := range f.Row {
		it.S[i], it.Y[i] = it.S[i]/row, it.Y[i]*row/f.Cost
	}
	return it
}

// evaluate is project, with the residual.
func (f frame) evaluate(x, v []float64, smoothing float64, env kkt.Env) *iterate {
	it := f.project(x, v, smoothing, env)
	f.complete(it, env)
	return it
}

// complete gives an iterate its residual.
func (f frame) complete(it *iterate, env kkt.Env) {
	it.residual = f.residualAt(it.Point, &it.arena, env)
	f.weigh(&it.residual)
}

// residualAt returns a point's residual, not yet weighed. A nil S or Y is zero.
func (d *data) residualAt(at Point, arena *memory.Arena, env kkt.Env) residual {
	r := residual{dual: arena.Get(d.n), primal: arena.Get(d.m)}
	if at.Y == nil {
		at.Y = arena.Zeros(d.m)
	}
	d.a.Products(r.primal, r.dual, at.X, at.Y, d.a.All, env.Workers)
	if d.p != nil {
		d.p.AddProduct(r.dual, at.X, env.Workers)
	}
	floats.Add(r.dual, d.c)
	floats.Scale(-1, r.dual)
	floats.SubTo(r.primal, d.b, r.primal)
	if at.S != nil {
		floats.Sub(r.primal, at.S)
	}
	for _, i := range d.unbounded {
		r.primal[i] = 0
	}
	return r
}

// parts returns the largest scaled entries of a residual's two halves, and the sum
// of all their squares.
func (f frame) parts(r *residual) (primal, dual, squares float64) {
	for j, value := range r.dual {
		value = math.Abs(value * f.Cost * f.Col[j])
		squares += value * value
		if value > dual {
			dual = value
		}
	}
	for i, value := range r.primal {
		value = math.Abs(value * f.primalWeight[i])
		squares += value * value
		if value > primal {
			primal = value
		}
	}
	return primal, dual, squares
}

func (f frame) weigh(r *residual) {
	primal, dual, squares := f.parts(r)
	r.worst, r.merit = max(primal, dual), math.Sqrt(squares)
	if math.IsNaN(squares) {
		r.worst, r.merit = math.Inf(1), math.Inf(1)
	}
}

// model returns what the reduced system at a split is made from, given the
// uncertainty of the point.
func (f frame) model(split *geometry.Split, uncertainty float64) kkt.Model {
	return kkt.Model{A: f.a, P: f.p, Split: split, Scale: f.Scale, Groups: f.groups, Rigid: f.rigid, Uncertainty: geometryError(split, uncertainty)}
}

// slackChange sets ds = r2 − A·dx. A nil r2 is zero.
func (d *data) slackChange(ds, dx, r2 []float64, env kkt.Env) {
	d.a.Products(ds, nil, dx, nil, d.a.All, env.Workers)
	if r2 == nil {
		floats.Scale(-1, ds)
	} else {
		floats.SubTo(ds, r2, ds)
	}
}
