package barrier

import (
	"dopt/internal/geometry"
	"dopt/internal/host/memory"
	"dopt/internal/root"
	"dopt/internal/tolerance"
)

// Scaling is the primal-dual scaling of a nonsymmetric cone (Dahl and Andersen, 2022), and
// a conic.Scaling. It calls p the one of s and y that lies in the barrier's own cone, and d
// the other. Two BFGS updates make μ·∇²F(p) into an H that takes p to d, and the shadow of d
// to that of p. They are made in coordinates where ∇²F(p) = I, so that little is lost.
type Scaling struct {
	f    Function
	dual bool
	p, d []float64
	gap  float64
	// ∇²F(p) = LᵀL, and H = (UL)ᵀ·UL.
	l, u, ul Triangle
	centre   []float64 // the scaled shadow of p
	work     [4][]float64
}

// Numbers returns how many numbers the scaling of a cone with so many rows holds.
func Numbers(dim int) int { return 3*dim*(dim+1) + 5*dim }

// NewScaling returns the scaling of f's cone with so many rows, or of its dual.
func NewScaling(f Function, dim int, dual bool, arena *memory.Arena) *Scaling {
	room := arena.Get(Numbers(dim))
	take := func(n int) (taken []float64) {
		taken, room = room[:n], room[n:]
		return taken
	}
	k := &Scaling{f: f, dual: dual, centre: take(dim)}
	size := dim * (dim + 1)
	k.l, k.u, k.ul = NewTriangle(dim, take(size)), NewTriangle(dim, take(size)), NewTriangle(dim, take(size))
	for i := range k.work {
		k.work[i] = take(dim)
	}
	return k
}

// Degree implements conic.Scaling.
func (k *Scaling) Degree() float64 { return k.f.Degree() }

// Unit implements conic.Scaling.
func (k *Scaling) Unit(e []float64) { k.f.Unit(e) }

// sides returns a pair for s and y as one for p and d.
func (k *Scaling) sides(s, y []float64) (p, d []float64) {
	if k.dual {
		return y, s
	}
	return s, y
}

// Scale implements conic.Scaling.
func (k *Scaling) Scale(s, y, point []float64, g *geometry.Split) bool {
	k.p, k.d = k.sides(s, y)
	k.gap = k.f.Gap(k.p)
	p, d, offP, offD := point, k.work[0], k.work[1], k.work[2]
	if !(k.gap > 0 && k.f.Shadow(offP, k.d) > 0) {
		return false
	}
	n := len(s)
	clear(k.l.U)
	k.f.Hessian(k.l, k.p, k.gap)
	copy(p, k.p)
	copy(d, k.d)
	k.l.times(p)
	k.l.times(offP)
	k.l.solveTransposed(d)
	mu := dot(p, d) / k.f.Degree()
	clear(k.u.U)
	for i := range n {
		k.u.U[i*n+i] = mu
		offP[i], offD[i] = p[i]-mu*offP[i], d[i]-mu*p[i]
	}
	if dot(offP, offD) > 0 {
		k.update(offP, offD)
	}
	k.update(p, d)
	if !k.u.factor() {
		return false
	}
	copy(k.centre, p)
	k.u.solveTransposed(k.centre)
	k.u.times(point)
	for i := range n {
		row := k.ul.U[i*n : (i+1)*n]
		copy(row, k.u.U[i*n:])
		k.l.timesTransposed(row)
	}
	k.ul.Describe(g, 1, k.dual)
	return true
}

// update is the BFGS update after which the full matrix in u takes from to to.
func (k *Scaling) update(from, to []float64) {
	n, image := len(from), k.work[3]
	for i := range n {
		image[i] = dot(k.u.U[i*n:(i+1)*n], from)
	}
	gained, lost := 1/dot(from, to), 1/dot(from, image)
	for i := range n {
		for j := range n {
			k.u.U[i*n+j] += gained*to[i]*to[j] - lost*image[i]*image[j]
		}
	}
}

// Aim implements conic.Scaling. The second-order term is −½·∇³F[dp, ∇²F⁻¹·dd].
func (k *Scaling) Aim(aim []float64, mu, weight float64, ds, dy []float64) {
	clear(aim)
	if weight != 0 {
		dp, dd := k.work[0], k.work[1]
		scaledP, scaledD := k.sides(ds, dy)
		copy(dp, scaledP)
		k.ul.solve(dp)
		copy(dd, scaledD)
		k.u.timesTransposed(dd)
		k.l.solve(dd)
		k.f.Third(aim, k.p, k.gap, dp, dd)
		k.ul.solveTransposed(aim)
	}
	for i, centre := range k.centre {
		aim[i] = mu*centre + weight/2*aim[i]
	}
}

// unscaled returns the step in p and d.
func (k *Scaling) unscaled(ds, dy []float64) (dp, dd []float64) {
	dp, dd = k.work[0], k.work[1]
	scaledP, scaledD := k.sides(ds, dy)
	copy(dp, scaledP)
	copy(dd, scaledD)
	k.ul.solve(dp)
	k.ul.timesTransposed(dd)
	return dp, dd
}

// moved returns the point after a step of length t.
func (k *Scaling) moved(dp, dd []float64, t float64) (p, d []float64) {
	p, d = k.work[2], k.work[3]
	for i := range p {
		p[i], d[i] = k.p[i]+t*dp[i], k.d[i]+t*dd[i]
	}
	return p, d
}

// MaxStep implements conic.Scaling, by bisection.
func (k *Scaling) MaxStep(ds, dy []float64, limit float64) float64 {
	dp, dd := k.unscaled(ds, dy)
	lo, hi := 0.0, limit
	for t, count := limit, 0; hi-lo > tolerance.StepResolution*hi && count < root.MaxSteps; t, count = (lo+hi)/2, count+1 {
		if p, d := k.moved(dp, dd, t); k.f.Gap(p) > 0 && k.f.DualGap(d) > 0 {
			lo = t
		} else {
			hi = t
		}
	}
	return lo
}

// Unscale implements conic.Scaling.
func (k *Scaling) Unscale(dst, ds []float64) {
	copy(dst, ds)
	if k.dual {
		k.ul.timesTransposed(dst)
	} else {
		k.ul.solve(dst)
	}
}
