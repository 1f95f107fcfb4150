package transform

import (
	"math"
	"slices"

	"dopt/internal/host/memory"
	"dopt/internal/kkt"
	"dopt/internal/model"
	"dopt/internal/tolerance"
)

// Clip lowers prohibitive costs to merely large ones. A cost that holds its variable on a bound is
// balanced by that bound's multiplier alone, so its size changes nothing else. That is so of a masked
// score or a forbidden pair. Left as it is, it would hide the rest of the objective from any method.
type Clip struct {
	model.Identity
	costs []clippedCost
	// clipped is the problem that Apply has made.
	clipped *model.Problem
}

type clippedCost struct {
	column, row int
	entry       float64
	// cost is what is left, and multiplier is the part of the row's that balances the rest.
	cost, multiplier float64
}

// NewClip returns that of p, or nil if no cost on a bound is an outlier. force is the size of Px,
// in the units of the equilibrated problem.
func NewClip(p *model.Problem, force float64) *Clip {
	least, most := math.Inf(1), 0.0
	size := func(j int) float64 { return math.Abs(p.C[j]) * p.ColUnit[j] }
	for j := range p.C {
		if p.ColumnHasData(j) {
			least, most = min(least, size(j)), max(most, size(j))
		}
	}
	if force > 0 {
		least = min(least, force)
	}
	if most <= tolerance.Outlier*least {
		return nil
	}
	// The ordinary costs are those that no bound holds, and all that follow on from them without a gap.
	bounds, ordinary := opposingBounds(p), max(least, force)
	var held []float64
	for j := range p.C {
		if _, ok := bounds[j]; ok {
			held = append(held, size(j))
		} else {
			ordinary = max(ordinary, size(j))
		}
	}
	slices.Sort(held)
	for _, size := range held {
		if size <= tolerance.Outlier*ordinary {
			ordinary = max(ordinary, size)
		}
	}
	t := new(Clip)
	for j, c := range p.C {
		if size(j) > ordinary {
			cost := math.Copysign(tolerance.Misfit*ordinary/p.ColUnit[j], c)
			entry := p.A.At(bounds[j], j)
			t.costs = append(t.costs, clippedCost{j, bounds[j], entry, cost, (cost - c) / entry})
		}
	}
	if t.costs == nil {
		return nil
	}
	return t
}

// opposingBounds returns the row of the tightest bound against which each variable's cost pushes it.
func opposingBounds(p *model.Problem) map[int]int {
	bounds := map[int]int{}
	for i, inequality := range p.Inequality {
		if !inequality || p.Rigid[i] {
			continue
		}
		j, entry := p.SoleEntry(i)
		if j < 0 || p.C[j] == 0 || (entry > 0) == (p.C[j] > 0) {
			continue
		}
		if other, ok := bounds[j]; !ok || p.B[i]/math.Abs(entry) < p.B[other]/math.Abs(p.A.At(other, j)) {
			bounds[j] = i
		}
	}
	return bounds
}

// Apply returns the problem with the lower costs.
func (t *Clip) Apply(p *model.Problem, _ kkt.Env) (*model.Problem, error) {
	next := p.Derived(t, nil)
	next.C, t.clipped = slices.Clone(p.C), next
	for _, clipped := range t.costs {
		next.C[clipped.column] = clipped.cost
	}
	return next, nil
}

// Enter gives the bounds the multipliers that balance the lower costs. Nothing of those is left in the
// rounding of the whole ones.
func (t *Clip) Enter(at model.Point) model.Point {
	at.Y = slices.Clone(at.Y)
	for _, clipped := range t.costs {
		at.Y[clipped.row] = 0
	}
	var arena memory.Arena
	defer arena.Release()
	force := t.clipped.ResidualAt(at, &arena, kkt.Env{Workers: 1}).Dual
	for _, clipped := range t.costs {
		at.Y[clipped.row] = max(force[clipped.column]/clipped.entry, 0)
	}
	return at
}

// Leave puts the clipped parts of the multipliers back.
func (t *Clip) Leave(at model.Point) model.Point {
	at.Y = slices.Clone(at.Y)
	for _, clipped := range t.costs {
		at.Y[clipped.row] += clipped.multiplier
	}
	return at
}

// Admits reports whether the lower costs have held all their variables on their bounds.
func (t *Clip) Admits(at model.Point) bool {
	return !slices.ContainsFunc(t.costs, func(clipped clippedCost) bool { return !(at.Y[clipped.row] > 0) })
}

// EnterForcing leaves out the forces on the variables that are held, which may be as large as their costs.
func (t *Clip) EnterForcing(f model.Forcing) model.Forcing {
	if f.Dual != nil {
		f.Dual = slices.Clone(f.Dual)
		for _, clipped := range t.costs {
			f.Dual[clipped.column] = 0
		}
	}
	return f
}

// LeaveChange gives those forces to the bounds' multipliers. It moves the variables exactly with their
// bounds, since a gradient in A multiplies that move by the whole multiplier.
func (t *Clip) LeaveChange(change model.Point, f model.Forcing) model.Point {
	if f.Dual == nil {
		return change
	}
	change.X, change.Y = slices.Clone(change.X), slices.Clone(change.Y)
	for _, clipped := range t.costs {
		change.X[clipped.column] = f.Primal[clipped.row] / clipped.entry
		change.Y[clipped.row] += f.Dual[clipped.column] / clipped.entry
	}
	return change
}
