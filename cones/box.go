package cones

import (
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"dopt/internal/geometry"
	"dopt/internal/memory"
)

type box struct{ lower, upper []float64 }

const (
	// noBound is the size from which a bound counts as infinite, as in SCS.
	noBound = 1e15
	// steepBound is the size from which an active bound, not t, ties the others.
	steepBound = 100
	// smallBox is the most rows for which every kink gets its own dense normal.
	smallBox = 16
)

// Box returns the cone {(t, u): t·lower ≤ u ≤ t·upper, t ≥ 0}. A lower bound of
// −1e15 or less, or an upper one of 1e15 or more, is no constraint, even at t = 0.
func Box(lower, upper []float64) Cone {
	k := &box{slices.Clone(lower), slices.Clone(upper)}
	for i, bound := range lower {
		if bound <= -noBound {
			k.lower[i] = math.Inf(-1)
		}
	}
	for i, bound := range upper {
		if bound >= noBound {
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
			return fmt.Errorf("its bounds %d are [%v, %v]; use an infinity for no bound", i, lower, upper)
		case lower > upper:
			return fmt.Errorf("its bounds %d are [%v, %v], but the lower must not exceed the upper", i, lower, upper)
		case lower >= noBound || upper <= -noBound:
			return fmt.Errorf("its bounds %d are [%v, %v], which admit no finite value: from %g on, a bound counts as infinite", i, lower, upper, noBound)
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
// piecewise quadratic in the height, so Newton's method ends on the right piece.
// Bisecting the bit patterns bounds the work at any scale.
func (k *box) search(d, v []float64, t float64) float64 {
	lo, hi := 0.0, 2*floats.Norm(v, 2)
	best, least := t, math.Inf(1)
	for count := range maxSteps {
		next := k.edge(d, v, t)
		if miss := math.Abs(next-t) / t; miss < least {
			best, least = t, miss
		}
		if next > t {
			lo = t
		} else {
			hi = t
		}
		if next <= lo || next >= hi || count >= modelSteps && count%2 == 1 {
			next = math.Float64frombits((math.Float64bits(lo) + math.Float64bits(hi)) / 2)
		}
		if t = next; least <= 0x1p-51 || t == lo {
			break
		}
	}
	return best
}

func (k *box) Project(s, y, v []float64, g *geometry.Split) {
	work := memory.Get(3 * len(v))
	defer memory.Put(work)
	f := boxFace{box: k, g: g, v: work[:len(v)], d: work[len(v) : 2*len(v)], normal: work[2*len(v):]}
	f.scale = normalize(f.v, v)
	if f.t = k.edge(f.d, f.v, 0); f.t > 0 {
		f.at = k.search(f.d, f.v, f.t)
		f.t = max(k.edge(f.d, f.v, f.at), 0)
	}
	f.square = floats.Dot(f.d, f.d)
	if f.t < 0 {
		f.base(s, y)
	} else {
		f.side(s, y)
	}
	floats.Scale(f.scale, s)
	floats.Scale(f.scale, y)
}

// boxFace is the face that a normalised v projects onto.
type boxFace struct {
	*box
	g     *geometry.Split
	scale float64
	v     []float64
	// d is the edge for the height at, square is d·d, and t is d·v/d·d.
	d             []float64
	at, square, t float64
	normal        []float64 // scratch
}

// kinkAlong records a kink whose normal is a multiple of direction.
func (f *boxFace) kinkAlong(margin float64, direction []float64) {
	f.g.Kink(f.scale*margin, 0, floats.ScaleTo(f.normal, 1/floats.Norm(direction, 2), direction))
}

// base handles the face t = 0, where only rows with an infinite bound can move.
func (f *boxFace) base(s, y []float64) {
	slack := -f.t * f.square
	f.kinkAlong(slack/math.Sqrt(f.square), f.d)
	s[0], y[0] = 0, -f.v[0]
	f.g.Axis(geometry.Pinned, 0)
	for i, u := range f.v[1:] {
		lower, upper := f.lower[i], f.upper[i]
		_, pinned := f.active(i, u, 0)
		switch below, above := !math.IsInf(lower, 0), !math.IsInf(upper, 0); {
		case below != above:
			f.g.Corner(f.scale*math.Abs(u), 1+i, 1)
		case below && lower < upper:
			// The edge through the row's other bound may leave the face sooner.
			pinned = true
			for _, other := range [2]float64{lower, upper} {
				if bound := f.d[1+i]; other*other-bound*bound > f.square {
					margin := (slack + u*(bound-other)) / math.Sqrt(f.square+other*other-bound*bound)
					f.g.Corner(f.scale*margin, 1+i, 1)
				}
			}
		}
		if s[1+i], y[1+i] = u, 0; pinned {
			s[1+i], y[1+i] = 0, -u
			f.g.Axis(geometry.Pinned, 1+i)
		}
	}
}

// side handles the faces with t > 0, on which the active rows move along d.
// Each is tied to t, unless a bound is so steep that those ties would be nearly
// parallel: then t and the rest are tied to that row.
func (f *boxFace) side(s, y []float64) {
	steepest := 0
	for i, bound := range f.d {
		if math.Abs(bound) > math.Abs(f.d[steepest]) {
			steepest = i
		}
	}
	pivot := 0
	if math.Abs(f.d[steepest]) > steepBound {
		pivot = steepest
		f.tie(0, pivot)
	}
	s[0], y[0] = f.t, f.t-f.v[0]
	nearest := f.t * math.Sqrt(f.square)
	for i, u := range f.v[1:] {
		row, lower, upper := 1+i, f.lower[i], f.upper[i]
		bound, active := f.active(i, u, f.at)
		if !active {
			s[row], y[row] = u, 0
			nearest = min(nearest, f.markBound(row, lower, false), f.markBound(row, upper, false))
			continue
		}
		s[row], y[row] = f.t*bound, f.t*bound-u
		if row != pivot {
			f.tie(row, pivot)
		}
		switch {
		case row == steepest:
			y[row] = f.steepest(row, lower < upper)
		case lower < upper:
			nearest = min(nearest, f.markBound(row, bound, true))
		}
	}
	f.kinkAlong(nearest, f.d)
}

// tie pins the row to move in step with the pivot.
func (f *boxFace) tie(row, pivot int) {
	ratio := f.d[row] / f.d[pivot]
	size := length(1, ratio)
	if ratio != 0 {
		f.g.Entry(pivot, -ratio/size)
	}
	f.g.Entry(row, 1/size)
	f.g.End(geometry.Pinned)
}

// markBound records the kink at which a row reaches or leaves a bound b. Its
// normal, eᵢ − b·d/d·d, is dense, so a large box records only eᵢ and returns the
// margin, for one kink along d that all rows share.
func (f *boxFace) markBound(row int, bound float64, active bool) (shared float64) {
	if math.IsInf(bound, 0) {
		return math.Inf(1)
	}
	share := bound * bound / f.square
	if active {
		share = -share
	}
	margin := math.Abs(f.v[row]-f.t*bound) / math.Sqrt(1+share)
	if bound != 0 && len(f.v) <= smallBox {
		floats.ScaleTo(f.normal, -bound/f.square, f.d)
		f.normal[row]++
		f.kinkAlong(margin, f.normal)
		return math.Inf(1)
	}
	f.g.Corner(f.scale*margin, row, 1)
	if bound == 0 {
		return math.Inf(1)
	}
	return margin
}

// steepest returns y for the row with the steepest active bound, and records its
// kink if it has one. That row all but sets the height, so t·b − u would cancel:
// both come from the height that the other rows ask for.
func (f *boxFace) steepest(row int, kinked bool) float64 {
	bound := f.d[row]
	others := f.normal
	copy(others, f.d)
	others[row] = 0
	rest := floats.Dot(others, others)
	gap := bound*floats.Dot(others, f.v)/rest - f.v[row]
	if kinked {
		floats.Scale(-bound/rest, others)
		others[row] = 1
		f.kinkAlong(math.Abs(gap)/floats.Norm(others, 2), others)
	}
	return gap * rest / f.square
}
