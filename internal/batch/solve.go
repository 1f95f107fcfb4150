package batch

import (
	"dopt/internal/fault"
	"dopt/internal/host/memory"
	"dopt/internal/solver"
	"dopt/internal/solver/activeset"
)

var errUnsolved = fault.New(fault.ErrNotConverged, "the item was left for another solver")

// Solve solves every item, and writes the outputs and the states. An item that fails does
// not stop the rest, and has zeros for its outputs. The caller releases the run.
func (l *Layer) Solve(c *Call) (*Run, error) {
	previous := l.Last()
	if previous != nil && (!c.Warm || previous.Count != c.Count) {
		// Its memory serves this run.
		previous.Release()
		l.Forget()
		previous = nil
	}
	defer previous.Release()
	if err := memory.Check("the batch's solutions", 8*float64(c.Count)*float64(l.StateSize()), 0); err != nil {
		return nil, err
	}
	r := l.newRun(c.Count)
	r.Warm = previous != nil
	direct := l.shape != nil && !c.GeneralOnly && c.Smoothing == 0 && (c.MemoryLimit == 0 || l.shape.Bytes() <= float64(c.MemoryLimit))
	err := l.each(c, c.Count, l.chunks(c.Count, 0), func(w *worker, _, lo, hi int) {
		for i := lo; i < hi && !c.cancelled(); i++ {
			w.load(i)
			switch {
			case c.Unsolved:
				w.take(r, i, other{err: errUnsolved})
			case direct && w.settle(r, previous, i):
			case previous.reduction(i) == nil && w.enqueue(r, i):
				continue
			default:
				w.solveGeneral(r, i, previous.reduction(i), solver.Proposal{})
			}
			w.output(r, i)
		}
	})
	if err != nil {
		r.Release()
		return nil, err
	}
	l.publish(r)
	return r, nil
}

// settle tries the active-set method on the loaded item, and writes its state if that works.
func (w *worker) settle(r, previous *Run, i int) bool {
	var start []float64
	if previous != nil {
		start = w.point(previous.state(i)).Y
	}
	w.setMatrices()
	costs := w.parts.blocks[partC]
	out := w.workspace.Solve(w.parts.blocks[partB], costs, start, &w.call.Limits)
	if out.Status != activeset.Solved {
		return false
	}
	state := r.state(i)
	state[stateRun], state[stateItem], state[stateStatus], state[stateWarnings] = r.serial, float64(i), 0, 0
	state[stateValue], state[stateSmoothing] = w.workspace.Value(costs)+w.parts.blocks[partOffset][0], 0
	state[stateSteps], state[stateResidual] = float64(1+out.Steps), out.Residual
	x, y, s := w.workspace.Point()
	dstX, dstY, dstS := w.solution(state)
	copy(dstX, x)
	copy(dstY, y)
	copy(dstS, s)
	return true
}

func (w *worker) solveGeneral(r *Run, i int, warm Reduction, proposal solver.Proposal) {
	reduction, err := w.call.General.Solve(w.values(), warm, proposal)
	w.take(r, i, other{reduction, err})
}

// take gives the run the loaded item's outcome on the general path, and writes its state.
func (w *worker) take(r *Run, i int, item other) {
	state, general := r.state(i), w.call.General
	clear(state)
	state[stateRun], state[stateItem], state[stateSmoothing] = r.serial, float64(i), w.call.Smoothing
	if item.err == nil {
		value, warnings, err := general.Solution(item.reduction, w.point(state))
		state[stateValue], state[stateWarnings] = value+w.parts.blocks[partOffset][0], float64(warnings)
		state[stateStatus], item.err = float64(general.Status(warnings, nil)), err
	}
	if item.err != nil {
		state[stateValue], state[stateStatus] = 0, float64(general.Status(0, item.err))
	}
	r.keep(i, item)
}

// output writes the outputs of item i, and the caller's copy of its state.
func (w *worker) output(r *Run, i int) {
	state := r.state(i)
	if w.call.States != nil {
		copy(w.call.States[i*len(state):], state)
	}
	after := w.after.blocks
	after[blockX], after[blockY], after[blockS] = w.solution(state)
	after[blockValue] = state[stateValue:][:1]
	w.emit(w.readout, i, nil)
}

// Adopt replaces an item of the run that this call made, by a reduction from another solver
// or else by an error, and writes its outputs again. The run takes the reduction over.
func (r *Run) Adopt(c *Call, items []int, reductions []Reduction, errs []error) {
	w := r.Layer.newWorker(c)
	defer w.release()
	for k, i := range items {
		w.load(i)
		w.take(r, i, other{reductions[k], errs[k]})
		w.output(r, i)
	}
}
