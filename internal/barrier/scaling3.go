package barrier

import (
	"math"

	"dopt/internal/geometry"
	"dopt/internal/root"
	"dopt/internal/tolerance"
)

// Scaling3 is Scaling for a cone of three rows, as nearly all are. With every loop written
// out, its vectors stay in registers, and it takes a third of the time.
type Scaling3 struct {
	f    Function
	dual bool
	p, d triple
	gap  float64
	// These are as in Scaling.
	l, u, ul upper
	centre   triple
	// room holds what is passed to f.
	room [4][3]float64
}

// NewScaling3 returns the scaling of f's cone, or of its dual.
func NewScaling3(f Function, dual bool) *Scaling3 { return &Scaling3{f: f, dual: dual} }

// Degree implements conic.Scaling.
func (k *Scaling3) Degree() float64 { return k.f.Degree() }

// Unit implements conic.Scaling.
func (k *Scaling3) Unit(e []float64) { k.f.Unit(e) }

// sides returns a pair for s and y as one for p and d.
func (k *Scaling3) sides(s, y []float64) (p, d triple) {
	if k.dual {
		return tripleOf(y), tripleOf(s)
	}
	return tripleOf(s), tripleOf(y)
}

// lend returns v in a part of the room.
func (k *Scaling3) lend(part int, v triple) []float64 {
	k.room[part] = [3]float64{v.a, v.b, v.c}
	return k.room[part][:]
}

// hessian sets l, in room for a Triangle.
func (k *Scaling3) hessian(room []float64) {
	k.f.Hessian(NewTriangle(3, room), k.lend(0, k.p), k.gap)
	k.l.set(triple{room[0], room[4], room[8]}, triple{room[1], room[2], room[5]})
}

// Scale implements conic.Scaling.
func (k *Scaling3) Scale(s, y, point []float64, g *geometry.Split) bool {
	k.p, k.d = k.sides(s, y)
	k.gap = k.f.Gap(k.lend(0, k.p))
	if !(k.gap > 0 && k.f.Shadow(k.room[1][:], k.lend(0, k.d)) > 0) {
		return false
	}
	k.hessian(g.Scratch(3 * 4))
	p, d, shadow := k.l.times(k.p), k.l.solveTransposed(k.d), k.l.times(tripleOf(k.room[1][:]))
	mu := p.dot(d) / k.f.Degree()
	h := symmetric{diagonal: triple{mu, mu, mu}}
	offP, offD := p.plus(-mu, shadow), d.plus(-mu, p)
	if offP.dot(offD) > 0 {
		h.update(offP, offD)
	}
	h.update(p, d)
	if !k.u.factor(&h) {
		return false
	}
	k.centre = k.u.solveTransposed(p)
	k.u.times(p).store(point)
	k.ul.multiply(&k.u, &k.l)
	k.ul.describe(g, k.dual)
	return true
}

// Aim implements conic.Scaling.
func (k *Scaling3) Aim(aim []float64, mu, weight float64, ds, dy []float64) {
	var second triple
	if weight != 0 {
		dp, dd := k.sides(ds, dy)
		k.f.Third(aim, k.lend(0, k.p), k.gap, k.lend(1, k.ul.solve(dp)), k.lend(2, k.l.solve(k.u.timesTransposed(dd))))
		second = k.ul.solveTransposed(tripleOf(aim))
	}
	triple{}.plus(mu, k.centre).plus(weight/2, second).store(aim)
}

// unscaled returns the step in p and d.
func (k *Scaling3) unscaled(ds, dy []float64) (dp, dd triple) {
	dp, dd = k.sides(ds, dy)
	return k.ul.solve(dp), k.ul.timesTransposed(dd)
}

// MaxStep implements conic.Scaling, by bisection. A side that is inside at the limit is so all the way.
func (k *Scaling3) MaxStep(ds, dy []float64, limit float64) float64 {
	dp, dd := k.unscaled(ds, dy)
	pStays, dStays := k.f.Gap(k.lend(0, k.p.plus(limit, dp))) > 0, k.f.DualGap(k.lend(1, k.d.plus(limit, dd))) > 0
	if pStays && dStays {
		return limit
	}
	lo, hi := 0.0, limit
	for count := 1; hi-lo > tolerance.StepResolution*hi && count < root.MaxSteps; count++ {
		t := (lo + hi) / 2
		if (pStays || k.f.Gap(k.lend(0, k.p.plus(t, dp))) > 0) && (dStays || k.f.DualGap(k.lend(1, k.d.plus(t, dd))) > 0) {
			lo = t
		} else {
			hi = t
		}
	}
	return lo
}

// Unscale implements conic.Scaling.
func (k *Scaling3) Unscale(dst, ds []float64) {
	if k.dual {
		k.ul.timesTransposed(tripleOf(ds)).store(dst)
	} else {
		k.ul.solve(tripleOf(ds)).store(dst)
	}
}

// triple is a struct because the compiler keeps no array in registers.
type triple struct{ a, b, c float64 }

func tripleOf(v []float64) triple { return triple{c: v[2], b: v[1], a: v[0]} }

func (v triple) store(dst []float64) { dst[2], dst[1], dst[0] = v.c, v.b, v.a }

func (v triple) dot(w triple) float64 { return v.a*w.a + v.b*w.b + v.c*w.c }

// plus returns v + t·w.
func (v triple) plus(t float64, w triple) triple {
	return triple{v.a + t*w.a, v.b + t*w.b, v.c + t*w.c}
}

// symmetric is a matrix of order 3. above has the entries (0, 1), (0, 2) and (1, 2).
type symmetric struct{ diagonal, above triple }

// update is the BFGS update after which h takes from to to.
func (h *symmetric) update(from, to triple) {
	d, o := h.diagonal, h.above
	image := triple{triple{d.a, o.a, o.b}.dot(from), triple{o.a, d.b, o.c}.dot(from), triple{o.b, o.c, d.c}.dot(from)}
	gained, lost := 1/from.dot(to), -1/from.dot(image)
	h.diagonal = d.plus(gained, to.squares()).plus(lost, image.squares())
	h.above = o.plus(gained, to.products()).plus(lost, image.products())
}

func (v triple) squares() triple  { return triple{v.a * v.a, v.b * v.b, v.c * v.c} }
func (v triple) products() triple { return triple{v.a * v.b, v.a * v.c, v.b * v.c} }

// upper is an upper triangle of order 3, laid out as a symmetric matrix is, with the
// reciprocals of its diagonal.
type upper struct{ diagonal, above, inverse triple }

func (u *upper) set(diagonal, above triple) {
	*u = upper{diagonal, above, triple{1 / diagonal.a, 1 / diagonal.b, 1 / diagonal.c}}
}

// factor sets u to the Cholesky factor of h, and reports whether h is positive definite.
func (u *upper) factor(h *symmetric) bool {
	first := h.diagonal.a
	ratio, other := h.above.a/first, h.above.b/first
	second, coupling := h.diagonal.b-ratio*h.above.a, h.above.c-ratio*h.above.b
	last := coupling / second
	third := h.diagonal.c - other*h.above.b - last*coupling
	roots := triple{math.Sqrt(first), math.Sqrt(second), math.Sqrt(third)}
	u.set(roots, triple{ratio * roots.a, other * roots.a, last * roots.b})
	return first > 0 && second > 0 && third > 0
}

// multiply sets u = left·right.
func (u *upper) multiply(left, right *upper) {
	top := right.timesTransposed(triple{left.diagonal.a, left.above.a, left.above.b})
	u.diagonal = triple{top.a, left.diagonal.b * right.diagonal.b, left.diagonal.c * right.diagonal.c}
	u.above = triple{top.b, top.c, left.diagonal.b*right.above.c + left.above.c*right.diagonal.c}
	u.inverse = triple{left.inverse.a * right.inverse.a, left.inverse.b * right.inverse.b, left.inverse.c * right.inverse.c}
}

func (u *upper) times(x triple) triple {
	return triple{u.diagonal.a*x.a + u.above.a*x.b + u.above.b*x.c, u.diagonal.b*x.b + u.above.c*x.c, u.diagonal.c * x.c}
}

func (u *upper) timesTransposed(x triple) triple {
	return triple{u.diagonal.a * x.a, u.above.a*x.a + u.diagonal.b*x.b, u.above.b*x.a + u.above.c*x.b + u.diagonal.c*x.c}
}

func (u *upper) solve(x triple) triple {
	c := x.c * u.inverse.c
	b := (x.b - u.above.c*c) * u.inverse.b
	return triple{(x.a - u.above.a*b - u.above.b*c) * u.inverse.a, b, c}
}

func (u *upper) solveTransposed(x triple) triple {
	a := x.a * u.inverse.a
	b := (x.b - u.above.a*a) * u.inverse.b
	return triple{a, b, (x.c - u.above.b*a - u.above.c*b) * u.inverse.c}
}

// describe is Triangle.Describe with the weight 1.
func (u *upper) describe(g *geometry.Split, inverse bool) {
	if inverse {
		direction(g, triple{a: u.inverse.a}, 0, 1)
		direction(g, u.solve(triple{b: 1}), 0, 2)
		direction(g, u.solve(triple{c: 1}), 0, 3)
		return
	}
	direction(g, triple{u.diagonal.a, u.above.a, u.above.b}, 0, 3)
	direction(g, triple{0, u.diagonal.b, u.above.c}, 1, 3)
	direction(g, triple{c: u.diagonal.c}, 2, 3)
}

// direction adds the unit vector along v, which is zero outside [lo, hi), with the weight ‖v‖².
func direction(g *geometry.Split, v triple, lo, hi int) {
	square := v.dot(v)
	scale, entries := 1/math.Sqrt(square), [3]float64{v.a, v.b, v.c}
	for j := lo; j < hi; j++ {
		g.Entry(j, scale*entries[j])
	}
	g.End(square)
}
