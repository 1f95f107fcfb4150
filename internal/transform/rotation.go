package transform

import (
	"math"
	"slices"

	"dopt/cones"
	"dopt/internal/conic"
	"dopt/internal/kkt"
	"dopt/internal/model"
	"dopt/internal/tolerance"
)

// Rotation puts second-order cones in their rotated form wherever the data are a sum and a difference
// in disguise, as in (t + 1, t − 1, 2x) for x² ≤ t. The 1 is then not lost beside a large t.
type Rotation struct {
	model.Identity
	pairs mixing
	// rotated lists the cones.
	rotated []int
}

// NewRotation returns that of p, or nil if p has no such cone.
func NewRotation(p *model.Problem) *Rotation {
	t := new(Rotation)
	eachSumAndDifference(p, func(k, lo, other int) {
		if other != lo+1 {
			t.pairs = append(t.pairs, pair{lo + 1, other, 0, 1, 1, 0})
		}
		t.pairs, t.rotated = append(t.pairs, pair{lo, lo + 1, 1, 1, 0.5, -0.5}), append(t.rotated, k)
	}, func(int, int) bool { return true })
	if t.pairs == nil {
		return nil
	}
	return t
}

// NeedsRotation reports whether a sum and a difference are so nearly equal at a point that no test of
// their rows can see an error in the smaller of their two terms.
func NeedsRotation(p *model.Problem, at model.Point) (found bool) {
	eachSumAndDifference(p, func(_, _, _ int) { found = true }, func(lo, other int) bool {
		narrow := func(v []float64) bool { return v[lo] != 0 && v[lo]-math.Abs(v[other]) < v[lo]/tolerance.Misfit }
		return narrow(at.S) || narrow(at.Y)
	})
	return found
}

// eachSumAndDifference visits the second-order cones whose first row, lo, and their second or last
// are a sum and a difference, among the pairs of rows that matter.
func eachSumAndDifference(p *model.Problem, visit func(k, lo, other int), matters func(lo, other int) bool) {
	for k, cone := range p.Cones {
		lo, hi := p.Offsets[k], p.Offsets[k+1]
		if _, ok := cone.(conic.Lorentz); !ok || hi-lo < 3 {
			continue
		}
		for _, other := range [2]int{lo + 1, hi - 1} {
			if matters(lo, other) && cancels(p, lo, other) {
				visit(k, lo, other)
				break
			}
		}
	}
}

// cancels reports whether two rows have an entry of one size, in A or in b.
func cancels(p *model.Problem, i, k int) (found bool) {
	p.A.Each(i, func(j int, value float64) { found = found || math.Abs(p.A.At(k, j)) == math.Abs(value) })
	return found || p.B[i] != 0 && math.Abs(p.B[i]) == math.Abs(p.B[k])
}

// Apply returns the problem with the rotated cones.
func (t *Rotation) Apply(p *model.Problem, env kkt.Env) (*model.Problem, error) {
	if err := checkRoom(p, env); err != nil {
		return nil, err
	}
	list := slices.Clone(p.Cones)
	for _, k := range t.rotated {
		list[k] = cones.RotatedSecondOrder(list[k].Dim())
	}
	next := p.Derived(t, list)
	next.B = t.pairs.primal(slices.Clone(p.B))
	return combineRows(next, t.pairs.combinations(p.M), ones(p.N), env)
}

// Enter rotates a point.
func (t *Rotation) Enter(at model.Point) model.Point {
	return model.Point{X: at.X, Y: t.pairs.dual(slices.Clone(at.Y)), S: t.pairs.primal(slices.Clone(at.S))}
}

// Leave undoes Enter.
func (t *Rotation) Leave(at model.Point) model.Point {
	return model.Point{X: at.X, Y: t.pairs.dualBack(slices.Clone(at.Y)), S: t.pairs.primalBack(slices.Clone(at.S))}
}

// EnterForcing rotates a right-hand side as b is rotated.
func (t *Rotation) EnterForcing(f model.Forcing) model.Forcing {
	return model.Forcing{Dual: f.Dual, Primal: t.pairs.primal(slices.Clone(f.Primal))}
}

// LeaveChange is Leave, which is linear.
func (t *Rotation) LeaveChange(change model.Point, _ model.Forcing) model.Point {
	return t.Leave(change)
}
