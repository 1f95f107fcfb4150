package lockstep

import (
	"math"
	"slices"

	"dopt/internal/model"
	"dopt/internal/tolerance"
)

// StartNear gives a lane that has been loaded the solution of a nearby problem, which it copies.
func (g *Group) StartNear(lane int, at model.Point) {
	it := &g.items[lane]
	copy(it.point.X, at.X)
	copy(it.point.Y, at.Y)
	copy(it.point.S, at.S)
	it.warm = true
}

// moveToWarmStarts puts each lane that has one between it and the cold starting point. The latter's
// share keeps every pair far enough inside to change sides, so it grows with the warm start's error.
func (g *Group) moveToWarmStarts(count int, smoothing float64) {
	if !slices.ContainsFunc(g.items[:count], func(it item) bool { return it.warm }) {
		return
	}
	for lane := range count {
		g.blend(lane, tolerance.LeastColdShare, smoothing)
	}
	g.evaluate()
	for lane := range count {
		share := tolerance.ColdSharePerError * math.Sqrt(g.At(g.infeasibility)[lane]/float64(g.M+g.N))
		if !(share < 1) {
			share = 1
		}
		g.blend(lane, max(1, share/tolerance.LeastColdShare), smoothing)
	}
}

// blend multiplies the distance of a lane's iterate from its warm start, if it has one.
func (g *Group) blend(lane int, factor, smoothing float64) {
	it := &g.items[lane]
	if !it.warm {
		return
	}
	at, u := it.point, it.units
	towards := func(port value, target float64) {
		v := &g.At(port)[lane]
		*v = target + factor*(*v-target)
	}
	pair := func(i int, s, z float64) {
		row := g.At(g.row[i])[lane]
		if row == 0 || !(math.Abs(s+z) < math.Inf(1)) {
			return // a bound is infinite, or it was
		}
		if !g.Equality[i] {
			towards(g.s[i], max(s, 0)*row/u.Primal)
			z = max(z, 0)
		}
		towards(g.z[i], z/row/u.Dual)
	}
	for j, x := range at.X {
		towards(g.x[j], x/g.At(g.col[j])[lane]/u.Primal)
	}
	for i := range g.M {
		if g.Equality[i] || g.Inequality[i] {
			pair(i, at.S[i], at.Y[i])
		}
	}
	for _, i := range g.exponentials {
		if t, w := at.S[i+1], at.S[i+2]; t > 0 && w > 0 {
			pair(i, t*math.Log(w/t)-at.S[i], -at.Y[i])
			pair(i+1, t, smoothing/t)
			pair(i+2, w, smoothing/w)
		}
	}
}
