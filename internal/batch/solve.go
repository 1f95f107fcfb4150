package batch

import (
	"dopt/internal/engine"
	"dopt/internal/fault"
	"dopt/internal/host/memory"
	"dopt/internal/model"
)

var errUnsolved = fault.New(fault.ErrNotConverged, "the item was left for another solver")

// Solve solves every item, and writes the outputs and the states. An item that fails does
// not stop the rest, and has zeros for its outputs. The caller releases the run.
func (l *Layer) Solve(c *Call) (*Run, error) {
	previous := l.warmStart(c)
	defer previous.Release()
	if err := memory.Check("the batch's solutions", 8*float64(c.Count)*float64(l.StateSize()), 0); err != nil {
		return nil, err
	}
	workers, _ := c.Options.Divide(c.Count, l.Family.Sizes)
	if err := fault.First(c.Options.Check(), l.begin(c, workers)); err != nil {
		return nil, err
	}
	r := l.newRun(c.Count)
	r.Warm = previous != nil
	open := func() engine.Items {
		w := l.newWorker(c)
		w.making, w.previous = r, previous
		return w
	}
	if c.Unsolved {
		leaveUnsolved(open(), c.Count)
	} else if err := l.Family.Solve(engine.Batch{Count: c.Count, Open: open}, &c.Options); err != nil {
		r.Release()
		return nil, err
	}
	l.publish(r)
	return r, nil
}

// warmStart returns the run that a solve starts from, or nil. It lets go of what the solve does not
// need, so that the same memory serves the new run.
func (l *Layer) warmStart(c *Call) *Run {
	last := l.Last()
	if last == nil {
		return nil
	}
	var points *Run
	if c.Warm && last.Count == c.Count {
		if _, holdsAny := last.Summary(); !holdsAny || !l.Family.StartsFromPoints(&c.Options) {
			return last
		}
		points = l.newRun(c.Count)
		last.States(points.states)
	}
	last.Release()
	l.Forget()
	return points
}

func leaveUnsolved(items engine.Items, count int) {
	defer items.Release()
	item, result := &engine.Item{}, &engine.Result{Err: errUnsolved}
	for item.Index = range count {
		items.Load(item)
		items.Deliver(item, result)
	}
}

// Load gives the engine an item of a solve.
func (w *worker) Load(item *engine.Item) {
	i := item.Index
	w.load(i)
	w.values(&item.Values)
	item.Key = w.key(i)
	if w.previous == nil {
		return
	}
	item.Start, item.Warm = model.Point{}, w.previous.reduction(i)
	if state := w.previous.state(i); state[stateStatus] >= 0 {
		item.Start.X, item.Start.Y, item.Start.S = w.solution(state)
	}
}

// Deliver writes the state and the outputs of the loaded item.
func (w *worker) Deliver(item *engine.Item, result *engine.Result) {
	if result.Workspace != nil {
		w.takePoint(w.making, item.Index, result)
	} else {
		w.take(w.making, item.Index, other{reduction: result.Reduction, err: result.Err})
	}
	w.output(w.making, item.Index)
}

// takePoint writes the state of the loaded item, which the active-set method has solved.
func (w *worker) takePoint(r *Run, i int, result *engine.Result) {
	state := r.state(i)
	state[stateRun], state[stateItem], state[stateStatus], state[stateWarnings] = r.serial, float64(i), 0, 0
	c, offset := w.parts.blocks[partC], w.parts.blocks[partOffset][0]
	state[statePinned], state[stateViolation] = 0, 0
	if w.pinned {
		c, offset, state[statePinned] = w.pins.Restated.C, w.pins.Restated.Offset, 1
	}
	state[stateValue], state[stateSmoothing] = result.Workspace.Value(c)+offset, 0
	state[stateSteps], state[stateResidual] = float64(1+result.Outcome.Steps), result.Outcome.Residual
	x, y, s := result.Workspace.Point()
	dstX, dstY, dstS := w.solution(state)
	copy(dstX, x)
	copy(dstY, y)
	copy(dstS, s)
}

// take gives the run the loaded item's outcome on the general path, and writes its state.
func (w *worker) take(r *Run, i int, item other) {
	state, status := r.state(i), w.call.Status
	clear(state)
	state[stateRun], state[stateItem], state[stateSmoothing] = r.serial, float64(i), w.call.Options.Smoothing
	if w.pinned {
		state[statePinned] = 1
	}
	if item.err != nil {
		item = w.shift(item)
	}
	if s := item.shifted; s != nil {
		x, _, slack := w.solution(state)
		copy(x, s.Point.X)
		copy(slack, s.Point.S)
		state[stateValue], state[stateViolation] = s.Value, s.Violation
		state[stateWarnings], state[stateStatus] = float64(s.Warnings), float64(status(s.Warnings, nil))
	} else if item.err == nil {
		value, err := item.reduction.Solution(w.point(state))
		warnings := item.reduction.Warnings()
		state[stateValue], state[stateWarnings] = value+w.posed().Offset, float64(warnings)
		state[stateStatus], item.err = float64(status(warnings, nil)), err
	}
	if item.err != nil {
		state[stateValue], state[stateStatus] = 0, float64(status(0, item.err))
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
	after[blockValue], after[blockViolation] = state[stateValue:][:1], state[stateViolation:][:1]
	if w.pinned && state[stateStatus] >= 0 {
		w.restorePins()
	}
	w.emit(w.readout, i, nil)
}

// Adopt replaces an item of the run that this call made, by a reduction from another solver
// or else by an error, and writes its outputs again. The run takes the reduction over.
func (r *Run) Adopt(c *Call, items []int, reductions []*engine.Reduction, errs []error) {
	w := r.Layer.newWorker(c)
	defer w.Release()
	for k, i := range items {
		w.load(i)
		item := other{reduction: reductions[k], err: errs[k]}
		if w.pinned && item.err != nil { // no other solver takes infinite costs
			options := w.itemOptions()
			item.reduction, item.err = w.Family.SolveOne(w.pins.Restated.Values, nil, false, &options)
		}
		w.take(r, i, item)
		w.output(r, i)
	}
}
