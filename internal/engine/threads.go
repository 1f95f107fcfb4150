package engine

import (
	"sync/atomic"

	"dopt/internal/host/memory"
	"dopt/internal/host/parallel"
)

// An item is small, and has one thread, up to this many entries or this order. A sparse
// item is small whatever its entries, as its factorisation cannot use more threads.
const (
	smallItem        = 1 << 16
	sparseRowEntries = 16
)

func (s Sizes) small() bool {
	order := s.M + s.N
	return order <= smallItem && (s.A <= smallItem || s.A <= sparseRowEntries*order)
}

// Divide shares out a call among count items: small ones go across the cores, and large ones
// go one after another and use the cores themselves, as BLAS does. It returns the number of
// workers, and the options of each item.
func (o *Options) Divide(count int, item Sizes) (workers int, each Options) {
	workers, each = 1, *o
	if count > 1 && each.Budget == nil {
		each.Budget = new(Budget)
	}
	if count > 1 && item.small() {
		workers, each.Threads = parallel.Workers(o.Threads), 1
	}
	return workers, each
}

// Items that are small go to the workers in chunks, of about so many entries of a dense
// system each. There are at most so many chunks, which bounds the partial sums.
const (
	chunkEntries = 1024
	mostChunks   = 128
	mostSummed   = 1 << 22
)

// Chunks hands out the tasks of a call to its workers.
type Chunks struct {
	Tasks, Count int
	taken        atomic.Int64
}

// Chunks cuts a call's tasks into parts, each with so many numbers of partial sums. The cuts
// depend on sizes alone, so that the sums do not depend on the threads.
func (f *Family) Chunks(tasks, summed int) *Chunks {
	if !f.Sizes.small() {
		return &Chunks{Tasks: tasks, Count: 1}
	}
	perChunk := 1
	if f.shape != nil {
		perChunk += chunkEntries / (f.N * (f.M + f.N))
	}
	return &Chunks{Tasks: tasks, Count: max(1, min(tasks/perChunk, mostChunks, max(2, mostSummed/(summed+1))))}
}

// Left reports whether some chunk has not been taken yet.
func (c *Chunks) Left() bool { return c.taken.Load() < int64(c.Count) }

// Take returns the number and the tasks of the next chunk, if there is one.
func (c *Chunks) Take() (chunk, lo, hi int, found bool) {
	chunk = int(c.taken.Add(1)) - 1
	return chunk, chunk * c.Tasks / c.Count, (chunk + 1) * c.Tasks / c.Count, chunk < c.Count
}

// ForEach calls do for count items on so many workers. It hands out many items a few at a time,
// since each may take less than a microsecond.
func ForEach(workers, count int, do func(i int)) {
	parallel.Over(workers, min(count, workers*mostChunks), count, do, func(do func(int), lo, hi int) {
		for i := lo; i < hi; i++ {
			do(i)
		}
	})
}

// Budget is the memory of one call. Once the system has refused an item, the later ones
// are refused at once: they would only ask again, and collect garbage in vain. A nil
// Budget is that of a single problem.
type Budget struct {
	exhausted atomic.Pointer[memory.Shortage]
}

// check returns the shortage that an earlier item met, if any.
func (b *Budget) check() error {
	if b == nil || b.exhausted.Load() == nil {
		return nil
	}
	return b.exhausted.Load()
}

// record notes an item's outcome, and returns it.
func (b *Budget) record(err error) error {
	if shortage := shortageIn(err); b != nil && shortage != nil && shortage.Exhausted() {
		b.exhausted.Store(shortage)
	}
	return err
}
