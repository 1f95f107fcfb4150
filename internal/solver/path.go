package solver

import (
	"errors"
	"math"

	"gonum.org/v1/gonum/floats"

	"dopt/internal/host/memory"
	"dopt/internal/jordan"
	"dopt/internal/kkt"
	"dopt/internal/model"
)

// path is a way round for Newton's method when the active set or the rank is about
// to change in ways that the linearisation cannot see.
//
// It steps back to the central path near the iterate, by smoothing the projection,
// and follows that path by primal-dual interior-point steps, with Nesterov–Todd
// scaling and Mehrotra's correction, until plain steps can take over again. Each
// step solves a reduced system in which every direction is curved.
type path struct {
	model.Frame
	env     kkt.Env
	algebra jordan.Algebra
	degree  float64
	x, s, y []float64 // s and y are scaled, and lie inside their cones
	// worst is the largest entry of the residual before the last step.
	worst float64
	arena memory.Arena
}

// newPath starts where s∘y = μ, or returns nil unless all the cones are symmetric.
func newPath(f model.Frame, from *model.Iterate, mu float64, env kkt.Env) *path {
	// With every direction curved, a large PSD cone of low rank makes a system far larger
	// than its solution's. Bounding that by the problem's own size bounds the time too.
	if most := int64(1<<30 + 64*f.APattern.Len + 2000*f.N); env.MemoryLimit == 0 || env.MemoryLimit > most {
		env.MemoryLimit = most
	}
	p := &path{Frame: f, env: env, algebra: jordan.Algebra{Backend: env.Backend}}
	for k, cone := range f.Cones {
		lo, hi := f.Offsets[k], f.Offsets[k+1]
		if lo == hi || f.Equality[lo] {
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
	centre := f.Project(from.X, from.V, mu, env)
	defer centre.Release()
	p.x, p.s, p.y = p.arena.Clone(from.X), p.arena.Get(f.M), p.arena.Get(f.M)
	floats.MulTo(p.s, centre.S, f.Row)
	floats.Scale(f.Cost, floats.DivTo(p.y, centre.Y, f.Row))
	p.degree = floats.Dot(p.s, p.y) / mu
	return p
}

// followPath takes interior-point steps until plain ones work again, and reports whether
// the cones have a central path.
func (n *newton) followPath() (bool, error) {
	p := newPath(n.Frame, n.at, min(1, 0.3*n.at.Worst), n.env)
	if p == nil {
		return false, nil
	}
	defer p.arena.Release()
	n.dropSystem()
	for handOver, slow := 1e-7, 0; n.budget > 0 && !n.solved(); {
		n.budget--
		t, err := p.step()
		if err != nil && !errors.Is(err, kkt.ErrIndefinite) {
			return true, err
		}
		slow++
		if t > 0.1 {
			slow = 0
		}
		stuck := t == 0 || slow == 4 || p.mu() < 1e-17
		if level := max(p.mu(), 0.01*(1-t)*p.worst); level < handOver || stuck && level < n.at.Worst*n.at.Worst {
			handOver = level / 100
			if err := n.tryFrom(p.iterate()); err != nil {
				return true, err
			}
		}
		n.steps++
		if stuck {
			break
		}
	}
	return true, nil
}

// mu returns the mean of s∘y.
func (p *path) mu() float64 { return floats.Dot(p.s, p.y) / p.degree }

// iterate returns the nearby iterate of Newton's method.
func (p *path) iterate() *model.Iterate {
	v := memory.Get(p.M)
	defer memory.Put(v)
	return p.Evaluate(p.x, floats.SubTo(v, p.s, p.y), 0, p.env)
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
	residual         model.Residual
	dx, ds, dy       []float64
	arena            memory.Arena
}

func (st *pathStep) vector() []float64 { return st.arena.Get(st.M) }

func (st *pathStep) sandwich(x, y []float64) []float64 {
	return st.algebra.Quadratic(st.vector(), x, y)
}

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
	if !st.solve(st.arena.Zeros(p.M)) {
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
	scaled := p.Project(p.x, v, 1, p.env)
	defer scaled.Release()

	at := model.Point{X: p.x, Y: floats.MulTo(st.vector(), p.y, p.Row), S: floats.DivTo(st.vector(), p.s, p.Row)}
	floats.Scale(1/p.Cost, at.Y)
	st.residual = p.ResidualAt(at, &st.arena, p.env)
	p.Weigh(&st.residual)
	p.worst = st.residual.Worst
	st.dx, st.ds, st.dy = st.arena.Get(p.N), st.vector(), st.vector()
	st.system, err = kkt.Factor(p.Model(scaled.Split, 0), p.env)
	return err
}

// solve finds the direction with ds + w·dy·w = aim − s, and reports whether it is sane.
func (st *pathStep) solve(aim []float64) bool {
	p, r2 := st.path, st.vector()
	floats.Div(floats.SubTo(r2, p.s, aim), p.Row)
	floats.Add(r2, st.residual.Primal)
	st.system.Approximate(st.dx, st.dy, st.residual.Dual, r2, p.env)
	p.SlackChange(st.ds, st.dx, st.residual.Primal, p.env)
	floats.Mul(st.ds, p.Row)
	floats.Scale(p.Cost, floats.DivTo(st.dy, st.dy, p.Row))
	for i, rigid := range p.Rigid {
		if rigid {
			st.ds[i] = 0
		}
	}
	return model.Largest(st.ds)+model.Largest(st.dy) < 1e50
}
