package sparse

import (
	"slices"
	"sync/atomic"

	"dopt/internal/host/memory"
	"dopt/internal/host/parallel"
	"dopt/internal/linalg/dense"
)

// elimination is one thread's part in the left-looking factorisation of the panels.
type elimination struct {
	*Factor
	pivoting
	progress
	be        dense.Backend
	cancelled func() bool
	team      *team // nil if the thread is alone

	local   []int32 // the place of each row in the panel at work, counted from thin
	places  []int32
	scaled  []float64
	product []float64
	stack   stack
	arena   memory.Arena
}

// progress is what the threads tell each other about the panels.
type progress struct {
	pivots []float64 // by column, counted from thin
	flips  []int32   // each panel's last count of flipped pivots
}

// team lets threads take the tasks in order. One that needs a source which is not yet done
// waits for it, so a chain of panels runs as a pipeline.
type team struct {
	next    atomic.Int32
	done    []atomic.Bool
	stopped atomic.Bool
}

// scratch returns the numbers that one thread needs for the panels.
func (s *shape) scratch() int {
	return s.roomiest + (stackDepth+1)*s.tallest + panelWidth*min(panelWidth, s.tallest) + (s.n-s.thin)/2
}

// mostThreads keeps the threads' scratch small beside the factor.
func (s *shape) mostThreads() int { return 2 + s.valueCount/(8*s.scratch()+1) }

// factorPanels factors the panels, and returns false if cancelled.
func (f *Factor) factorPanels(p *pivoting, workers int, cancelled func() bool) bool {
	if len(f.panels) == 0 {
		return true
	}
	var arena memory.Arena
	defer arena.Release()
	e := elimination{Factor: f, pivoting: *p, progress: progress{arena.Get(f.n - f.thin), filled(&arena, len(f.panels), p.flipped)}, be: f.be, cancelled: cancelled}
	threads := min(workers, len(f.tasks), f.mostThreads())
	if threads > 1 {
		e.be = dense.Spread(f.be, workers/threads)
		return factorTogether(e, p, threads)
	}
	defer e.arena.Release()
	finished := e.factorSpan(span{0, int32(len(f.panels))})
	*p = e.pivoting
	return finished
}

// factorTogether runs so many copies of an elimination, and adds their counts to p.
func factorTogether(first elimination, p *pivoting, threads int) bool {
	t := &team{done: make([]atomic.Bool, len(first.panels))}
	first.team, first.pivoting.replaced = t, 0
	members := slices.Repeat([]elimination{first}, threads)
	parallel.For(threads, threads, func(k int) { members[k].takeTasks() })
	for k := range members {
		p.replaced, p.worst = p.replaced+members[k].pivoting.replaced, max(p.worst, members[k].pivoting.worst)
	}
	return !t.stopped.Load()
}

// takeTasks works until no task is left. If it is cancelled or panics, it stops the others,
// who might wait for it for ever.
func (e *elimination) takeTasks() {
	finished := false
	defer func() {
		e.arena.Release()
		if !finished {
			e.team.stopped.Store(true)
		}
	}()
	for k := e.team.next.Add(1) - 1; int(k) < len(e.tasks); k = e.team.next.Add(1) - 1 {
		if e.team.stopped.Load() || !e.factorSpan(e.tasks[k]) {
			return
		}
	}
	finished = true
}

// await returns true once a panel is done, or false if it never will be.
func (t *team) await(panel int32) bool {
	if t == nil || t.done[panel].Load() {
		return true
	}
	parallel.Await(func() bool { return t.done[panel].Load() || t.stopped.Load() })
	return t.done[panel].Load()
}

// factorSpan factors some panels, and returns false if cancelled.
func (e *elimination) factorSpan(panels span) bool {
	if e.local == nil {
		widest := min(panelWidth, e.tallest)
		e.local, e.places = e.arena.Indices(e.n-e.thin), e.arena.Indices(e.tallest)
		e.scaled, e.product = e.arena.Get(max(widest, stackDepth)*widest), e.arena.Get(e.roomiest)
		e.stack.values = e.arena.Get(stackDepth * e.tallest)
	}
	for k, work := panels.lo, 0; k < panels.hi; k++ {
		work -= e.panels[k].width * e.panels[k].height
		if work < 0 {
			work = 1 << 16
			if e.cancelled() {
				return false
			}
		}
		if !e.factorPanel(k) {
			return false
		}
	}
	return true
}
