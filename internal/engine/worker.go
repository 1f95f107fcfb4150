package engine

import (
	"errors"
	"sync"
	"time"

	"dopt/internal/fault"
	"dopt/internal/host/parallel"
	"dopt/internal/model"
	"dopt/internal/solver"
	"dopt/internal/solver/activeset"
)

// Item is one problem of a batch.
type Item struct {
	Index  int
	Values model.Values
	Key    Key
	// Warm is the reduction of a nearby problem, or nil. Start is that problem's solution, which may
	// also come without a reduction.
	Warm  *Reduction
	Start model.Point
}

// Result is an item's error, or its reduction, or else the workspace in which the active-set
// method has just solved it.
type Result struct {
	Err       error
	Reduction *Reduction
	Workspace *Workspace
	Outcome   activeset.Outcome
}

// Items is one worker's access to a batch.
type Items interface {
	// Load fills in the item that has this Index. Its values last until the next Load.
	Load(item *Item)
	// Deliver takes over the result of the item that was loaded last.
	Deliver(item *Item, result *Result)
	Release()
}

// Batch is the problems of one call.
type Batch struct {
	Count int
	// Open is called once by each worker.
	Open func() Items
	// WarmOnly rules out solving from nothing, and so certificates too.
	WarmOnly bool
}

// Solve takes every item through the methods, and delivers its result. An item that fails does not
// stop the rest. If the call is cancelled, some items get no result.
func (f *Family) Solve(b Batch, o *Options) error {
	workers, each := o.Divide(b.Count, f.Sizes)
	chunks := f.Chunks(b.Count, 0)
	if workers = min(workers, chunks.Count); workers == 1 {
		f.work(b, chunks, &each)
	} else {
		shared := each
		parallel.For(workers, workers, func(int) { f.work(b, chunks, &shared) })
	}
	if o.Stopped() {
		return fault.ErrCancelled
	}
	return nil
}

// worker is the memory in which one goroutine solves items. It allocates nothing for an item of
// the active-set method.
type worker struct {
	*Family
	options  Options
	items    Items
	warmOnly bool

	item   Item
	task   task
	result Result

	workspace *Workspace
	queue     queue
	// stop and progress are the worker's own methods, bound once.
	stop     func() bool
	progress func(line string)
}

// task is how far an item has come.
type task struct {
	index int
	// next is the place in the list of the method to try next.
	next     int
	deadline time.Time
	lineage  lineage
	// problem is loaded by the first method that needs it, and serves the later ones too.
	problem *generalSolution
	// proposal is a point for Newton's method to finish, and warm says that it came from a warm start.
	proposal solver.Proposal
	warm     bool
}

var idleWorkers = sync.Pool{New: func() any {
	w := new(worker)
	w.stop, w.progress = w.mustStop, w.print
	return w
}}

func (f *Family) work(b Batch, chunks *Chunks, o *Options) {
	if !chunks.Left() {
		return
	}
	w := idleWorkers.Get().(*worker)
	w.Family, w.options, w.items, w.warmOnly = f, *o, b.Open(), b.WarmOnly
	defer w.release()
	for _, lo, hi, found := chunks.Take(); found; _, lo, hi, found = chunks.Take() {
		for i := lo; i < hi && !o.Stopped(); i++ {
			w.begin(i)
			if w.queue.full() {
				w.flush()
			}
		}
	}
	w.flush()
}

func (w *worker) release() {
	w.items.Release()
	w.workspace.Release()
	w.queue.release()
	*w = worker{stop: w.stop, progress: w.progress}
	idleWorkers.Put(w)
}

// begin takes item i as far as it can go without waiting for others.
func (w *worker) begin(i int) {
	w.task = task{index: i}
	w.resumeClock(w.options.TimeLimit)
	w.item.Index = i
	w.items.Load(&w.item)
	if w.item.Warm == nil {
		w.conclude(w.advance())
	} else {
		w.conclude(w.advanceWarm())
	}
}

// errWaiting says that a method has kept the task, and will resume it later.
var errWaiting = errors.New("the item waits for others")

// advance tries the methods that are left, in order, until one decides the item.
func (w *worker) advance() (err error) {
	defer guard(&err)
	err = fault.ErrNotConverged
	for w.task.next < len(methods) {
		m := &methods[w.task.next]
		w.task.next++
		if m.cold && w.warmOnly || !m.applies(w) {
			continue
		}
		if err = m.try(w); err == nil || !errors.Is(err, fault.ErrNotConverged) {
			break
		}
	}
	if g := w.task.problem; err == nil && w.result.Workspace == nil {
		g.lineage = w.task.lineage.after(g)
		err = g.prepare(w.options.Lazy)
	}
	return w.options.Budget.record(err)
}

// conclude delivers the item's result, unless it is waiting.
func (w *worker) conclude(err error) {
	g := w.task.problem
	switch {
	case err == errWaiting: //nolint:errorlint // it is never wrapped
		return
	case err == nil && w.result.Workspace == nil:
		w.result.Reduction = g.reduction(w.Family)
	default:
		w.result.Err = err
		g.release()
	}
	w.items.Deliver(&w.item, &w.result)
	w.result.Err, w.result.Reduction, w.result.Workspace = nil, nil, nil
}

// problem returns the item in the form that the general methods take.
func (w *worker) problem() (_ *generalSolution, err error) {
	if w.task.problem == nil {
		w.task.problem, err = w.load(w.item.Values, &w.options)
	}
	return w.task.problem, err
}

// timeLeft stops the item's clock, for resumeClock to start it again.
func (w *worker) timeLeft() time.Duration {
	if w.options.TimeLimit == 0 {
		return 0
	}
	return time.Until(w.task.deadline)
}

func (w *worker) resumeClock(left time.Duration) {
	if w.options.TimeLimit > 0 {
		w.task.deadline = time.Now().Add(left)
	}
}

func (w *worker) mustStop() bool {
	return w.options.Stopped() || w.options.TimeLimit > 0 && time.Now().After(w.task.deadline)
}

func (w *worker) print(line string) { w.options.Progress(w.task.index, line) }

func (w *worker) settings() solver.Settings {
	s := solver.Settings{MaxIterations: w.options.MaxIterations, Deadline: w.task.deadline}
	if w.options.Progress != nil {
		s.Progress = w.progress
	}
	return s
}
