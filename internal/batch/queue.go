package batch

import (
	"dopt/internal/host/memory"
	"dopt/internal/solver"
	"dopt/internal/solver/lockstep"
)

// queue is the items of a solve that wait in a worker's lanes until all of those are taken.
// An item that is alone takes the same way, so its result does not depend on its batch.
type queue struct {
	group *lockstep.Group
	run   *Run
	items [lockstep.Width]int
	count int
}

func (q *queue) release() {
	if q.group != nil {
		q.group.Release()
	}
	*q = queue{}
}

// enqueue gives the loaded item to the lockstep method, and reports whether that takes it. A
// limit on the iterations is the general solver's to keep.
func (w *worker) enqueue(r *Run, i int) bool {
	c, q := w.call, &w.queue
	if c.GeneralOnly || c.Limits.Steps > 0 || w.plan() == nil {
		return false
	}
	if q.group == nil {
		if memory.Short("", w.plan().Bytes(), c.MemoryLimit) != nil {
			return false
		}
		q.group, q.run = w.plan().Group(), r
	}
	q.group.Load(q.count, w.values())
	q.items[q.count] = i
	q.count++
	if q.count == len(q.items) {
		w.flush()
	}
	return true
}

// flush solves the items that wait, and writes their outputs.
func (w *worker) flush() {
	c, q := w.call, &w.queue
	if q.count == 0 {
		return
	}
	q.group.Solve(q.count, c.Smoothing, c.Limits.Stop)
	for lane, i := range q.items[:q.count] {
		var proposal solver.Proposal
		if at, iterations, found := q.group.Point(lane); found {
			proposal = solver.Proposal{Point: at, Iterations: iterations}
		}
		w.load(i)
		w.solveGeneral(q.run, i, nil, proposal)
		w.output(q.run, i)
	}
	q.count = 0
}
