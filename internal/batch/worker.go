package batch

import (
	"slices"
	"sync/atomic"

	"dopt/internal/derivative"
	"dopt/internal/fault"
	"dopt/internal/host/memory"
	"dopt/internal/host/parallel"
	"dopt/internal/model"
	"dopt/internal/solver/activeset"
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

	loaded    bool  // whether the parts that all items share are in parts
	varying   []int // the other parts
	workspace *activeset.Workspace
	// hasA and hasP say that the workspace has the matrices of the item in parts.
	hasA, hasP bool

	queue queue

	// Of the item that is being differentiated:
	site      derivative.Site
	state     []float64
	direction derivative.Direction
	restored  bool      // whether the workspace holds its factors
	reduction Reduction // or nil
	owned     bool      // whether this worker made that reduction
	run       *Run      // where the last reduction was found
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

func (w *worker) release() {
	w.leaveItem()
	w.run.Release()
	if w.workspace != nil {
		w.workspace.Release()
	}
	w.queue.release()
	for _, s := range w.sides() {
		clear(s.blocks)
		clear(s.scratch)
	}
	w.arena.Release()
	w.call, w.run, w.workspace, w.loaded, w.hasA, w.hasP = nil, nil, nil, false, false, false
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
		return
	}
	w.loaded, w.varying = true, w.varying[:0]
	for part, links := range w.data.links {
		w.loadPart(part)
		if slices.ContainsFunc(links, func(l link) bool { return !w.call.Inputs[l.source].Shared }) {
			w.varying = append(w.varying, part)
		}
	}
}

func (w *worker) loadPart(part int) {
	if constant := w.data.constants[part]; constant != nil && len(w.data.links[part]) == 0 {
		w.parts.blocks[part] = constant
	} else {
		w.apply(&w.parts, w.data, part, constant, w.inputs.blocks)
	}
	w.hasA, w.hasP = w.hasA && part != partA, w.hasP && part != partP
}

func (w *worker) values() model.Values { return valuesOf(w.parts.blocks) }

// setMatrices brings the workspace up to date with the loaded item.
func (w *worker) setMatrices() {
	if w.workspace == nil {
		w.workspace = w.shape.Workspace()
	}
	if !w.hasA {
		w.workspace.SetA(w.parts.blocks[partA])
	}
	if !w.hasP {
		w.workspace.SetP(w.parts.blocks[partP])
	}
	w.hasA, w.hasP = true, true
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

// Items that are small go to the workers in chunks, of about so many entries of a dense
// system each. There are at most so many chunks, which bounds the partial sums.
const (
	chunkEntries = 1024
	mostChunks   = 128
	mostSummed   = 1 << 22
)

// chunks returns into how many parts a call's tasks are cut, each with so many numbers of
// partial sums. It depends on sizes alone, so that the sums do not depend on the threads.
func (l *Layer) chunks(tasks, summed int) int {
	s := l.Structure
	if !small(s.M+s.N, s.APattern.Len) {
		return 1
	}
	perChunk := 1
	if l.shape != nil {
		perChunk += chunkEntries / (s.N * (s.M + s.N))
	}
	return max(1, min(tasks/perChunk, mostChunks, max(2, mostSummed/(summed+1))))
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
	if l.shape == nil {
		return 8 * float64(numbers)
	}
	return 8*float64(numbers) + l.shape.Bytes()
}

// each runs do on every chunk of the tasks, across the cores, with a worker for each core.
func (l *Layer) each(c *Call, tasks, chunks int, do func(w *worker, chunk, lo, hi int)) error {
	workers := min(parallel.Workers(c.Threads), chunks)
	if err := memory.Check("the batch's workspaces", float64(workers)*l.workerBytes(c), 0); err != nil {
		return err
	}
	var next atomic.Int64
	parallel.For(workers, workers, func(int) {
		if next.Load() >= int64(chunks) {
			return
		}
		w := l.newWorker(c)
		defer w.release()
		for chunk := int(next.Add(1)) - 1; chunk < chunks; chunk = int(next.Add(1)) - 1 {
			do(w, chunk, chunk*tasks/chunks, (chunk+1)*tasks/chunks)
		}
		w.flush()
	})
	if c.cancelled() {
		return fault.ErrCancelled
	}
	return nil
}

func (c *Call) cancelled() bool { return c.Limits.Stop != nil && c.Limits.Stop() }
