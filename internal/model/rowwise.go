package model

import (
	"cmp"
	"math"

	"dopt/internal/conic"
	"dopt/internal/host/memory"
	"dopt/internal/kkt"
	"dopt/internal/tolerance"
)

// JudgeRows judges a residual row by row, each entry relative to the size of its own
// equation at an iterate. It returns the largest such error, or 0 if all are within level.
func (f Frame) JudgeRows(at *Iterate, r *Residual, level float64, env kkt.Env) float64 {
	var arena memory.Arena
	defer arena.Release()
	// The data and the slack bound the sizes from below, which spares most points a pass over A.
	primal, dual := f.coneFloor(arena.Get(f.M), at.S), magnitudes(arena.Get(f.N), f.C)
	for i, b := range f.B {
		primal[i] += math.Abs(b)
	}
	share := 1.0
	worst := func() float64 {
		return max(f.worstRow(at, r.Primal, primal, level), worstRatio(r.Dual, dual)/share)
	}
	if worst() <= level {
		return 0
	}
	f.Complete(at, env)
	t := f.sumTerms(at, &arena)
	if len(f.Groups) > 0 {
		f.A.AddMagnitudes(nil, dual, nil, f.coneFloor(t.Y, at.Y))
	}
	raise(primal, t.primal)
	raise(dual, t.dual)
	share = f.objectiveShare(at.X, t.dual, &arena)
	if worst() <= level {
		return 0
	}
	t.measure()
	t.fillGaps()
	raise(primal, t.Primal)
	raise(dual, t.Dual)
	if found := worst(); !(found <= level) {
		return found
	}
	return 0
}

// OwnWeights returns the weights of the frame's equations, raised where an equation's terms at an
// iterate are smaller than the frame's unit for it.
func (f Frame) OwnWeights(at *Iterate, arena *memory.Arena) (primal, dual []float64) {
	primal, dual = f.coneFloor(arena.Get(f.M), at.S), magnitudes(arena.Get(f.N), f.C)
	x := magnitudes(arena.Get(f.N), at.X)
	f.A.AddMagnitudes(primal, dual, x, f.coneFloor(arena.Get(f.M), at.Y))
	if f.P != nil {
		f.P.AddMagnitudes(dual, x)
	}
	raise(reciprocals(primal), f.PrimalWeight)
	raise(reciprocals(dual), f.DualWeight)
	return primal, dual
}

// objectiveShare says how much of the terms of stationarity may excuse a residual. That is all
// of them, unless the objective's gradient has a tiny part in every row. Then y is nearly a ray with
// Aᵀy = 0, or x one with Px = 0, and the terms would excuse a residual as large as that gradient.
func (p *Problem) objectiveShare(x, terms []float64, arena *memory.Arena) float64 {
	gradient := arena.Zeros(p.N)
	if p.P != nil && Largest(p.C) == 0 {
		// Px may then vanish in earnest.
		p.P.AddMagnitudes(gradient, magnitudes(arena.Get(p.N), x))
	} else if p.P != nil {
		p.P.AddProduct(gradient, x, 1)
	}
	for j, c := range p.C {
		gradient[j] = math.Abs(gradient[j]) + math.Abs(c)
	}
	return min(1, cmp.Or(worstRatio(gradient, terms), 1)/tolerance.PlainShare)
}

// worstRow is worstRatio for the constraints. The s of a curved cone sets the geometry, so
// there a residual must be small beside s too, unless it is the rounding of larger terms.
func (p *Problem) worstRow(at *Iterate, residual, terms []float64, level float64) float64 {
	worst := worstRatio(residual, terms)
	for _, group := range p.Groups {
		lo, hi := group[0], group[1]
		s := at.curvedSlack(lo, hi)
		for i := lo; s > 0 && i < hi; i++ {
			worst = max(worst, math.Abs(residual[i])/(s+terms[i]*tolerance.RowRounding/level))
		}
	}
	return worst
}

// curvedSlack returns the largest entry of a cone's s, or 0 unless it has a y too.
func (it *Iterate) curvedSlack(lo, hi int) float64 {
	if Largest(it.Y[lo:hi]) == 0 {
		return 0
	}
	return Largest(it.S[lo:hi])
}

// coneFloor sets dst to the magnitudes of v, raised to a part of the largest of their cone.
func (p *Problem) coneFloor(dst, v []float64) []float64 {
	magnitudes(dst, v)
	for _, group := range p.Groups {
		part := dst[group[0]:group[1]]
		floor := tolerance.ConeFloor * Largest(part)
		for i, value := range part {
			part[i] = max(value, floor)
		}
	}
	return dst
}

func raise(dst, values []float64) {
	for i, value := range values {
		if value > dst[i] {
			dst[i] = value
		}
	}
}

// Lopsided reports whether some second-order cone holds a sum and a difference of very
// different sizes. No test of its rows can then see an error in the smaller.
func (p *Problem) Lopsided(at Point) bool {
	if p.Restated != nil {
		return false
	}
	for k, cone := range p.Cones {
		lo, hi := p.Offsets[k], p.Offsets[k+1]
		if _, ok := cone.(conic.Lorentz); !ok || hi-lo < 3 {
			continue
		}
		for _, other := range [2]int{lo + 1, hi - 1} {
			narrow := func(v []float64) bool { return v[lo] != 0 && v[lo]-math.Abs(v[other]) < v[lo]/tolerance.Misfit }
			if (narrow(at.S) || narrow(at.Y)) && p.cancels(lo, other) {
				return true
			}
		}
	}
	return false
}
