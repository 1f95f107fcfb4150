package batch

import (
	"math"
	"sync"

	"dopt/internal/derivative"
	"dopt/internal/engine"
	"dopt/internal/fault"
	"dopt/internal/host/memory"
	"dopt/internal/host/parallel"
	"dopt/internal/kkt"
	"dopt/internal/linalg/simd"
	"dopt/internal/model"
	"dopt/internal/solver/activeset"
)

// Row is the outcome of one row of a derivative.
type Row struct {
	derivative.Info
	Status int
}

// row returns the number of item i's k-th row.
func (c *Call) row(i, k int) int {
	if k == 0 {
		return i * c.Repeat
	}
	return (k/c.Repeat*c.Count+i)*c.Repeat + k%c.Repeat
}

// pass is one call of Differentiate.
type pass struct {
	in, out *affine
	rows    []Row
	// options are those of one item.
	options engine.Options
	// wanted marks the blocks of the conic problem on which a result depends, and copy names
	// a result that is such a block as it is, so that it can be written in place.
	wanted [Parts]bool
	copy   [Parts]*Array

	once    sync.Once
	scope   *derivative.Scope
	mutex   sync.Mutex
	summary Summary
}

// Differentiate writes the results of a JVP, a VJP or a Hessian, and passes the outcomes of
// its rows to report. An item that was not solved gives zeros, as does a row that fails.
func (l *Layer) Differentiate(c *Call, report func(rows []Row)) (Summary, error) {
	p := &pass{summary: newSummary()}
	p.in, p.out = l.maps(c.Kind)
	summed := p.plan(c)
	chunks := l.Family.Chunks(c.Rows, summed)
	const rowBytes = 48
	if err := memory.Check("the batch's derivatives", 8*float64(chunks.Count)*float64(summed)+rowBytes*float64(c.Rows), 0); err != nil {
		return p.summary, err
	}
	var arena memory.Arena
	defer arena.Release()
	sums := arena.Zeros(chunks.Count * summed)
	p.rows = memory.Records[Row](&arena, c.Rows)
	var workers int
	workers, p.options = c.Options.Divide(c.Rows, l.Family.Sizes)
	workers = min(workers, chunks.Count)
	if err := fault.First(c.Options.Check(), l.begin(c, workers)); err != nil {
		return p.summary, err
	}
	parallel.For(workers, workers, func(int) {
		if !chunks.Left() {
			return
		}
		w := l.newWorker(c)
		defer w.Release()
		for chunk, lo, hi, found := chunks.Take(); found; chunk, lo, hi, found = chunks.Take() {
			w.doRows(p, lo, hi, sums[chunk*summed:][:summed])
		}
	})
	if c.Options.Stopped() {
		return newSummary(), fault.ErrCancelled
	}
	for chunk := 1; chunk < chunks.Count; chunk++ {
		simd.AddScaled(sums[:summed], 1, sums[chunk*summed:])
	}
	for t, size := range p.out.targets {
		if a := &c.Results[t]; a.present() && a.Shared {
			a.store(0, sums[:size])
			sums = sums[size:]
		}
	}
	if c.Rows > 0 {
		l.record(c, p.rows)
	}
	report(p.rows)
	return p.summary, nil
}

// doRows does some tasks of a call. They go item by item, so that each is factored once for all its rows.
func (w *worker) doRows(p *pass, lo, hi int, sums []float64) {
	if lo == hi {
		return
	}
	c := w.call
	perItem := c.Rows / c.Count
	for task, i, k := lo, lo/perItem, lo%perItem; task < hi && !c.Options.Stopped(); task, k = task+1, k+1 {
		if k == perItem {
			i, k = i+1, 0
		}
		if k == 0 || task == lo {
			w.enterItem(i)
		}
		w.doRow(p, i, c.row(i, k), sums)
	}
}

// plan works out what the results need, and returns the size of the shared ones together.
func (p *pass) plan(c *Call) (summed int) {
	for t, size := range p.out.targets {
		a := &c.Results[t]
		if !a.present() {
			continue
		}
		for _, l := range p.out.links[t] {
			p.wanted[l.source] = true
		}
		if a.Shared {
			summed += size
		} else if source := p.out.copied(t); source >= 0 && a.Double != nil {
			p.copy[source] = a
		}
	}
	return summed
}

// record lets the run that the first item came from, if it lives, remember the outcomes.
func (l *Layer) record(c *Call, rows []Row) {
	if r := l.find(c.States[stateRun]); r != nil {
		r.record(c, rows)
		r.Release()
	}
}

// enterItem makes item i the one to differentiate. Nothing is factored before it is needed.
func (w *worker) enterItem(i int) {
	w.leaveItem()
	size := w.StateSize()
	w.state = w.call.States[i*size:][:size]
	w.site.Structure = w.Family.Structure
	w.site.X, w.site.Y, _ = w.solution(w.state)
	if w.state[statePinned] > 0 {
		w.load(i)
	}
	if !(w.state[stateSteps] > 0) || w.call.Options.Smoothing != 0 {
		return
	}
	if w.workspace == nil {
		w.workspace = w.Family.Workspace(0)
	}
	if w.workspace != nil {
		var values model.Values
		if !(w.state[statePinned] > 0) {
			w.load(i)
		}
		w.values(&values)
		w.restored = w.workspace.Restore(w.key(i), &values, &w.site)
	}
}

func (w *worker) leaveItem() {
	if w.owned {
		w.reduction.Close()
		w.shifted.Close()
	}
	w.reduction, w.shifted, w.owned, w.restored = nil, nil, false, false
}

// findItem looks for the item's run, and returns its place there and whether the run still lives.
func (w *worker) findItem(p *pass) (int, bool) {
	p.once.Do(func() { p.scope = w.scopeOf(w.call) })
	if w.run == nil || w.run.serial != w.state[stateRun] {
		w.run.Release()
		w.run = w.find(w.state[stateRun])
	}
	return w.run.place(w.state)
}

// general returns the reduction of item i: the run's if that still lives, or else a new one.
func (w *worker) general(p *pass, i int) (r *engine.Reduction, err error) {
	if w.reduction != nil {
		return w.reduction, nil
	}
	moved := w.state[stateSmoothing] != p.options.Smoothing
	if place, found := w.findItem(p); found && !moved {
		w.reduction = w.run.reduction(place)
	}
	if w.reduction != nil {
		return w.reduction, nil
	}
	w.load(i)
	var values model.Values
	w.values(&values)
	if moved && p.options.Smoothing == 0 {
		r, err = w.Family.SolveOne(values, nil, false, &p.options)
	} else {
		r, err = w.Family.Recall(values, w.point(w.state), &p.options)
	}
	if err != nil {
		return nil, err
	}
	w.reduction, w.owned = r, true
	if moved {
		w.site.X, w.site.Y = w.scratch(&w.moved, blockX, w.Family.N), w.scratch(&w.moved, blockY, w.Family.M)
		_, err = r.Solution(model.Point{X: w.site.X, Y: w.site.Y})
	}
	return r, err
}

// doRow computes one row, of item i.
func (w *worker) doRow(p *pass, i, row int, sums []float64) {
	c := w.call
	w.read(&w.operands, c.Operands, p.in.sources, row)
	spoilt := false
	for _, operand := range w.operands.blocks[:len(c.Operands)] {
		spoilt = spoilt || !finite(operand)
	}
	for t := range p.in.targets {
		w.before.blocks[t] = nil
		if p.in.reaches(t, w.operands.blocks) {
			w.apply(&w.before, p.in, t, nil, w.operands.blocks)
		}
	}
	after := w.after.blocks[:len(p.out.sources)]
	for k, size := range p.out.sources {
		switch {
		case p.copy[k] != nil:
			after[k] = p.copy[k].Double[row*size:][:size]
		case p.wanted[k]:
			w.scratch(&w.after, k, size)
		}
	}
	var info derivative.Info
	var err error
	switch {
	case !(w.state[stateStatus] >= 0):
		fill(after, 0)
	case spoilt:
		// An overflow upstream must reach the optimiser, as it does through other layers.
		fill(after, math.NaN())
	case w.state[statePinned] > 0 && !w.pinned:
		err = fault.Input("the state is of an item with infinite costs, but the inputs have none")
	case w.state[statePinned] > 0 || w.state[stateViolation] > 0:
		info, err = w.deriveLimit(p, i)
	default:
		info, err = w.derive(p, i)
	}
	p.rows[row].Info, p.rows[row].Status = info, 0
	if err != nil {
		fill(after, 0)
	}
	if err != nil || info.Warnings != 0 {
		p.rows[row].Status = c.Status(info.Warnings, err)
		p.mutex.Lock()
		p.summary.note(i, info.Warnings, err)
		p.mutex.Unlock()
	}
	w.emit(p.out, row, sums)
}

// derive turns the blocks in before into those in after.
func (w *worker) derive(p *pass, i int) (derivative.Info, error) {
	switch w.call.Kind {
	case JVP:
		fill(w.after.blocks[blockViolation:blocks], 0)
		return w.forward(p, i)
	case VJP:
		return w.backward(p, i)
	default:
		return w.hessian(p, i)
	}
}

func fill(blocks [][]float64, value float64) {
	for _, block := range blocks {
		for k := range block {
			block[k] = value
		}
	}
}

// gradientOf leaves out the gradient in a P that the layer does not have.
func gradientOf(parts [][]float64) derivative.Gradient {
	dst := derivative.Gradient{A: parts[partA], B: parts[partB], C: parts[partC]}
	if len(parts[partP]) > 0 {
		dst.P = parts[partP]
	}
	return dst
}

func pointOf(blocks [][]float64) model.Point {
	return model.Point{X: blocks[blockX], Y: blocks[blockY], S: blocks[blockS]}
}

// jvp sets dst to the change of the solution along the direction in before.
func (w *worker) jvp(p *pass, i int, dst model.Point) (derivative.Info, error) {
	w.setDirection(&w.direction, w.before.blocks)
	if w.restored {
		if info, ok := w.workspace.JVP(w.site, dst, &w.direction); ok {
			return info, nil
		}
	}
	r, err := w.general(p, i)
	if err != nil {
		return derivative.Info{}, err
	}
	return r.JVP(dst, w.direction, p.scope, p.options.Call)
}

// valueGradient sets slope to the gradient of the value, in the parts that like has.
func (w *worker) valueGradient(p *pass, i int, like [][]float64) (derivative.Info, error) {
	for part, block := range like[:partOffset] {
		w.slope.blocks[part] = nil
		if block != nil {
			w.scratch(&w.slope, part, len(block))
		}
	}
	if w.restored {
		activeset.ValueGradient(w.site, gradientOf(w.slope.blocks))
		return derivative.Info{}, nil
	}
	r, err := w.general(p, i)
	if err == nil {
		err = r.Factor(p.options.Call) // since only then does the gradient know of a kink
	}
	if err != nil {
		return derivative.Info{}, err
	}
	warnings, err := r.ValueGradient(gradientOf(w.slope.blocks), p.scope, p.options.Call)
	return derivative.Info{Warnings: warnings}, err
}

// forward turns the change of the data in before into that of the solution and the value.
func (w *worker) forward(p *pass, i int) (info derivative.Info, err error) {
	change, direction := w.after.blocks, w.before.blocks
	if p.wanted[blockX] || p.wanted[blockY] || p.wanted[blockS] {
		info, err = w.jvp(p, i, pointOf(change))
	}
	if err != nil || !p.wanted[blockValue] {
		return info, err
	}
	value, err := w.valueGradient(p, i, direction)
	info.Warnings |= value.Warnings
	sum := 0.0
	for part, slope := range w.slope.blocks[:partOffset] {
		sum += simd.Dot(slope, direction[part])
	}
	if offset := direction[partOffset]; offset != nil {
		sum += offset[0]
	}
	change[blockValue][0] = sum
	return info, err
}

// backward turns the seeds in before into the gradient in the data.
func (w *worker) backward(p *pass, i int) (info derivative.Info, err error) {
	// These are set field by field, since copying them whole is slow so soon after.
	var seed model.Point
	gradient, weight := w.after.blocks, 0.0
	seed.X, seed.Y, seed.S = w.before.blocks[blockX], w.before.blocks[blockY], w.before.blocks[blockS]
	if given := w.before.blocks[blockValue]; given != nil {
		weight = given[0]
	}
	if seed.X == nil && seed.Y == nil && seed.S == nil {
		fill(gradient[:partOffset], 0)
	} else {
		var dst derivative.Gradient
		dst.A, dst.B, dst.C = gradient[partA], gradient[partB], gradient[partC]
		if len(gradient[partP]) > 0 {
			dst.P = gradient[partP]
		}
		info, err = w.vjp(p, i, &dst, &seed)
	}
	fill(gradient[partOffset:Parts], weight)
	if err != nil || weight == 0 {
		return info, err
	}
	value, err := w.valueGradient(p, i, gradient)
	info.Warnings |= value.Warnings
	for part, slope := range w.slope.blocks[:partOffset] {
		simd.AddScaled(gradient[part], weight, slope)
	}
	return info, err
}

func (w *worker) vjp(p *pass, i int, dst *derivative.Gradient, seed *model.Point) (derivative.Info, error) {
	if w.restored {
		if info, ok := w.workspace.VJP(&w.site, dst, seed); ok {
			return info, nil
		}
	}
	r, err := w.general(p, i)
	if err != nil {
		return derivative.Info{}, err
	}
	return r.VJP(*dst, *seed, p.scope, p.options.Call)
}

// hessian turns the change of the data in before into that of the value's gradient. That
// gradient is x in c and −y in b, so its change is spread as a VJP's is.
func (w *worker) hessian(p *pass, i int) (derivative.Info, error) {
	dx, dy := w.scratch(&w.change, blockX, w.Family.N), w.scratch(&w.change, blockY, w.Family.M)
	info, err := w.jvp(p, i, model.Point{X: dx, Y: dy})
	if err != nil {
		return info, err
	}
	simd.Scale(dy, -1)
	w.site.Spread(gradientOf(w.after.blocks), dx, dy, 1, kkt.Env{Workers: 1})
	clear(w.after.blocks[partOffset])
	return info, nil
}
