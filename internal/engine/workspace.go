package engine

import (
	"sync/atomic"

	"dopt/internal/derivative"
	"dopt/internal/host/memory"
	"dopt/internal/kkt"
	"dopt/internal/linalg/dense"
	"dopt/internal/model"
	"dopt/internal/solver/activeset"
)

// Key names an item's A and P, and the item itself. Equal numbers promise equal values, so
// what a workspace has factored for one item or call also serves the next.
type Key struct{ a, p, item uint64 }

// Keys are those of the items of one call.
type Keys uint64

var lastKey atomic.Uint64

// NewKeys returns keys that no other call has.
func NewKeys(count int) Keys { return Keys(lastKey.Add(uint64(count)+1) - uint64(count)) }

// Of returns the key of item i. A matrix that is shared has the values of item 0's.
func (k Keys) Of(i int, sharedA, sharedP bool) Key {
	own := uint64(k) + uint64(i)
	key := Key{own, own, own}
	if sharedA {
		key.a = uint64(k)
	}
	if sharedP {
		key.p = uint64(k)
	}
	return key
}

// Workspace is one of the active-set method that knows what it holds.
type Workspace struct {
	*activeset.Workspace
	family *Family
	// holds has no item unless the factors are those that Restore makes.
	holds Key
}

// Workspace returns one for the family, or nil if the active-set method does not apply or
// does not fit in memory. Release recycles it.
func (f *Family) Workspace(memoryLimit int64) *Workspace {
	if f.shape == nil || memoryLimit > 0 && f.shape.Bytes() > float64(memoryLimit) {
		return nil
	}
	if w, found := f.workspaces.Get().(*Workspace); found {
		return w
	}
	if memory.Short("", f.shape.Bytes(), 0) != nil {
		return nil
	}
	return &Workspace{Workspace: f.shape.Workspace(), family: f}
}

// Release recycles the workspace, which may be nil.
func (w *Workspace) Release() {
	if w != nil {
		w.family.workspaces.Put(w)
	}
}

func (w *Workspace) setMatrices(key Key, v *model.Values) {
	if w.holds.a != key.a {
		w.SetA(v.A)
	}
	if w.holds.p != key.p {
		w.SetP(v.P)
	}
	w.holds = Key{a: key.a, p: key.p}
}

// Restore factors the reduced system at an item's solution, and reports whether that worked.
// Derivatives never use the factors that the solve left, whose rounding depends on its path.
func (w *Workspace) Restore(key Key, v *model.Values, at *derivative.Site) bool {
	if w.holds == key {
		return true
	}
	w.setMatrices(key, v)
	if !w.Workspace.Restore(at.Y) {
		return false
	}
	w.holds = key
	return true
}

// ActiveSetReport describes a solution of the active-set method, whose multipliers are y.
func (f *Family) ActiveSetReport(y []float64, steps int, residual float64, warm bool) Report {
	report := Report{
		KKTResidual: residual, Method: kkt.Condensed, PrimalUnique: true, DualUnique: true,
		Solved: !warm, Resolved: warm, Iterations: steps, Backend: dense.Current().Name(),
	}
	for k, pinned := range activeset.Pinned(f.Structure, y) {
		report.Cones = append(report.Cones, derivative.Activity{Pinned: pinned, Free: f.Cones[k].Dim() - pinned})
	}
	return report
}
