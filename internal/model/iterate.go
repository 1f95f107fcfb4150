package model

import (
	"slices"
	"sync"

	"dopt/internal/geometry"
	"dopt/internal/host/memory"
	"dopt/internal/kkt"
	"dopt/internal/tolerance"
)

// Iterate is a point whose s and y come from projecting v = ŝ − ŷ, so that they lie
// in their cones and are complementary. It lives until its last holder releases it.
type Iterate struct {
	Point
	V     []float64
	Split *geometry.Split
	// Starts holds each cone's first row of T, and their number.
	Starts []int
	Residual
	holders int
	arena   memory.Arena
}

var iterates = sync.Pool{New: func() any { return new(Iterate) }}

// Hold adds a holder. It is not for concurrent use.
func (it *Iterate) Hold() *Iterate {
	it.holders++
	return it
}

// Release takes a holder away.
func (it *Iterate) Release() {
	it.holders--
	if it.holders > 0 {
		return
	}
	it.arena.Release()
	it.Split.Release()
	*it = Iterate{arena: it.arena}
	iterates.Put(it)
}

// Pack sets v = ŝ − ŷ.
func (f Frame) Pack(v, s, y []float64) {
	for i, row := range f.Row {
		v[i] = s[i]*row - f.Cost*y[i]/row
	}
}

// Project returns the iterate at x and v, without its residual. It copies both.
func (f Frame) Project(x, v []float64, smoothing float64, env kkt.Env) *Iterate {
	it := iterates.Get().(*Iterate).Hold()
	it.Split, it.Starts = geometry.NewSplit(env.Backend, f.M), it.arena.Offsets(len(f.Cones)+1)
	it.X, it.V = it.arena.Clone(x), it.arena.Clone(v)
	it.S, it.Y = it.arena.Get(f.M), it.arena.Get(f.M)
	it.Split.Smoothing, it.Split.Tight = smoothing, f.Tight
	for _, i := range f.Unbounded {
		it.V[i] = tolerance.FarInside
	}
	for k, cone := range f.Cones {
		lo, hi := f.Offsets[k], f.Offsets[k+1]
		it.Split.Offset = lo
		cone.Project(it.S[lo:hi], it.Y[lo:hi], it.V[lo:hi], it.Split)
		it.Starts[k+1] = it.Split.Len()
	}
	for i, row := range f.Row {
		it.S[i], it.Y[i] = it.S[i]/row, it.Y[i]*row/f.Cost
	}
	return it
}

// Evaluate is Project, with the residual, and with at least the problem's own smoothing.
func (f Frame) Evaluate(x, v []float64, smoothing float64, env kkt.Env) *Iterate {
	it := f.Project(x, v, max(smoothing, f.Smoothing*f.Cost), env)
	f.Complete(it, env)
	return it
}

// Complete gives an iterate its residual, unless it has one.
func (f Frame) Complete(it *Iterate, env kkt.Env) {
	if it.Dual == nil {
		it.Residual = f.ResidualAt(it.Point, &it.arena, env)
		f.Weigh(&it.Residual)
	}
}

// Model returns what the reduced system at a split is made from, given the
// uncertainty of the point. That puts no error in the system where the active cones are flat.
func (f Frame) Model(split *geometry.Split, uncertainty float64) kkt.Model {
	if len(split.Blocks) == 0 && !slices.ContainsFunc(split.D, func(d float64) bool { return d > 0 }) {
		uncertainty = 0
	}
	return kkt.Model{A: f.A, P: f.P, Split: split, Scale: f.Scale, Groups: f.Groups, Rigid: f.Rigid, Uncertainty: uncertainty}
}

// Factor factors a reduced system and finds its numerical rank.
func Factor(m kkt.Model, env kkt.Env) (*kkt.System, error) {
	system, err := kkt.Factor(m, env)
	if err != nil {
		return nil, err
	}
	if err := system.Probe(env); err != nil {
		system.Release()
		return nil, err
	}
	return system, nil
}
