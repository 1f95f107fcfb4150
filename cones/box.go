package cones

import (
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"dopt/internal/fault"
	"dopt/internal/geometry"
	"dopt/internal/root"
	"dopt/internal/tolerance"
)

type box struct{ lower, upper []float64 }

// Box returns the cone {(t, u): t·lower ≤ u ≤ t·upper, t ≥ 0}. A lower bound of
// −1e15 or less, or an upper one of 1e15 or more, is no constraint, even at t = 0.
func Box(lower, upper []float64) Cone {
	k := &box{slices.Clone(lower), slices.Clone(upper)}
	for i, bound := range lower {
		if bound <= -tolerance.InfiniteBound {
			k.lower[i] = math.Inf(-1)
		}
	}
	for i, bound := range upper {
		if bound >= tolerance.InfiniteBound {
			k.upper[i] = math.Inf(1)
		}
	}
	return k
}

func (k *box) Dim() int     { return 1 + len(k.lower) }
func (*box) String() string { return "box" }

func (k *box) Check() error {
	if len(k.lower) != len(k.upper) {
		return fmt.Errorf("it has %d lower bounds and %d upper ones, but needs as many of each", len(k.lower), len(k.upper))
	}
	for i, lower := range k.lower {
		switch upper := k.upper[i]; {
		case math.IsNaN(lower) || math.IsNaN(upper):
			return fmt.Errorf("its bounds %d are [%v, %v]; use an infinity for no bound", fault.Position(i), lower, upper)
		case lower > upper:
			return fmt.Errorf("its bounds %d are [%v, %v], but the lower must not exceed the upper", fault.Position(i), lower, upper)
		case lower >= tolerance.InfiniteBound || upper <= -tolerance.InfiniteBound:
			return fmt.Errorf("its bounds %d are [%v, %v], which admit no finite value: from %g on, a bound counts as infinite", fault.Position(i), lower, upper, tolerance.InfiniteBound)
		}
	}
	return checkDim(k.Dim(), 1)
}

func (k *box) Interior(e []float64) {
	e[0] = 1
	for i, lower := range k.lower {
		upper := k.upper[i]
		inset := min(max(1, lower, -upper), (upper-lower)/2)
		e[1+i] = max(lower+inset, min(0, upper-inset))
	}
	floats.Scale(1/floats.Norm(e, math.Inf(1)), e)
}

// active returns the bound that row 1 + i, with the value u, is clipped to at
// the height t. An infinite bound times t = 0 is NaN, which compares false.
func (k *box) active(i int, u, t float64) (bound float64, ok bool) {
	switch lower, upper := k.lower[i], k.upper[i]; {
	case u > t*upper || lower == upper:
		return upper, true
	case u < t*lower:
		return lower, true
	}
	return 0, false
}

// edge sets d to 1 and then the bounds that are active at the height t, with 0
// for none. With those active, the best height is d·v/d·d.
func (k *box) edge(d, v []float64, t float64) (height float64) {
	d[0] = 1
	for i, u := range v[1:] {
		d[1+i], _ = k.active(i, u, t)
	}
	return floats.Dot(d, v) / floats.Dot(d, d)
}

// search returns a height whose active bounds are those of the projection,
// given the best height t > 0 for those at 0. The distance is convex and
// piecewise quadratic in the height, so Newton's method ends on the right piece;
// bisecting the bit patterns bounds the work at any scale.
//
// A step from a steep piece ends within rounding of its breakpoint wherever the
// answer is. So every step goes a little further, until the answer is bracketed.
func (k *box) search(d, v []float64, t float64) float64 {
	lo, hi := 0.0, 2*floats.Norm(v, 2)
	t *= 1 + tolerance.Overshoot
	loMiss, hiMiss := math.Inf(1), math.MaxFloat64
	for count := 0; count < root.MaxSteps && hi-lo > 3*tolerance.Overshoot*hi; count++ {
		next := k.edge(d, v, t)
		if next > t {
			lo, loMiss, t = t, next-t, next*(1+tolerance.Overshoot)
		} else {
			hi, hiMiss, t = t, t-next, next*(1-tolerance.Overshoot)
		}
		if t <= lo || t >= hi || count >= root.ModelSteps && count%2 == 1 {
			t = math.Float64frombits((math.Float64bits(lo) + math.Float64bits(hi)) / 2)
		}
	}
	if loMiss < hiMiss {
		return lo
	}
	return hi
}

func (k *box) Project(s, y, v []float64, g *geometry.Split) {
	if g.Smoothing > 0 {
		k.smooth(s, y, v, g)
		return
	}
	work := g.Scratch(3 * len(v))
	f := boxFace{box: k, g: g, v: work[:len(v)], d: work[len(v) : 2*len(v)], normal: work[2*len(v):]}
	f.scale = normalize(f.v, v)
	f.t = k.edge(f.d, f.v, 0)
	if f.t > 0 {
		f.at = k.search(f.d, f.v, f.t)
		f.t = max(k.edge(f.d, f.v, f.at), 0)
	}
	f.square = floats.Dot(f.d, f.d)
	// Where s and a row's y vanish together, the kinks of its two bounds meet.
	for i, u := range f.v[1:] {
		if width := k.upper[i] - k.lower[i]; width > 0 && width < math.Inf(1) {
			g.Corner(f.scale*length(f.t*math.Sqrt(f.square), u), 1+i, 1)
		}
	}
	if f.t < 0 {
		f.base(s, y)
	} else {
		f.side(s, y)
	}
	floats.Scale(f.scale, s)
	floats.Scale(f.scale, y)
}
