package engine

import (
	"errors"

	"dopt/internal/fault"
)

// Solver is one that a binding can run.
type Solver int

// The solvers. AnyOther is one that the binding only knows by name, and Function is the user's own.
const (
	Default Solver = iota
	Own
	Clarabel
	SCS
	AnyOther
	Function

	// named stands in the list for the solver that the user asked for.
	named Solver = -1
)

// Solvers is a set of them.
type Solvers uint32

func (s Solvers) has(solver Solver) bool { return s&(1<<solver) != 0 }

// Attempt is one run of a solver.
type Attempt struct {
	Solver Solver
	// Balanced says that it gets the problem in the units of Family.Balance. An item that those
	// would hardly change is left as it is.
	Balanced bool
	// Tolerance and MaxIterations replace the solver's defaults, unless they are 0.
	Tolerance     float64
	MaxIterations int
}

// Search leads the items of a batch through the solvers that only a binding can run. The core goes
// first: it solves, or if the user asked for another solver, it re-solves from a warm start.
type Search struct {
	Asked Solver
	// Available has the solvers that the binding can run without being asked.
	Available Solvers
	// Tuned says that the user gave settings for the solver that was asked for. They are the last word.
	Tuned, Polish bool
	// Coarse says that some of the data are less exact than float64.
	Coarse bool
	// Block is the number of rows of the largest matrix cone.
	Block int
	// Position is the place in the list, which starts at 0.
	Position int
}

// Clarabel factors a dense block with a row for each row of a matrix cone. Past the first of these
// sizes SCS with polish is faster, and past the second Clarabel is no fallback.
const clarabelBestUpTo, clarabelUsableUpTo = 120, 3000

const roughSCS, tightSCS, tightClarabel = 1e-5, 1e-9, 1e-12

// fallbacks is what is tried after the core, in order, on the items that still have a rough point or none.
var fallbacks = [...]struct {
	Attempt
	applies func(s *Search) bool
}{
	{Attempt{Solver: named}, (*Search).isOutside},
	{Attempt{Solver: Clarabel, Tolerance: tightClarabel}, retrying(Clarabel)},
	{Attempt{Solver: Clarabel, Tolerance: tightClarabel, Balanced: true}, retrying(Clarabel)},
	{Attempt{Solver: SCS, Tolerance: tightSCS}, retrying(SCS)},
	{Attempt{Solver: SCS, Tolerance: tightSCS, Balanced: true}, retrying(SCS)},
	{Attempt{Solver: AnyOther, Balanced: true}, retrying(AnyOther)},
	// Only the core knows how exact the data are. Other solvers diverge where rounding has made them infeasible.
	{Attempt{Solver: Own}, func(s *Search) bool { return s.isOutside() && s.Asked != Function && s.Coarse }},

	{Attempt{Solver: Clarabel}, (*Search).hasSmallBlocks},
	{Attempt{Solver: Clarabel, Tolerance: tightClarabel}, (*Search).hasSmallBlocks},
	{Attempt{Solver: Clarabel, Tolerance: tightClarabel, Balanced: true}, (*Search).hasSmallBlocks},
	{Attempt{Solver: SCS, Tolerance: tightSCS, MaxIterations: 20000}, (*Search).hasSmallBlocks},

	{Attempt{Solver: SCS, Tolerance: roughSCS, MaxIterations: 5000}, func(s *Search) bool { return s.Polish && (s.hasLargeBlock() || s.hasHugeBlock()) }},
	{Attempt{Solver: SCS, Tolerance: tightSCS, MaxIterations: 5000}, (*Search).hasLargeBlock},
	{Attempt{Solver: Clarabel}, (*Search).hasLargeBlock},
	{Attempt{Solver: Clarabel, Balanced: true}, (*Search).hasLargeBlock},
	{Attempt{Solver: SCS, Tolerance: tightSCS}, (*Search).hasHugeBlock},
	{Attempt{Solver: SCS, Tolerance: tightSCS, Balanced: true}, (*Search).hasHugeBlock},
}

func (s *Search) isOutside() bool { return s.Asked != Default && s.Asked != Own }

func retrying(solver Solver) func(s *Search) bool {
	return func(s *Search) bool { return s.Asked == solver && s.Polish && !s.Tuned }
}

func (s *Search) hasSmallBlocks() bool { return s.Asked == Default && s.Block <= clarabelBestUpTo }
func (s *Search) hasHugeBlock() bool   { return s.Asked == Default && s.Block > clarabelUsableUpTo }
func (s *Search) hasLargeBlock() bool {
	return s.Asked == Default && !s.hasSmallBlocks() && !s.hasHugeBlock()
}

// Stage is where an item stands in a search.
type Stage int

// The stages. Every item starts as Chosen, since the core has just had it.
const (
	Chosen Stage = iota // for the latest attempt
	Waiting
	Decided
)

// Standing is one item's part in a search.
type Standing struct {
	// The binding sets these after each attempt for which the item was chosen. Err is the core's
	// error at the attempt's point, or ErrNotConverged if there was none.
	Err            error
	Rough, Stopped bool
	// RuledOut has the solvers that must not get the item again, such as one that ran out of memory.
	RuledOut Solvers

	Stage    Stage
	HasPoint bool
}

// Next reads the outcomes of the latest attempt, and returns the next one, for which it marks the
// items as Chosen. Its Solver is Default when nothing is left to try.
func (s *Search) Next(items []Standing) Attempt {
	// Where one item fits, it is the batch that is too large, and no other solver would make it smaller.
	mayFitElsewhere := s.Position == 0 && s.Asked == Default
	for i := range items {
		mayFitElsewhere = mayFitElsewhere && items[i].Err != nil
	}
	for i := range items {
		if item := &items[i]; item.Stage == Chosen {
			item.HasPoint, item.Stage = item.HasPoint || item.Err == nil, Decided
			if item.isOpen(mayFitElsewhere) {
				item.Stage = Waiting
			}
		}
	}
	for s.Position < len(fallbacks) {
		entry := fallbacks[s.Position]
		s.Position++
		if entry.Solver == named {
			entry.Solver = s.Asked
		}
		if entry.applies(s) && (s.Asked != Default || s.Available.has(entry.Solver)) && choose(items, entry.Solver) {
			return entry.Attempt
		}
	}
	return Attempt{}
}

// isOpen reports whether another solver might do better. The user who sets a limit wants the point
// at which it stops.
func (item *Standing) isOpen(mayFitElsewhere bool) bool {
	switch err := item.Err; {
	case err == nil:
		return item.Rough && !item.Stopped
	case errors.Is(err, fault.ErrMemory):
		return mayFitElsewhere
	default:
		return errors.Is(err, fault.ErrNotConverged) || errors.Is(err, fault.ErrNotSolution) || errors.Is(err, fault.ErrInternal)
	}
}

// choose marks the items for a solver, and reports whether there are any. The core's own solver
// takes the place of one that the user named only where that has found no point at all.
func choose(items []Standing, solver Solver) (found bool) {
	for i := range items {
		if item := &items[i]; item.Stage == Waiting && !item.RuledOut.has(solver) && (solver != Own || !item.HasPoint) {
			item.Stage, found = Chosen, true
		}
	}
	return found
}
