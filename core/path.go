package core

import (
	"math"

	"gonum.org/v1/gonum/floats"

	"dopt/internal/jordan"
	"dopt/internal/linsys"
	"dopt/internal/memory"
)

// path is a way round for Newton's method when the active set or the rank is about
// to change in ways that the linearisation cannot see.
//
// It steps back to the central path near the iterate, by smoothing the projection,
// and follows that path by primal-dual interior-point steps, with Nesterov–Todd
// scaling and Mehrotra's correction, until plain steps can take over again. Each
// step solves a reduced system in which every direction is curved.
type path struct {
	frame
	env     linsys.Env
	algebra jordan.Algebra
	degree  float64
	x, s, y []float64 // s and y are scaled, and lie inside their cones
	// worst is the largest entry of the residual before the last step.
	worst float64
	arena memory.Arena
}

// newPath starts where s∘y = μ, or returns nil unless all the cones are symmetric.
func (f frame) newPath(from *iterate, mu float64, env linsys.Env) *path {
	p := &path{frame: f, env: env, algebra: jordan.Algebra{Backend: env.Backend}}
	for k, cone := range f.cones {
		lo, hi := f.offsets[k], f.offsets[k+1]
		if product, ok := cone.(rowwise); lo == hi || ok && product.Rowwise() {
			continue
		}
		symmetric, ok := cone.(jordan.Symmetric)
		if !ok {
			return nil
		}
		p.algebra.Parts = append(p.algebra.Parts, jordan.Part{Cone: symmetric, Lo: lo, Hi: hi})
	}
	if len(p.algebra.Parts) == 0 {
		return nil
	}
	centre := f.project(from.X, from.v, mu, env)
	defer centre.release()
	p.x, p.s, p.y = p.arena.Clone(from.X), p.arena.Get(f.m), p.arena.Get(f.m)
	floats.MulTo(p.s, centre.S, f.Row)
	floats.Scale(f.Cost, floats.DivTo(p.y, centre.Y, f.Row))
	p.degree = floats.Dot(p.s, p.y) / mu
	return p
}

// mu returns the mean of s∘y.
func (p *path) mu() float64 { return floats.Dot(p.s, p.y) / p.degree }

// iterate returns the nearby iterate of Newton's method.
func (p *path) iterate() *iterate {
	v := memory.Get(p.m)
	defer memory.Put(v)
	return p.evaluate(p.x, floats.SubTo(v, p.s, p.y), 0, p.env)
}

func inverse(e float64) float64     { return 1 / e }
func inverseRoot(e float64) float64 { return 1 / math.Sqrt(e) }

// step takes one step, and returns its length. That is 0 if rounding has taken over.
func (p *path) step() (float64, error) {
	var arena memory.Arena
	defer arena.Release()
	a, vector := p.algebra, func() []float64 { return arena.Get(p.m) }
	s, y := a.Decompose(p.s), a.Decompose(p.y)
	if !(min(s.Least, y.Least) > 0) {
		return 0, nil
	}
	// The scaling point w has w·y·w = s.
	root := s.Map(vector(), math.Sqrt)
	middle := a.Decompose(a.Sandwich(vector(), root, p.y))
	if !(middle.Least > 0) {
		return 0, nil
	}
	v := a.Sandwich(vector(), root, middle.Map(vector(), inverseRoot))
	w := a.Decompose(v)
	if !(w.Least > 0) {
		return 0, nil
	}
	// The projection smoothed by 1 at w − w⁻¹ has the weights dy = −w⁻¹·ds·w⁻¹.
	floats.Sub(v, w.Map(vector(), inverse))
	scaled := p.project(p.x, v, 1, p.env)
	defer scaled.release()
	system, err := linsys.Factor(p.model(scaled.split, 0), p.env)
	if err != nil {
		return 0, err
	}
	defer system.Release()

	at := Point{p.x, floats.MulTo(vector(), p.y, p.Row), floats.DivTo(vector(), p.s, p.Row)}
	floats.Scale(1/p.Cost, at.Y)
	r := p.residualAt(at, &arena, p.env)
	p.weigh(&r)
	p.worst = r.worst
	dx, ds, dy, scratch := arena.Get(p.n), vector(), vector(), vector()
	sUnit, yUnit := s.Map(vector(), inverseRoot), y.Map(vector(), inverseRoot)
	// solve finds the direction with ds + w·dy·w = aim − s, and how far it can go.
	solve := func(aim []float64) float64 {
		floats.Div(floats.SubTo(scratch, p.s, aim), p.Row)
		floats.Add(scratch, r.primal)
		system.Approximate(dx, dy, r.dual, scratch, p.env)
		p.slackChange(ds, dx, r.primal, p.env)
		floats.Mul(ds, p.Row)
		floats.Scale(p.Cost, floats.DivTo(dy, dy, p.Row))
		for i, rigid := range p.rigid {
			if rigid {
				ds[i] = 0
			}
		}
		if !(largest(ds)+largest(dy) < 1e50) {
			return 0
		}
		return -1 / min(a.Decompose(a.Sandwich(scratch, sUnit, ds)).Least, a.Decompose(a.Sandwich(scratch, yUnit, dy)).Least, -0.5)
	}

	mu := p.mu()
	t := min(1, solve(arena.Zeros(p.m)))
	if t == 0 {
		return 0, nil
	}
	reached := (mu*p.degree + t*(floats.Dot(p.s, dy)+floats.Dot(ds, p.y)) + t*t*floats.Dot(ds, dy)) / p.degree
	aim := y.Map(vector(), inverse)
	// The product of the first direction's two halves is made good in the second.
	half, halfInverse := w.Map(vector(), math.Sqrt), w.Map(vector(), inverseRoot)
	second := a.Product(vector(), a.Sandwich(vector(), halfInverse, ds), a.Sandwich(vector(), half, dy))
	second = a.Sandwich(vector(), half, a.Product(vector(), a.Sandwich(vector(), halfInverse, aim), second))
	floats.Scale(mu*min(1, math.Pow(max(reached/mu, 0), 3)), aim)
	floats.AddScaled(aim, -min(1, 2*t), second)
	if t = min(1, 0.99*solve(aim)); t > 0 {
		floats.AddScaled(p.x, t, dx)
		floats.AddScaled(p.s, t, ds)
		floats.AddScaled(p.y, t, dy)
	}
	return t, nil
}
