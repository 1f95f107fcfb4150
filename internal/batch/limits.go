package batch

import (
	"dopt/internal/derivative"
	"dopt/internal/engine"
	"dopt/internal/fault"
	"dopt/internal/limit"
)

// An item with infinite costs is restated as it is loaded, so the engine and the item's state know only
// the restated problem. An infeasible item of a layer that relaxes is shifted once it has failed.

var (
	errNoLimit = fault.Input("it has no limit, since it is infeasible with the variables of its infinite costs at their bounds")
	errHessian = fault.Input("the value has no Hessian here, for an item that has infinite costs or has been relaxed")
)

func dataOf(parts [][]float64) (d limit.Data) {
	d.A, d.B, d.C, d.P = parts[partA], parts[partB], parts[partC], parts[partP]
	if offset := parts[partOffset]; offset != nil {
		d.Offset = offset[0]
	}
	return d
}

// posed returns the loaded item's problem as the engine has it.
func (w *worker) posed() limit.Data {
	if w.pinned {
		return w.pins.Restated
	}
	return dataOf(w.parts.blocks)
}

// shift returns the outcome of the loaded item, which has failed, once any limit that it has is taken.
func (w *worker) shift(item other) other {
	// Another solver's error is known only by its status.
	isInfeasible := func(err error) bool { return w.call.Status(0, err) == w.call.Status(0, fault.ErrInfeasible) }
	if isInfeasible(item.err) && w.elastic != nil {
		item.shifted, item.err = w.elastic.Solve(w.posed(), w.itemOptions())
	}
	if isInfeasible(item.err) && w.pinned {
		item.err = errNoLimit
	}
	return item
}

func (w *worker) itemOptions() engine.Options {
	_, each := w.call.Options.Divide(w.call.Count, w.Family.Sizes)
	return each
}

// shiftedAt returns the solution of item i, which has been shifted: the run's if that still lives.
func (w *worker) shiftedAt(p *pass, i int) (s *limit.Shifted, err error) {
	if place, found := w.findItem(p); found && w.shifted == nil {
		w.shifted = w.run.shifted(place)
	}
	if w.shifted == nil {
		if w.elastic == nil {
			return nil, fault.Input("the state is of a relaxed item, but the layer relaxes nothing")
		}
		w.load(i)
		w.shifted, err = w.elastic.Solve(w.posed(), p.options)
		w.owned = err == nil
	}
	return w.shifted, err
}

// deriveLimit is derive for an item that has pins or has been shifted.
func (w *worker) deriveLimit(p *pass, i int) (info derivative.Info, err error) {
	before, after := w.before.blocks, w.after.blocks
	x, _, _ := w.solution(w.state)
	switch {
	case w.call.Kind == Hessian:
		return info, errHessian
	case !(w.state[statePinned] > 0):
		return w.deriveRestated(p, i)
	case w.call.Kind == JVP:
		d := w.pins.PushData(dataOf(before), x)
		before[partA], before[partB], before[partC], before[partP] = d.A, d.B, d.C, d.P
		w.scratch(&w.before, partOffset, 1)[0] = d.Offset
		info, err = w.deriveRestated(p, i)
		w.pins.PushPoint(pointOf(after))
		return info, err
	}
	seed := pointOf(before)
	restated := w.pins.PullPoint(seed)
	before[blockX], before[blockY], before[blockS] = restated.X, restated.Y, restated.S
	for _, part := range [...]int{partB, partC, partOffset} { // which the chain rule needs, wanted or not
		if !p.wanted[part] {
			w.scratch(&w.after, part, w.data.targets[part])
		}
	}
	if info, err = w.deriveRestated(p, i); err == nil {
		gradient := dataOf(after)
		if len(gradient.P) == 0 {
			gradient.P = nil
		}
		w.pins.PullData(gradient, seed, x)
	}
	for part, isWanted := range p.wanted {
		if !isWanted {
			after[part] = nil
		}
	}
	return info, err
}

// deriveRestated is derive for the problem that the engine has, which may have been shifted.
func (w *worker) deriveRestated(p *pass, i int) (derivative.Info, error) {
	if !(w.state[stateViolation] > 0) {
		return w.derive(p, i)
	}
	s, err := w.shiftedAt(p, i)
	if err != nil {
		return derivative.Info{}, err
	}
	before, after := w.before.blocks, w.after.blocks
	if w.call.Kind == JVP {
		change := limit.Change{Point: pointOf(after)}
		info, err := s.JVP(&change, dataOf(before), p.scope, p.options.Call)
		fill(after[blockValue:blockViolation], change.Value)
		fill(after[blockViolation:blocks], change.Violation)
		return info, err
	}
	seed := limit.Change{Point: pointOf(before), Value: first(before[blockValue]), Violation: first(before[blockViolation])}
	fill(after[partOffset:Parts], seed.Value)
	return s.VJP(dataOf(after).Values, seed, p.scope, p.options.Call)
}

func first(block []float64) float64 {
	if block == nil {
		return 0
	}
	return block[0]
}

// restorePins points after at copies of its blocks, with the loaded item's pinned values in them.
func (w *worker) restorePins() {
	for k, block := range w.after.blocks[:blockValue] {
		copy(w.scratch(&w.after, k, len(block)), block)
	}
	w.pins.Restore(pointOf(w.after.blocks))
}
