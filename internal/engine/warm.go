package engine

import (
	"reflect"

	"dopt/internal/fault"
	"dopt/internal/solver"
)

// lineage is what a chain of warm starts has learnt. Each solution inherits it from its warm start.
type lineage struct {
	// misses counts the warm starts in a row that ended in no re-solve.
	misses int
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
	w.item.Start, w.task.lineage = warm.solution.multipliers(), lineageOf(warm).afterMiss()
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

// hasWarmStart reports whether there is one for Newton's method. A solution of the active-set method
// would have to be reduced first, which is worth its cost only where nothing else may be tried.
func (w *worker) hasWarmStart() bool {
	if w.item.Warm == nil {
		return false
	}
	g, isGeneral := w.item.Warm.solution.(*generalSolution)
	return isGeneral && g.lineage.worthTrying() || !isGeneral && w.warmOnly
}

func (w *worker) tryWarmStart() error {
	warm, err := w.item.Warm.solution.general()
	if err != nil {
		return err
	}
	g, err := w.problem()
	if err != nil {
		return err
	}
	return solver.Resolve(&g.Solution, solver.WarmStart{Solution: &warm.Solution, Factors: warm.Factors()}, w.settings(), g.env)
}
