package core

import (
	"fmt"
	"math"

	"dopt/internal/host/memory"
	"dopt/internal/kkt"
)

const (
	// Above roughLevel a residual draws a warning, above suspectLevel a search for
	// a slip of convention, and above defaultTolerance a refusal.
	roughLevel       = 2e-6
	suspectLevel     = 1e-3
	defaultTolerance = 0.05
)

// quality says how far a point is from solving the problem, in scaled units.
type quality struct {
	primal, dual float64
	// gap measures cone membership and complementarity as solvers do, and move by
	// how far projecting moves s and y. From an interior-point solver, move can be
	// the square root of gap.
	gap, move float64
}

// kkt is the residual that the report gives.
func (q quality) kkt() float64 { return max(q.primal, q.dual, q.gap) }

// uncertainty is the size of the errors in the geometry.
func (q quality) uncertainty() float64 { return max(q.primal, q.dual, q.move) }

// exact returns the quality of an iterate, whose s and y are exactly complementary.
func (f frame) exact(it *iterate) quality {
	primal, dual, _ := f.parts(&it.residual)
	return quality{primal: primal, dual: dual}
}

// assess projects a point with the residual r, and judges it.
func (f frame) assess(at Point, r *residual, env kkt.Env) (*iterate, quality) {
	var q quality
	q.primal, q.dual, _ = f.parts(r)
	v := memory.Get(f.m)
	defer memory.Put(v)
	f.pack(v, at.S, at.Y)
	for i, value := range v {
		v[i] = min(max(value, -1e100), 1e100)
	}
	it := f.project(at.X, v, 0, env)
	judge := func(lo, hi int) {
		var gap, moved, move, sSize, ySize float64
		for i := lo; i < hi; i++ {
			s, y := at.S[i]*f.Row[i], f.Cost*at.Y[i]/f.Row[i]
			shift := math.Abs(y - f.Cost*it.Y[i]/f.Row[i])
			gap, moved = gap+s*y, moved+shift*shift
			move, sSize, ySize = max(move, shift), sSize+s*s, ySize+y*y
		}
		if move == 0 {
			return
		}
		sSize, ySize = max(1, math.Sqrt(sSize)), max(1, math.Sqrt(ySize))
		if hi-lo > 1 {
			move /= max(1, max(sSize, ySize)/math.Sqrt(float64(hi-lo)))
		}
		// Inside their cones, s and y move by no more than the root of their gap.
		q.move = max(q.move, move)
		if moved <= 2*gap {
			move = min(move, gap/(sSize*ySize))
		}
		q.gap = max(q.gap, move)
	}
	for k, cone := range f.cones {
		lo, hi := f.offsets[k], f.offsets[k+1]
		product, ok := cone.(rowwise)
		for i := lo; ok && i < hi; i++ {
			if product.Rowwise() {
				q.primal = max(q.primal, math.Abs(at.S[i]*f.primalWeight[i]))
			} else {
				judge(i, i+1)
			}
		}
		if !ok {
			judge(lo, hi)
		}
	}
	return it, q
}

// refusal explains which condition a point misses most.
func (q quality) refusal(tolerance float64, name names) error {
	condition := "s is not in its cone, or y is not in the dual cone, or the two are not complementary"
	if q.primal >= max(q.dual, q.move) {
		condition = fmt.Sprintf("%s does not satisfy the constraints", name.x)
	} else if q.dual >= q.move {
		condition = "the Lagrangian is not stationary (Px + Aᵀy + c is not 0)"
	}
	return fail(ErrNotSolution, "the point (%s, y, s) is not a solution: %s; the relative residual is %.2g, above %.2g. Check the solver's status, and that the rows and cones are in the order that it had",
		name.x, condition, q.uncertainty(), tolerance)
}
