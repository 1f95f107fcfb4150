package engine

import (
	"dopt/internal/fault"
	"dopt/internal/kkt"
	"dopt/internal/model"
	"dopt/internal/solver"
	"dopt/internal/solver/activeset"
	"dopt/internal/verdict"
)

// method is one way to a solution.
type method struct {
	// applies may read the structure, the warm start and the options that define the problem or its
	// elimination. It never reads a limit on iterations or time, nor the size of the batch.
	applies func(w *worker) bool
	// try returns nil if it has solved the item, and ErrNotConverged to pass it on. Any other error,
	// such as a certificate, is the item's result.
	try func(w *worker) error
	// cold says that it can start from nothing, and so is no part of a re-solve.
	cold bool
}

// methods is what the core's own solver tries, in order.
var methods = [...]method{
	{applies: (*worker).suitsActiveSet, try: (*worker).tryActiveSet},
	{applies: (*worker).hasWarmStart, try: (*worker).tryWarmStart},
	{applies: (*worker).suitsLockstep, try: (*worker).enqueue, cold: true},
	{applies: (*worker).hasProposal, try: (*worker).tryProposal, cold: true},
	{applies: func(*worker) bool { return true }, try: (*worker).tryInteriorPoint, cold: true},
}

func (w *worker) suitsActiveSet() bool {
	if w.workspace == nil && w.options.Method == kkt.Auto && w.options.Smoothing == 0 {
		w.workspace = w.Workspace(w.options.MemoryLimit)
	}
	return w.workspace != nil && (!w.warmOnly || w.item.Warm != nil)
}

func (w *worker) tryActiveSet() error {
	item := &w.item
	w.workspace.setMatrices(item.Key, &item.Values)
	limits := activeset.Limits{Steps: w.options.MaxIterations, Precision: w.options.Precision, Stop: w.stop}
	w.result.Outcome = w.workspace.Solve(item.Values.B, item.Values.C, item.Start.Y, &limits)
	if w.options.Progress != nil {
		w.print(w.result.Outcome.String())
	}
	switch status := w.result.Outcome.Status; {
	case status == activeset.Solved:
		w.result.Workspace = w.workspace
		return nil
	case status == activeset.Infeasible && !w.warmOnly:
		g, err := w.problem()
		if err != nil {
			return err
		}
		_, ray, _ := w.workspace.Point()
		if proof := verdict.Certify(g.Problem, model.Point{Y: ray}, g.env); proof != nil {
			return proof
		}
	}
	return fault.ErrNotConverged
}

func (w *worker) hasProposal() bool { return w.task.proposal.X != nil }

func (w *worker) tryProposal() error {
	g, err := w.problem()
	if err != nil {
		return err
	}
	err = solver.Finish(&g.Solution, w.task.proposal, w.settings(), g.env)
	if err == nil && w.task.warm && !g.Stopped {
		g.Solved, g.Resolved = false, true
	}
	return err
}

func (w *worker) tryInteriorPoint() error {
	g, err := w.problem()
	if err != nil {
		return err
	}
	return solver.Cold(&g.Solution, w.settings(), g.env)
}
