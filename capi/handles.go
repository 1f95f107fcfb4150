package main

// #include "private.h"
import "C"

import (
	"fmt"
	"math/rand/v2"
	"sync"

	"dopt/internal/engine"
	"dopt/internal/fault"
)

// Handles are never reused, so a stale one cannot name another reduction. They
// start at random, so neither can a stray number or one from another process.
var table = struct {
	sync.RWMutex
	last cHandle
	open map[cHandle]*engine.Reduction
	// adopted marks the handles whose reductions belong to a layer's run, which closes them.
	adopted map[cHandle]bool
}{last: cHandle(1+rand.Uint32N(1<<22)) << 40, open: map[cHandle]*engine.Reduction{}, adopted: map[cHandle]bool{}}

// register writes a new handle for each reduction that is not nil.
func register(handles []cHandle, reductions []*engine.Reduction) {
	table.Lock()
	defer table.Unlock()
	for i, r := range reductions {
		if r != nil {
			table.last++
			table.open[table.last], handles[i] = r, table.last
		}
	}
}

func unknown(h cHandle) error {
	return &refusal{C.DOPT_ERROR_HANDLE, fmt.Sprintf("the handle %#x is freed or was never made; reduce the problem again", uint64(h))}
}

func lookUp(h cHandle) (*engine.Reduction, error) {
	table.RLock()
	defer table.RUnlock()
	if r, ok := table.open[h]; ok {
		return r, nil
	}
	return nil, unknown(h)
}

// handOver records that a run owns a handle's reduction. The handle still names it.
func handOver(h cHandle) {
	table.Lock()
	defer table.Unlock()
	if table.open[h] != nil {
		table.adopted[h] = true
	}
}

func release(h cHandle) error {
	table.Lock()
	r, adopted := table.open[h], table.adopted[h]
	delete(table.open, h)
	delete(table.adopted, h)
	table.Unlock()
	if r == nil {
		return unknown(h)
	}
	if !adopted {
		r.Close()
	}
	return nil
}

// reductions returns one per item, nil for the handle 0 in a batch, and the
// sizes that they share. A single call has one handle for all its items.
func (a *arguments) reductions(handles *cHandle) ([]*engine.Reduction, engine.Sizes) {
	var sizes engine.Sizes
	found, first := make([]*engine.Reduction, a.count), -1
	if !a.batch {
		r, err := lookUp(*handles)
		if a.fail(err) {
			return nil, sizes
		}
		for i := range found {
			found[i] = r
		}
		return found, r.Sizes()
	}
	for i, h := range required(a, "handles", handles, a.count) {
		if h == 0 {
			continue
		}
		r, err := lookUp(h)
		if err != nil {
			a.fail(fmt.Errorf("item %d: %w", fault.Position(i), err))
			return nil, sizes
		}
		found[i] = r
		own := r.Sizes()
		if first < 0 {
			first, sizes = i, own
		}
		own.Cones = sizes.Cones
		if own != sizes {
			a.refuse("handles[%d] and handles[%d] differ in their sizes or patterns, so they cannot share a batch", first, i)
		}
	}
	if first < 0 && a.count > 0 {
		a.fail(&refusal{C.DOPT_ERROR_HANDLE, "every one of the handles is 0, but at least one must be valid"})
	}
	return found, sizes
}

//export doptgoFree
func doptgoFree(message **C.dopt_messages, batch C.int, handles *C.dopt_handle, count C.int64_t) C.dopt_status {
	return serve(message, func() error {
		// Unlike newArguments, this asks for no memory: freeing must work when none is left.
		a := &arguments{batch: batch != 0}
		for i, h := range required(a, "handles", handles, a.size("count", count)) {
			if h == 0 {
				continue
			}
			err := release(h)
			if err != nil && a.batch {
				err = fmt.Errorf("item %d: %w", fault.Position(i), err)
			}
			a.fail(err)
		}
		return a.err
	})
}
