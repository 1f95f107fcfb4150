package main

// #include "layer.h"
// #include "private.h"
import "C"

import (
	"math/rand/v2"
	"sync"
	"unsafe"

	"dopt/internal/batch"
	"dopt/internal/engine"
	"dopt/internal/host/memory"
	"dopt/internal/linalg/matrix"
	"dopt/internal/model"
)

// Names for the layers' C types.
type (
	cMap     = C.dopt_private_map
	cProgram = C.dopt_private_program
	cArray   = C.dopt_private_array
	cCall    = C.dopt_private_call
)

// held is what a handle of the layers names: a layer, or a run and its layer.
type held struct {
	layer *batch.Layer
	run   *batch.Run
}

// These handles lie apart from those of reductions, and are never reused either.
var layers = struct {
	sync.RWMutex
	last cHandle
	open map[cHandle]held
}{last: cHandle(1<<22+1+rand.Uint32N(1<<21)) << 40, open: map[cHandle]held{}}

func hold(h held) cHandle {
	layers.Lock()
	defer layers.Unlock()
	layers.last++
	layers.open[layers.last] = h
	return layers.last
}

var errNoLayer = &refusal{C.DOPT_ERROR_HANDLE, "the layer or its run has been freed, or belongs to another process; keep the layer alive while compiled functions use it"}

func findLayer(handle cHandle) (*batch.Layer, error) {
	layers.RLock()
	defer layers.RUnlock()
	if h := layers.open[handle]; h.layer != nil && h.run == nil {
		return h.layer, nil
	}
	return nil, errNoLayer
}

// findRun returns the run that a handle names, or a layer's last, which may be nil. The
// caller releases it.
func findRun(handle cHandle) (*batch.Run, error) {
	layers.RLock()
	defer layers.RUnlock()
	switch h := layers.open[handle]; {
	case h.run != nil:
		return h.run.Hold(), nil
	case h.layer != nil:
		return h.layer.Last(), nil
	}
	return nil, errNoLayer
}

//export doptgoLayerNew
func doptgoLayerNew(message **C.dopt_messages, program *C.dopt_private_program, out *C.dopt_handle) C.dopt_status {
	return serve(message, func() error {
		a := newArguments(false, 1)
		dst := a.results(out, nil)
		if required(a, "program", program, 1) == nil {
			return a.err
		}
		var arena memory.Arena
		defer arena.Release()
		p := batch.Program{
			Problem: a.structure(program.structure, &arena),
			Inputs:  a.blockSizes("input", program.input_sizes, program.input_count),
			Outputs: a.blockSizes("output", program.output_sizes, program.output_count),
		}
		if program.relaxed_count != 0 {
			p.Relaxed = a.blockSizes("relaxed", program.relaxed_rows, program.relaxed_count)
		}
		in := &p.Problem
		p.Data = a.maps("data", program.data, []int{len(in.A.Values), len(in.B), len(in.C), len(in.P.Values), 1})
		p.Readout = a.maps("readout", program.readout, p.Outputs)
		if a.err != nil {
			return a.err
		}
		layer, err := batch.NewLayer(p)
		if err == nil {
			dst.handles[0] = hold(held{layer: layer})
		}
		return err
	})
}

// structure reads a problem whose values may be NULL. Arbitrary numbers stand in for them.
func (a *arguments) structure(given *cProblem, arena *memory.Arena) model.Input {
	c := read(a, "structure", given)
	m, n := a.size("structure->m", c.m), a.size("structure->n", c.n)
	in := model.Input{Names: model.ConicNames, HasA: true, HasP: c.P != nil, Cones: a.cones(c.cones, c.cone_count)}
	a.rowsMatch(in.Cones, m)
	standIn := func(length int) []float64 {
		if !a.allocate("the layer's data", length, 8) {
			return nil
		}
		return arena.Get(length)
	}
	a.count = 0 // so no values are required
	pattern := func(name string, found *matrices, rows int) matrix.Input {
		if found != nil {
			found.stack.values = standIn(found.length)
		}
		return found.input(0, name, rows, n)
	}
	in.A, in.P = pattern("A", a.constraintMatrix("A", c.A, m, n, false), m), pattern("P", a.matrices("P", c.P, n, n, false), n)
	in.B, in.C = standIn(m), standIn(n)
	return in
}

func (a *arguments) blockSizes(name string, p *cInt64, count cInt64) (sizes []int) {
	for _, size := range required(a, name+"_sizes", p, a.size(name+"_count", count)) {
		sizes = append(sizes, a.size(name+"_sizes", size))
	}
	return sizes
}

func (a *arguments) maps(name string, p *cMap, rows []int) (maps []batch.Map) {
	for k, c := range required(a, name, p, len(rows)) {
		m := batch.Map{Source: int(c.source), Starts: optional(a, name+"->starts", (*int64)(unsafe.Pointer(c.starts)), rows[k]+1)}
		if m.Starts != nil {
			entries := a.size("the number of entries in "+name, cInt64(m.Starts[rows[k]]))
			m.Columns = required(a, name+"->columns", (*int64)(unsafe.Pointer(c.columns)), entries)
			m.Weights = required(a, name+"->weights", floats(c.weights), entries)
		}
		maps = append(maps, m)
	}
	return maps
}

//export doptgoLayerFree
func doptgoLayerFree(message **C.dopt_messages, handle C.dopt_handle) C.dopt_status {
	return serve(message, func() error {
		layers.Lock()
		h, found := layers.open[handle]
		delete(layers.open, handle)
		layers.Unlock()
		switch {
		case !found:
			return errNoLayer
		case h.run != nil:
			h.run.Release()
		default:
			h.layer.Forget()
		}
		return nil
	})
}

//export doptgoLayerLast
func doptgoLayerLast(message **C.dopt_messages, handle C.dopt_handle, out *C.dopt_handle) C.dopt_status {
	return serve(message, func() error {
		layer, err := findLayer(handle)
		a := &arguments{err: err}
		dst := required(a, "run", out, 1)
		if a.err != nil {
			return a.err
		}
		dst[0] = 0
		run := layer.Last()
		if run != nil {
			dst[0] = hold(held{layer, run})
		}
		return nil
	})
}

//export doptgoLayerStates
func doptgoLayerStates(message **C.dopt_messages, handle C.dopt_handle, count *C.int64_t, states *C.double) C.dopt_status {
	return serve(message, func() error {
		run, err := findRun(handle)
		defer run.Release()
		a := &arguments{err: err}
		dst := required(a, "count", count, 1)
		if a.err != nil {
			return a.err
		}
		dst[0] = -1
		if run != nil {
			dst[0] = cInt64(run.Count)
			run.States(optional(a, "states", floats(states), run.Count*run.Layer.StateSize()))
		}
		return a.err
	})
}

//export doptgoLayerItem
func doptgoLayerItem(message **C.dopt_messages, handle C.dopt_handle, index C.int64_t, report *C.dopt_report,
	activity *C.int64_t, latest *C.dopt_solve_info) C.dopt_status {
	return serve(message, func() error {
		run, err := findRun(handle)
		if err != nil {
			return err
		}
		defer run.Release()
		if run == nil || index < 0 || int(index) >= run.Count {
			return badInput("item is %d, but the layer's run has no such item", index)
		}
		item := run.Item(int(index))
		if item.Err != nil {
			return summary([]error{withRays(item.Err, run.Layer.Family.Sizes)}, false)
		}
		found, err := reportOf(run, item)
		a := &arguments{err: err}
		a.writeReport(found, report, activity)
		if latest != nil {
			a.writeInfos(latest, []batch.Row{{Info: item.Latest, Status: int(statusOf(outcome(item.Latest.Warnings, nil)))}})
			latest.reserved = C.int32_t(item.LatestKind)
		}
		return outcome(item.Warnings, a.err)
	})
}

func reportOf(run *batch.Run, item batch.Item) (engine.Report, error) {
	if item.Reduction != nil {
		report, err := item.Reduction.Report()
		if item.Shifted { // its warm start was none of the caller's
			report.Solved, report.Resolved = true, false
		}
		return report, err
	}
	return run.Layer.Family.ActiveSetReport(item.Point.Y, item.Steps, item.Residual, run.Warm), nil
}
