package parallel

import (
	"fmt"
	"runtime/debug"
	"sync"
	"sync/atomic"
	"time"
)

// Waking a sleeping thread can take as long as a whole loop of a factorisation. So a
// helper watches this long for the next loop, and a caller for its helpers' end.
const patience = 300 * time.Microsecond

// job is one call of For.
type job struct {
	n       int
	do      func(i int)
	next    atomic.Int64
	failure atomic.Pointer[string]
	// helpers is held for reading by each helper at work, and for good by finish.
	helpers sync.RWMutex
}

// A desk is nil, or holds vacant while a helper watches it, or that helper's next job.
var (
	desks  [32]atomic.Pointer[job]
	vacant = new(job)
)

// work runs tasks until none is left to start.
func (j *job) work() {
	defer func() {
		cause := recover()
		if cause != nil {
			text := fmt.Sprintf("%v\n%s", cause, debug.Stack())
			j.failure.Store(&text)
			j.next.Store(int64(j.n))
		}
	}()
	for i := int(j.next.Add(1)) - 1; i < j.n; i = int(j.next.Add(1)) - 1 {
		j.do(i)
	}
}

// recruit gets one more helper: a watching one if there is any.
func (j *job) recruit() {
	for k := range desks {
		if desks[k].Load() == vacant && desks[k].CompareAndSwap(vacant, j) {
			return
		}
	}
	go help(j)
}

// finish waits for the helpers that have begun, and turns later ones away.
func (j *job) finish() {
	if !watch(j.helpers.TryLock) {
		j.helpers.Lock()
	}
}

func help(j *job) {
	for ; j != nil; j = nextJob() {
		if j.helpers.TryRLock() {
			j.work()
			j.helpers.RUnlock()
		}
	}
}

// nextJob watches a free desk, and returns the job that came, or nil.
func nextJob() *job {
	for k := range min(len(desks), Workers(0)-1) {
		desk := &desks[k]
		if desk.CompareAndSwap(nil, vacant) {
			watch(func() bool { return desk.Load() != vacant })
			j := desk.Swap(nil)
			if j != vacant {
				return j
			}
			break
		}
	}
	return nil
}

// watch spins until done, and reports whether that was within its patience.
func watch(done func() bool) bool {
	for start := time.Now(); !done(); {
		if time.Since(start) > patience {
			return false
		}
	}
	return true
}

// Await returns once done does. It is for short waits on another worker: it spins at first,
// and then leaves the core to others.
func Await(done func() bool) {
	if watch(done) {
		return
	}
	for !done() {
		time.Sleep(patience / 4)
	}
}
