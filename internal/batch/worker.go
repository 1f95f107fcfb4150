package batch

import (
	"slices"

	"dopt/internal/derivative"
	"dopt/internal/engine"
	"dopt/internal/host/memory"
	"dopt/internal/limit"
	"dopt/internal/model"
)

// worker is the memory in which one goroutine does items of a call, one after another.
type worker struct {
	*Layer
	call  *Call
	arena memory.Arena // holds the scratch of each side, for one call

	inputs, parts    side
	operands, before side // of a derivative: its operands, and those as the conic problem has them
	after, slope     side // what the conic problem returns, and the gradient of its value
	results, change  side
	moved            side // x and y, where a derivative has moved them to its own smoothing

	loaded           bool  // whether the parts that all items share are in parts
	varying          []int // the other parts
	sharedA, sharedP bool
	pinned           bool // whether pins has restated the loaded item
	pins             limit.Pins

	// Of a solve: the run that it makes, and that of its warm starts or nil.
	making, previous *Run

	// Of the item that is being differentiated:
	site      derivative.Site
	state     []float64
	direction derivative.Direction
	workspace *engine.Workspace // or nil
	restored  bool              // whether the workspace holds its factors
	reduction *engine.Reduction // or nil
	shifted   *limit.Shifted    // or nil
	owned     bool              // whether this worker made that reduction or solution
	run       *Run              // where the last reduction was found
}

// side is a list of blocks. Each is nil, or the caller's memory, or in scratch.
type side struct{ blocks, scratch [][]float64 }

func (l *Layer) newWorker(c *Call) *worker {
	w, _ := l.workers.Get().(*worker)
	if w == nil {
		w = &worker{Layer: l}
		most := max(len(l.data.sources), len(l.readout.targets), Parts)
		for _, s := range w.sides() {
			*s = side{make([][]float64, most), make([][]float64, most)}
		}
	}
	w.call = c
	return w
}

func (w *worker) sides() [9]*side {
	return [...]*side{&w.inputs, &w.parts, &w.operands, &w.before, &w.after, &w.slope, &w.results, &w.change, &w.moved}
}

// Release recycles the worker.
func (w *worker) Release() {
	w.leaveItem()
	w.run.Release()
	w.workspace.Release()
	for _, s := range w.sides() {
		clear(s.blocks)
		clear(s.scratch)
	}
	w.arena.Release()
	w.pins.Forget()
	w.call, w.run, w.workspace, w.making, w.previous, w.loaded = nil, nil, nil, nil, nil, false
	w.site, w.state, w.direction = derivative.Site{}, nil, derivative.Direction{}
	w.workers.Put(w)
}

// scratch makes block k of a side its scratch, with arbitrary values, and returns that.
func (w *worker) scratch(s *side, k, size int) []float64 {
	if s.scratch[k] == nil {
		s.scratch[k] = w.arena.Get(size)
	}
	s.blocks[k] = s.scratch[k]
	return s.blocks[k]
}

// read points a side at the blocks of item or row i.
func (w *worker) read(s *side, arrays []Array, sizes []int, i int) {
	for k := range arrays {
		a, size := &arrays[k], sizes[k]
		switch {
		case a.Shared && s.blocks[k] != nil:
		case a.Double != nil:
			s.blocks[k] = a.Double[a.start(i, size):][:size:size]
		case a.Single != nil:
			block := w.scratch(s, k, size)
			for j, value := range a.Single[a.start(i, size):][:size] {
				block[j] = float64(value)
			}
		}
	}
}

// apply sets block t of a side to a target of a map, plus a constant that may be nil.
func (w *worker) apply(s *side, f *affine, t int, constant []float64, sources [][]float64) {
	if source := f.copied(t); source >= 0 && constant == nil && sources[source] != nil {
		s.blocks[t] = sources[source]
		return
	}
	block := w.scratch(s, t, f.targets[t])
	clear(block[copy(block, constant):])
	f.add(block, t, sources)
}

// load computes the data of item i. What all items share is computed once.
func (w *worker) load(i int) {
	w.read(&w.inputs, w.call.Inputs, w.data.sources, i)
	if w.loaded {
		for _, part := range w.varying {
			w.loadPart(part)
		}
	} else {
		w.loadAll()
	}
	w.pinned = !finite(w.parts.blocks[partC]) && w.pins.Restate(w.layout, dataOf(w.parts.blocks), w.sharedA)
}

func (w *worker) loadAll() {
	w.loaded, w.varying = true, w.varying[:0]
	for part, links := range w.data.links {
		w.loadPart(part)
		if slices.ContainsFunc(links, func(l link) bool { return !w.call.Inputs[l.source].Shared }) {
			w.varying = append(w.varying, part)
		}
	}
	w.sharedA, w.sharedP = !slices.Contains(w.varying, partA), !slices.Contains(w.varying, partP)
}

func (w *worker) loadPart(part int) {
	if constant := w.data.constants[part]; constant != nil && len(w.data.links[part]) == 0 {
		w.parts.blocks[part] = constant
	} else {
		w.apply(&w.parts, w.data, part, constant, w.inputs.blocks)
	}
}

// values sets dst to the data of the loaded item. It goes field by field, since copying them
// whole is slow so soon after.
func (w *worker) values(dst *model.Values) {
	if w.pinned {
		*dst = w.pins.Restated.Values
		return
	}
	parts := w.parts.blocks
	dst.A, dst.B, dst.C, dst.P = parts[partA], parts[partB], parts[partC], parts[partP]
}

// key names the loaded item. The restated ones are numbered on from the rest, since item 0 stands for what is shared.
func (w *worker) key(i int) engine.Key {
	if w.pinned {
		return w.call.keys.Of(w.call.Count+i, false, w.sharedP && w.pins.KeepsP)
	}
	return w.call.keys.Of(i, w.sharedA, w.sharedP)
}

// emit writes the results of item or row i from the blocks in after. A shared result is
// added to its part of sums instead.
func (w *worker) emit(f *affine, i int, sums []float64) {
	for t := range w.call.Results {
		a, size := &w.call.Results[t], f.targets[t]
		switch {
		case !a.present() || size == 0:
		case a.Shared:
			f.add(sums[:size], t, w.after.blocks)
			sums = sums[size:]
		case a.Double != nil && f.copied(t) < 0:
			block := a.Double[i*size:][:size]
			clear(block)
			f.add(block, t, w.after.blocks)
		default:
			w.apply(&w.results, f, t, nil, w.after.blocks)
			if block := w.results.blocks[t]; a.Double == nil || &block[0] != &a.Double[i*size] {
				a.store(i, block)
			}
		}
	}
}

// workerBytes bounds the memory of one worker in a call.
func (l *Layer) workerBytes(c *Call) float64 {
	in, out := l.maps(c.Kind)
	numbers := 0
	for _, sizes := range [][]int{l.data.sources, l.data.targets, in.sources, in.targets, out.sources, out.targets} {
		for _, size := range sizes {
			numbers += size
		}
	}
	// Where the inputs are the data themselves, the largest part is never copied.
	if whole := l.data.copied(partA); whole >= 0 && c.Inputs[whole].Single == nil {
		numbers -= min(numbers, 4*l.data.targets[partA])
	}
	return 8 * float64(numbers)
}

// begin checks that so many workers fit in memory, and names the call's items.
func (l *Layer) begin(c *Call, workers int) error {
	c.keys = engine.NewKeys(2 * c.Count)
	return memory.Check("the batch's workspaces", float64(workers)*l.workerBytes(c), 0)
}
