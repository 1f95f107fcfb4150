package batch

import (
	"math"
	"math/rand/v2"
	"sync"
	"sync/atomic"

	"dopt/internal/derivative"
	"dopt/internal/diagnose"
	"dopt/internal/engine"
	"dopt/internal/host/memory"
	"dopt/internal/limit"
	"dopt/internal/model"
)

// Run is a solved batch. An item that the active-set method solved is its state and no
// more, since factoring it again costs about as much as fetching stored factors would.
type Run struct {
	Layer *Layer
	Count int
	// Warm says that it started from the run before.
	Warm bool

	serial  float64
	holders int
	states  []float64

	mutex  sync.RWMutex // guards what follows, and the states once the solve has returned
	others map[int]other
	latest []derivative.Info // nil before the first derivative
	kind   Kind              // of that derivative
	arena  memory.Arena
}

// other is an item that took the general path: its reduction, or its shifted solution, or else its error.
type other struct {
	reduction *engine.Reduction
	shifted   *limit.Shifted
	err       error
}

func (o other) close() {
	o.reduction.Close()
	o.shifted.Close()
}

// Serial numbers start at random, so that a state from another process names no run.
var (
	firstSerial = rand.Int64N(1 << 52)
	runsMade    atomic.Int64
)

func (l *Layer) newRun(count int) *Run {
	r := &Run{Layer: l, Count: count, serial: float64(firstSerial + runsMade.Add(1)), holders: 1}
	r.states = r.arena.Get(count * l.StateSize())
	return r
}

// publish makes a run the layer's last, and lets derivatives find it.
func (l *Layer) publish(r *Run) {
	l.mutex.Lock()
	before := l.last
	r.holders++
	l.runs[r.serial], l.last = r, r
	l.mutex.Unlock()
	before.Release()
}

// Last returns the layer's last run, or nil. The caller releases it.
func (l *Layer) Last() *Run {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	if l.last != nil {
		l.last.holders++
	}
	return l.last
}

// Forget lets go of the last run.
func (l *Layer) Forget() {
	l.mutex.Lock()
	before := l.last
	l.last = nil
	l.mutex.Unlock()
	before.Release()
}

// find returns the run with this serial number if it still lives. The caller releases it.
func (l *Layer) find(serial float64) *Run {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	r := l.runs[serial]
	if r != nil {
		r.holders++
	}
	return r
}

// Hold adds a holder, who releases the run.
func (r *Run) Hold() *Run {
	r.Layer.mutex.Lock()
	defer r.Layer.mutex.Unlock()
	r.holders++
	return r
}

// Release drops one holder of a run, which may be nil. The last frees it.
func (r *Run) Release() {
	if r == nil {
		return
	}
	r.Layer.mutex.Lock()
	r.holders--
	unused := r.holders == 0
	if unused {
		delete(r.Layer.runs, r.serial)
	}
	r.Layer.mutex.Unlock()
	if !unused {
		return
	}
	for _, item := range r.others {
		item.close()
	}
	r.arena.Release()
}

func (r *Run) state(i int) []float64 {
	size := r.Layer.StateSize()
	return r.states[i*size:][:size]
}

// keep stores an item's reduction or error, in the place of what it had.
func (r *Run) keep(i int, item other) {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	if r.others == nil {
		r.others = map[int]other{}
	}
	r.others[i].close()
	r.others[i] = item
}

// reduction returns that of item i, or nil. The run may be nil.
func (r *Run) reduction(i int) *engine.Reduction {
	if r == nil {
		return nil
	}
	r.mutex.RLock()
	defer r.mutex.RUnlock()
	return r.others[i].reduction
}

// shifted returns the solution of item i if that has been shifted, or nil.
func (r *Run) shifted(i int) *limit.Shifted {
	r.mutex.RLock()
	defer r.mutex.RUnlock()
	return r.others[i].shifted
}

// Summary describes the items, and says whether any holds a reduction or an error.
func (r *Run) Summary() (s Summary, holdsAny bool) {
	r.mutex.RLock()
	defer r.mutex.RUnlock()
	s = newSummary()
	for i, item := range r.others {
		s.note(i, diagnose.Warnings(r.state(i)[stateWarnings]), item.err)
	}
	return s, len(r.others) > 0
}

// Statuses writes the status of each item.
func (r *Run) Statuses(dst []int32) {
	for i := range dst {
		dst[i] = int32(r.state(i)[stateStatus])
	}
}

// States writes the states of all items.
func (r *Run) States(dst []float64) { copy(dst, r.states) }

// Item is what a run knows of one item. Its Reduction and Point live as long as the run.
type Item struct {
	Reduction *engine.Reduction // nil if the item failed, or the active-set method solved it
	Shifted   bool              // if so, Reduction is that of a penalised problem
	Err       error
	Warnings  diagnose.Warnings
	Point     model.Point
	// Steps and Residual are those of the active-set method.
	Steps    int
	Residual float64
	// Latest is the outcome of its latest derivative. Without one, its Residual is NaN.
	Latest     derivative.Info
	LatestKind Kind
}

// Item describes item i.
func (r *Run) Item(i int) Item {
	r.mutex.RLock()
	defer r.mutex.RUnlock()
	state := r.state(i)
	item := Item{
		Reduction: r.others[i].reduction, Err: r.others[i].err, Warnings: diagnose.Warnings(state[stateWarnings]),
		Point: r.Layer.point(state), Steps: int(state[stateSteps]) - 1, Residual: state[stateResidual],
		Latest: derivative.Info{Residual: math.NaN()},
	}
	if s := r.others[i].shifted; s != nil {
		item.Reduction, item.Shifted = s.Reduction(), true
	}
	if r.latest != nil {
		item.Latest, item.LatestKind = r.latest[i], r.kind
	}
	return item
}

// record keeps the outcomes of a derivative's rows, for those items that are this run's.
func (r *Run) record(c *Call, rows []Row) {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	if r.latest == nil {
		r.latest = memory.Records[derivative.Info](&r.arena, r.Count)
		for i := range r.latest {
			r.latest[i] = derivative.Info{Residual: math.NaN()}
		}
	}
	r.kind = c.Kind
	size := r.Layer.StateSize()
	for i := range c.Count {
		if place, ours := r.place(c.States[i*size:]); ours {
			r.latest[place] = rows[c.row(i, c.Rows/c.Count-1)].Info
		}
	}
}

// place returns a state's item in the run, which may be nil, and whether it is from there.
func (r *Run) place(state []float64) (int, bool) {
	if r == nil || state[stateRun] != r.serial || !(state[stateItem] >= 0 && state[stateItem] < float64(r.Count)) {
		return 0, false
	}
	return int(state[stateItem]), true
}
