// Package batch runs the items of a batch across the cores, under one memory budget.
package batch

import (
	"errors"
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

func small(order, entries int) bool {
	return order <= smallItem && (entries <= smallItem || entries <= sparseRowEntries*order)
}

// Threads divides a call's threads: small items go across the cores, and large ones go
// one after another and use the cores themselves, as BLAS does. An item has so many rows
// and variables together, and so many entries in A.
func Threads(requested, count, order, entries int) (workers, perItem int) {
	if count > 1 && small(order, entries) {
		return parallel.Workers(requested), 1
	}
	return 1, requested
}

// Budget is the memory of one call. Once the system has refused an item, the later ones
// are refused at once: they would only ask again, and collect garbage in vain. A nil
// Budget is that of a single problem.
type Budget struct {
	exhausted atomic.Pointer[memory.Shortage]
}

// Check returns the shortage that an earlier item met, if any.
func (b *Budget) Check() error {
	if b == nil || b.exhausted.Load() == nil {
		return nil
	}
	return b.exhausted.Load()
}

// Record notes an item's outcome.
func (b *Budget) Record(err error) {
	if b == nil || err == nil {
		return
	}
	var shortage *memory.Shortage
	if errors.As(err, &shortage) && shortage.Exhausted() {
		b.exhausted.Store(shortage)
	}
}
