package cones

import (
	"math"

	"gonum.org/v1/gonum/floats"

	"dopt/internal/geometry"
	"dopt/internal/tolerance"
)

// smallBox is the most rows for which every kink gets its own dense normal.
const smallBox = 16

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
	// steep holds the two least margins of steep bounds.
	steep [2]float64
}

// note keeps track of the margins of steep bounds.
func (f *boxFace) note(margin, bound float64) {
	if math.Abs(bound) > tolerance.SteepBound {
		f.steep = [2]float64{min(f.steep[0], margin), min(f.steep[1], max(f.steep[0], margin))}
	}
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
		s[1+i], y[1+i] = u, 0
		if pinned {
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
	if math.Abs(f.d[steepest]) > tolerance.SteepBound {
		pivot = steepest
		f.tie(0, pivot)
	}
	s[0], y[0] = f.t, f.t-f.v[0]
	nearest, terms := f.t*math.Sqrt(f.square), 0.0
	f.steep = [2]float64{math.Inf(1), math.Inf(1)}
	for i, u := range f.v[1:] {
		row, lower, upper := 1+i, f.lower[i], f.upper[i]
		bound, active := f.active(i, u, f.at)
		if !active {
			s[row], y[row] = u, 0
			nearest = min(nearest, f.markBound(row, lower, false), f.markBound(row, upper, false))
			continue
		}
		s[row], y[row] = f.t*bound, f.t*bound-u
		terms += math.Abs(bound * u)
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
	// y is normal to d, which gives y₀ with less rounding when the bounds are small.
	if terms < math.Abs(f.v[0]) {
		y[0] = -floats.Dot(f.d[1:], y[1:])
	}
	f.kinkAlong(nearest, f.d)
	f.markSteep(max(tolerance.SteepBound, math.Abs(f.d[steepest])/tolerance.SteepBound))
}

// markSteep covers the moves that cross the kinks of two steep bounds at once.
// Those kinks are nearly parallel, so their normals hide the moves of t and of the
// rows whose bounds are below the limit.
func (f *boxFace) markSteep(limit float64) {
	if math.IsInf(f.steep[1], 0) {
		return
	}
	for i, bound := range f.d {
		f.normal[i] = bound
		if math.Abs(bound) > limit {
			f.normal[i] = 0
		}
	}
	f.kinkAlong(f.steep[1], f.normal)
	f.g.Corner(f.scale*f.steep[1], 0, 1)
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
	f.note(margin, bound)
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
		margin := math.Abs(gap) / floats.Norm(others, 2)
		f.note(margin, bound)
		f.kinkAlong(margin, others)
	}
	return gap * rest / f.square
}
