package core

import (
	"math"

	"gonum.org/v1/gonum/floats"

	"dopt/internal/host/memory"
	"dopt/internal/jordan"
	"dopt/internal/kkt"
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
	env     kkt.Env
	algebra jordan.Algebra
	degree  float64
	x, s, y []float64 // s and y are scaled, and lie inside their cones
	// worst is the largest entry of the residual before the last step.
	worst float64
	arena memory.Arena
}

// newPath starts where s∘y = μ, or returns nil unless all the cones are symmetric.
func (f frame) newPath(from *iterate, mu float64, env kkt.Env) *path {
	// With every direction curved, a large PSD cone of low rank makes a system far larger
	// than its solution's. Bounding that by the problem's own size bounds the time too.
	if most := int64(1<<30 + 64*f.aPattern.Len + 2000*f.n); env.MemoryLimit == 0 || env.MemoryLimit > most {
		env.MemoryLimit = most
	}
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

// pathStep is the work of one step. Products of three stand for Algebra.Quadratic.
type pathStep struct {
	*path
	// slack is s, sRoot is √s, middle is √s·y·√s, and the scaling point w has w·y·w = s.
	slack, middle, w jordan.Element
	sRoot            []float64
	system           *kkt.System
	residual         residual
	dx, ds, dy       []float64
	arena            memory.Arena
}

func (st *pathStep) vector() []float64 { return st.arena.Get(st.m) }

func (st *pathStep) sandwich(x, y []float64) []float64 { return st.algebra.Quadratic(st.vector(), x, y) }

// step takes one step, and returns its length. That is 0 if rounding has taken over.
func (p *path) step() (float64, error) {
	st := &pathStep{path: p}
	defer st.arena.Release()
	if err := st.factor(); st.system == nil {
		return 0, err
	}
	defer st.system.Release()
	a, mu := p.algebra, p.mu()
	sUnit, yUnit := st.slack.Map(st.vector(), inverseRoot), st.middle.Map(st.vector(), inverseRoot)

	// The first direction aims at μ = 0. Relative to s and y, its halves add up to −1.
	if !st.solve(st.arena.Zeros(p.m)) {
		return 0, nil
	}
	least, most := a.Range(st.sandwich(sUnit, st.ds))
	t := 1 / max(1, -least, 1+most)
	left := 1 + t*(floats.Dot(p.s, st.dy)+floats.Dot(st.ds, p.y)+t*floats.Dot(st.ds, st.dy))/(mu*p.degree)

	// The second aims at a μ that suits how far that went, and makes good their product.
	aim := st.sandwich(st.sRoot, st.middle.Map(st.vector(), inverse))
	half, halfInverse := st.w.Map(st.vector(), math.Sqrt), st.w.Map(st.vector(), inverseRoot)
	product := a.Product(st.vector(), st.sandwich(halfInverse, st.ds), st.sandwich(half, st.dy))
	product = st.sandwich(half, a.Product(st.vector(), st.sandwich(halfInverse, aim), product))
	floats.Scale(mu*math.Pow(min(max(left, 0), 1), 3), aim)
	floats.AddScaled(aim, -min(1, 2*t), product)
	if !st.solve(aim) {
		return 0, nil
	}
	inS, _ := a.Range(st.sandwich(sUnit, st.ds))
	inY, _ := a.Range(st.sandwich(yUnit, st.sandwich(st.sRoot, st.dy)))
	t = 0.99 / max(0.99, -inS, -inY)
	floats.AddScaled(p.x, t, st.dx)
	floats.AddScaled(p.s, t, st.ds)
	floats.AddScaled(p.y, t, st.dy)
	return t, nil
}

// factor finds the scaling point and factors its system, unless s or y has left its cone.
func (st *pathStep) factor() (err error) {
	p, a := st.path, st.algebra
	st.slack = a.Decompose(p.s)
	if !(st.slack.Least > 0) {
		return nil
	}
	st.sRoot = st.slack.Map(st.vector(), math.Sqrt)
	st.middle = a.Decompose(st.sandwich(st.sRoot, p.y))
	if !(st.middle.Least > 0) {
		return nil
	}
	v := st.sandwich(st.sRoot, st.middle.Map(st.vector(), inverseRoot))
	st.w = a.Decompose(v)
	if !(st.w.Least > 0) {
		return nil
	}
	// The projection smoothed by 1 at w − w⁻¹ has the weights dy = −w⁻¹·ds·w⁻¹.
	floats.Sub(v, st.w.Map(st.vector(), inverse))
	scaled := p.project(p.x, v, 1, p.env)
	defer scaled.release()

	at := Point{p.x, floats.MulTo(st.vector(), p.y, p.Row), floats.DivTo(st.vector(), p.s, p.Row)}
	floats.Scale(1/p.Cost, at.Y)
	st.residual = p.residualAt(at, &st.arena, p.env)
	p.weigh(&st.residual)
	p.worst = st.residual.worst
	st.dx, st.ds, st.dy = st.arena.Get(p.n), st.vector(), st.vector()
	st.system, err = kkt.Factor(p.model(scaled.split, 0), p.env)
	return err
}

// solve finds the direction with ds + w·dy·w = aim − s, and reports whether it is sane.
func (st *pathStep) solve(aim []float64) bool {
	p, r2 := st.path, st.vector()
	floats.Div(floats.SubTo(r2, p.s, aim), p.Row)
	floats.Add(r2, st.residual.primal)
	st.system.Approximate(st.dx, st.dy, st.residual.dual, r2, p.env)
	p.slackChange(st.ds, st.dx, st.residual.primal, p.env)
	floats.Mul(st.ds, p.Row)
	floats.Scale(p.Cost, floats.DivTo(st.dy, st.dy, p.Row))
	for i, rigid := range p.rigid {
		if rigid {
			st.ds[i] = 0
		}
	}
	return largest(st.ds)+largest(st.dy) < 1e50
}
