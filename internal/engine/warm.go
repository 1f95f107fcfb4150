package engine

import (
	"cmp"
	"reflect"

	"gonum.org/v1/gonum/floats"

	"dopt/internal/fault"
	"dopt/internal/host/memory"
	"dopt/internal/model"
	"dopt/internal/solver"
	"dopt/internal/tolerance"
)

// lineage is what a chain of warm starts has learnt. Each solution inherits it from its warm start.
type lineage struct {
	// misses counts the warm starts in a row that ended in no re-solve.
	misses int
	// iterations are those of the latest solve from nothing, or 0 if the chain began elsewhere.
	iterations int
}

// lineageOf returns that of a reduction that has been entered.
func lineageOf(r *Reduction) lineage {
	if g, isGeneral := r.solution.(*generalSolution); isGeneral {
		return g.lineage
	}
	return lineage{}
}

func (l lineage) afterMiss() lineage {
	l.misses++
	return l
}

// after returns the lineage of a solution that has just been found.
func (l lineage) after(g *generalSolution) lineage {
	if g.Resolved {
		l.misses = 0
	} else if !g.Stopped {
		l.iterations = g.Iterations
	}
	return l
}

// worthTrying backs off: after two failures in a row, a warm start is tried ever more seldom.
func (l lineage) worthTrying() bool { return l.misses < 2 || l.misses == 8 || l.misses%32 == 24 }

// advanceWarm is advance for an item whose warm start is a reduction.
func (w *worker) advanceWarm() error {
	warm := w.item.Warm
	if err := warm.enter(); err != nil {
		return err
	}
	defer warm.leave()
	if err := w.checkWarmStart(warm.family); err != nil {
		return err
	}
	w.item.Start, w.task.lineage = warm.solution.point(), lineageOf(warm).afterMiss()
	return w.advance()
}

// checkWarmStart compares sizes and the kinds of cone. Patterns, exponents and a box's bounds may change.
func (f *Family) checkWarmStart(warm *Family) error {
	if warm == f {
		return nil
	}
	if f.M != warm.M || f.N != warm.N {
		return fault.Input("the warm start has %d rows and %d variables, but the problem has %d and %d; use one from a problem of the same shape", warm.M, warm.N, f.M, f.N)
	}
	for k := range max(len(warm.Cones), len(f.Cones)) {
		if k >= min(len(warm.Cones), len(f.Cones)) || warm.Offsets[k+1] != f.Offsets[k+1] || reflect.TypeOf(warm.Cones[k]) != reflect.TypeOf(f.Cones[k]) {
			return fault.Input("the warm start's cones differ from the problem's, first at cones[%d]; use one from a problem with the same cones", fault.Position(k))
		}
	}
	return nil
}

// hasWarmStart reports whether there is one that is worth Newton's method. Where nothing else may be
// tried, any is. Otherwise a solution of the active-set method is not, since it would have to be
// reduced first.
func (w *worker) hasWarmStart() bool {
	if w.item.Warm == nil {
		return false
	}
	g, isGeneral := w.item.Warm.solution.(*generalSolution)
	if !isGeneral {
		return w.warmOnly
	}
	return g.lineage.worthTrying()
}

// A warm start that fails may add this share to the cost of the cold solve that follows it.
const warmShare = 0.3

// These costs are in iterations of the interior-point method.
const (
	typicalIterations = 12
	// coldOverhead is that method's start and its finish.
	coldOverhead = 2
	// warmOverhead is scaling the problem and the steps with the warm start's own factors.
	warmOverhead = 0.5
	// newtonFactorisation includes the probe for singularity, and the steps that use the factors.
	newtonFactorisation = 1.5
)

// relativeResidual returns the larger of a point's primal and dual residual, each over the size of its terms.
func relativeResidual(g *generalSolution, at model.Point) float64 {
	var arena memory.Arena
	defer arena.Release()
	primal, dual, curvature := arena.Zeros(g.M), arena.Zeros(g.N), arena.Zeros(g.N)
	g.A.Products(primal, dual, at.X, at.Y, g.A.All, g.env.Workers)
	if g.P != nil {
		g.P.AddProduct(curvature, at.X, g.env.Workers)
	}
	share := func(a, b, c []float64, sign float64, skipped []int) float64 {
		size := floats.Norm(a, 2) + floats.Norm(b, 2) + floats.Norm(c, 2)
		floats.AddScaled(floats.AddTo(a, a, b), sign, c)
		for _, i := range skipped {
			a[i] = 0
		}
		return floats.Norm(a, 2) / cmp.Or(size, 1)
	}
	return max(share(primal, at.S, g.B, -1, g.Unbounded), share(dual, curvature, g.C, 1, nil))
}

// allowance returns how many factorisations a warm start that is not near may make, or −1 for none.
func (w *worker) allowance() int {
	cold := float64(cmp.Or(w.task.lineage.iterations, typicalIterations) + coldOverhead)
	return cmp.Or(int((warmShare*cold-warmOverhead)/newtonFactorisation), -1)
}

// tryWarmStart leaves all but the nearest starts to the lockstep method, where that suits, since its whole
// solve costs about what a failure here would.
func (w *worker) tryWarmStart() error {
	warm, err := w.item.Warm.solution.general()
	if err != nil {
		return err
	}
	g, err := w.problem()
	if err != nil {
		return err
	}
	settings := w.settings()
	if !w.warmOnly {
		residual, lockstep := relativeResidual(g, warm.point()), w.suitsLockstep()
		switch {
		case lockstep && !(residual < tolerance.Inaccurate):
			return fault.ErrNotConverged
		case lockstep:
			settings.Factorisations = 1
		case !(residual < tolerance.Near):
			settings.Factorisations = w.allowance()
		}
	}
	return solver.Resolve(&g.Solution, solver.WarmStart{Solution: &warm.Solution, Factors: warm.Factors()}, settings, g.env)
}
