package engine

import (
	"time"

	"dopt/internal/host/memory"
	"dopt/internal/kkt"
	"dopt/internal/solver"
	"dopt/internal/solver/lockstep"
)

// queue is the items that wait in a worker's lanes until all of those are taken. An item that is
// alone takes the same way, so its result does not depend on its batch.
type queue struct {
	group *lockstep.Group
	tasks [lockstep.Width]task
	// left is what remains of each item's time limit. Waiting for others does not count.
	left  [lockstep.Width]time.Duration
	count int
}

func (q *queue) full() bool { return q.count == len(q.tasks) }

func (q *queue) release() {
	if q.group != nil {
		q.group.Release()
	}
}

// StartsFromPoints reports whether a warm start needs no more than its point, with no factors.
func (f *Family) StartsFromPoints(o *Options) bool { return o.Method == kkt.Auto && f.plan() != nil }

func (w *worker) suitsLockstep() bool {
	if w.queue.group == nil && w.options.Method == kkt.Auto {
		// The method is recorded once for all calls, and so at no item's expense.
		defer w.resumeClock(w.timeLeft())
		if plan := w.plan(); plan != nil && memory.Short("", plan.Bytes(), w.options.MemoryLimit) == nil {
			w.queue.group = plan.Group()
		}
	}
	return w.queue.group != nil
}

func (w *worker) enqueue() error {
	q := &w.queue
	q.group.Load(q.count, w.item.Values)
	if w.task.warm = w.item.Start.X != nil; w.task.warm {
		q.group.StartNear(q.count, w.item.Start)
	}
	q.tasks[q.count], q.left[q.count] = w.task, w.timeLeft()
	q.count++
	return errWaiting
}

// flush runs the lockstep method on the items that wait, and takes each on from there.
func (w *worker) flush() {
	q := &w.queue
	if q.count == 0 {
		return
	}
	var most time.Duration
	for _, left := range q.left[:q.count] {
		most = max(most, left)
	}
	w.resumeClock(most)
	q.group.Solve(q.count, w.options.Smoothing, lockstep.Limits{Iterations: w.options.MaxIterations, Stop: w.stop, Trace: w.options.Progress != nil})
	spent := most - w.timeLeft()
	for lane := range q.count {
		w.task = q.tasks[lane]
		w.resumeClock(q.left[lane] - spent)
		for _, line := range q.group.Trace(lane) {
			w.print(line)
		}
		if at, iterations, found := q.group.Point(lane); found {
			w.task.proposal = solver.Proposal{Point: at, Iterations: iterations}
		}
		w.item.Index = w.task.index
		w.items.Load(&w.item)
		w.conclude(w.advance())
	}
	q.count = 0
}
