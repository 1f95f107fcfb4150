package model

import (
	"math"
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
	// Arena holds whatever lives as long as the iterate.
	Arena memory.Arena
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
	it.Arena.Release()
	it.Split.Release()
	*it = Iterate{Arena: it.Arena}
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
	it.Split, it.Starts = geometry.NewSplit(env.Backend, f.M), it.Arena.Offsets(len(f.Cones)+1)
	it.X, it.V = it.Arena.Clone(x), it.Arena.Clone(v)
	it.S, it.Y = it.Arena.Get(f.M), it.Arena.Get(f.M)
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

// Evaluate is Project, with the residual, and with the problem's own smoothing.
func (f Frame) Evaluate(x, v []float64, env kkt.Env) *Iterate {
	it := f.Project(x, v, f.Smoothing*f.Cost, env)
	f.Complete(it, env)
	return it
}

// Complete gives an iterate its residual, unless it has one.
func (f Frame) Complete(it *Iterate, env kkt.Env) {
	if it.Dual == nil {
		it.Residual = f.ResidualAt(it.Point, &it.Arena, env)
		f.Weigh(&it.Residual)
	}
}

// Model returns what the reduced system at a split is made from, given the
// uncertainty of the point. That puts no error in the system where the active cones are flat.
func (f Frame) Model(split *geometry.Split, uncertainty float64) kkt.Model {
	if Flat(split) {
		uncertainty = 0
	}
	return kkt.Model{
		A: f.A, P: f.P, Split: split, Scale: f.Scale, Groups: f.Groups, Rigid: f.Rigid, Uncertainty: uncertainty,
		RoundingA: tolerance.Roundings * f.Precision.A, RoundingP: tolerance.Roundings * f.Precision.P,
	}
}

// Flat reports whether a split has no curved direction and no matrix cone's basis.
func Flat(split *geometry.Split) bool {
	return len(split.Blocks) == 0 && !slices.ContainsFunc(split.D, func(d float64) bool { return d > 0 })
}

// IterateAt returns the iterate for a point, with its residual, or nil if that is out of range.
func (f Frame) IterateAt(at Point, env kkt.Env) *Iterate {
	v := memory.Get(f.M)
	defer memory.Put(v)
	f.Pack(v, at.S, at.Y)
	if !(Largest(at.X) < math.Inf(1) && Largest(v) < tolerance.SafeToSquare) {
		return nil
	}
	return f.Evaluate(at.X, v, env)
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

// PackChange is Pack for a change of an iterate. The slack of a pinned inequality does not change, whatever
// a singular system has left over in its row.
func (f Frame) PackChange(dv []float64, at *Iterate, change Point) {
	f.Pack(dv, change.S, change.Y)
	for i, v := range at.V {
		if v < 0 && f.Inequality[i] && f.Smoothing == 0 {
			dv[i] = -f.Cost * change.Y[i] / f.Row[i]
		}
	}
}
