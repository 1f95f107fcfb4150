package cones

import (
	"math"

	"gonum.org/v1/gonum/floats"

	"dopt/internal/barrier"
	"dopt/internal/geometry"
	"dopt/internal/root"
	"dopt/internal/tolerance"
)

// This file has the smoothed projections of the cones for which clipping eigenvalues does not do. They split v
// as s − y with y = −μ·∇F(s), so every direction is curved, with Σ w·ttᵀ = μ·∇²F(s).

// smooth is that of a barrier's cone, or of its dual with the conjugate barrier, whose s and
// y at v are the cone's own y and s at −v.
func smooth(f barrier.Function, dual bool, s, y, v []float64, g *geometry.Split) {
	n := len(v)
	work := g.Scratch(n * (n + 2))
	u, hessian := work[:n], barrier.NewTriangle(n, work[n:])
	// In this unit μ is 1.
	unit := math.Sqrt(g.Smoothing)
	for i, value := range v {
		u[i] = min(max(value/unit, -tolerance.FarFromSmooth), tolerance.FarFromSmooth)
	}
	if dual {
		s, y = y, s
		floats.Scale(-1, u)
	}
	gap := f.Smooth(s, y, u, 1)
	value := f.Value(s, gap)
	if dual {
		value = -value - f.Degree()
	}
	g.Barrier += value - f.Degree()*math.Log(unit)
	f.Hessian(hessian, s, gap)
	hessian.Describe(g, 1, dual)
	floats.Scale(unit, s)
	floats.Scale(unit, y)
}

// smoothOrthant is that of nonnegative rows. Tight rows and infinite bounds have no barrier.
func smoothOrthant(s, y, v []float64, g *geometry.Split) {
	for i, vi := range v {
		switch {
		case g.Tight != nil && g.Tight[g.Offset+i]:
			s[i], y[i] = 0, -vi
			g.Axis(geometry.Pinned, i)
		case vi >= tolerance.FarInside:
			s[i], y[i] = vi, 0
		default:
			s[i], y[i] = clip(vi, 1, g)
			g.Axis(weight(s[i], y[i]), i)
		}
	}
}

// smoothRow is a row of a box at a height t, with the weights μ/gap² of its two bounds.
type smoothRow struct {
	s, y float64
	// gaps is the product of the distances to the finite bounds that differ.
	gaps float64
	// pull is the bounds' part of y's first entry, and weight·(ds − slope·dt)² + own·dt² is
	// their part of the curvature.
	pull, weight, slope, own float64
}

// smoothAt returns row 1 + i, whose entry of v is u.
func (k *box) smoothAt(i int, u, t, mu float64) smoothRow {
	lower, upper := k.lower[i], k.upper[i]
	width := upper - lower
	switch {
	case width == 0:
		return smoothRow{gaps: 1, s: t * lower, y: t*lower - u, pull: lower * (u - t*lower), weight: geometry.Pinned, slope: lower}
	case math.IsInf(lower, 0) && math.IsInf(upper, 0):
		return smoothRow{gaps: 1, s: u}
	}
	// The nearer bound is taken as a lower one, at the distance gap from s.
	sign, near := 1.0, lower
	if u-t*lower > t*upper-u {
		sign, near = -1, upper
	}
	offset := sign * (u - t*near)
	gap, force := barrier.Split(offset, mu)
	if math.IsInf(width, 0) {
		return smoothRow{gaps: gap, s: t*near + sign*gap, y: sign * force, pull: -sign * near * force, weight: force / gap, slope: near}
	}
	// The further bound pushes back. Newton's method rises to the root from below.
	gap, _ = barrier.Split(offset-2*mu/(t*width), mu)
	for range root.MaxSteps {
		far := t*width - gap
		step := (offset - gap + mu/gap - mu/far) / (1 + mu/(gap*gap) + mu/(far*far))
		gap += step
		if step <= tolerance.LastNewtonStep*gap {
			break
		}
	}
	far, other := t*width-gap, near+sign*width
	first, second := mu/(gap*gap), mu/(far*far)
	row := smoothRow{gaps: gap * far, s: t*near + sign*gap, y: sign * (mu/gap - mu/far), pull: sign * (other*mu/far - near*mu/gap), weight: first + second}
	if math.Abs(u)+math.Abs(row.y) < math.Abs(t*near) {
		row.s = u + row.y
	}
	row.slope, row.own = (first*near+second*other)/row.weight, first*(second/row.weight)*width*width
	return row
}

// smooth is that of a box. For each height the rows are apart, and the height solves
// t − v₀ = μ/t + Σ pull, whose right side decreases.
func (k *box) smooth(s, y, v []float64, g *geometry.Split) {
	mu := g.Smoothing
	size := math.Hypot(floats.Norm(v, 2), math.Sqrt(mu*float64(2*len(v))))
	lo := math.Log(mu/size/tolerance.InfiniteBound) - tolerance.SmoothingMargin
	start, _ := barrier.Split(v[0], mu)
	t := math.Exp(root.Find(lo, math.Log(2*size), math.Log(start), func(logT float64) root.Probe {
		t := math.Exp(logT)
		value, slope := t-v[0]-mu/t, 1+mu/(t*t)
		for i, u := range v[1:] {
			row := k.smoothAt(i, u, t, mu)
			value, slope = value-row.pull, slope+row.own+row.slope*row.slope/(1+1/row.weight)
		}
		// The function bends sharply where a row meets a bound, so no step short of rounding is the last.
		probe := root.Relative(value, slope*t)
		probe.Last = math.Abs(probe.Step) < tolerance.Overshoot
		return probe
	}))
	s[0], y[0] = t, mu/t
	own, terms := mu/(t*t), 0.0
	for i, u := range v[1:] {
		row := k.smoothAt(i, u, t, mu)
		s[1+i], y[1+i] = row.s, row.y
		y[0], own, terms = y[0]+row.pull, own+row.own, terms+math.Abs(row.pull)
		g.Barrier -= math.Log(row.gaps)
		norm := length(1, row.slope)
		g.Entry(0, -row.slope/norm)
		g.Entry(1+i, 1/norm)
		g.End(row.weight * norm * norm)
	}
	if terms > t {
		y[0] = t - v[0]
	}
	g.Barrier -= math.Log(t)
	g.Axis(own, 0)
}
