package main

// #include "layer.h"
// #include "private.h"
import "C"

import (
	"cmp"
	"unsafe"

	"dopt/internal/batch"
	"dopt/internal/diagnose"
	"dopt/internal/engine"
)

// layerCall is a dopt_private_call that has been read.
type layerCall struct {
	arguments
	batch.Call
	layer    *batch.Layer
	statuses []int32
	// lengths, if the caller knows them, has how many entries each array holds that is still
	// to be read: the inputs, the operands, the results, the states and the statuses.
	lengths []cInt64
}

func readCall(given *cCall, lengths *cInt64) (*layerCall, error) {
	c := &layerCall{}
	a := &c.arguments
	if required(a, "call", given, 1) == nil {
		return nil, a.err
	}
	layer, err := findLayer(given.layer)
	if given.kind < C.DOPT_CALL_SOLVE || given.kind > C.DOPT_CALL_HESSIAN {
		err = badInput("call->kind is %d, but must be one of DOPT_CALL_*", given.kind)
	}
	if err != nil {
		return nil, err
	}
	c.Kind, c.Count = batch.Kind(given.kind), a.size("call->count", given.count)
	c.Rows, c.Repeat = c.Count, 1
	if c.Kind != batch.Solve {
		c.Rows, c.Repeat = cmp.Or(a.size("call->rows", given.rows), c.Count), cmp.Or(a.size("call->repeat", given.repeat), 1)
	}
	if c.Rows > 0 && (c.Count == 0 || c.Rows%(c.Count*c.Repeat) != 0) {
		a.refuse("call->rows is %d, but must be a multiple of count times repeat", c.Rows)
	}
	inputs, operands, results := layer.Sizes(c.Kind)
	if lengths != nil {
		counts := [...]cInt64{cInt64(len(inputs)), cInt64(len(operands)), cInt64(len(results))}
		if *(*[len(counts)]cInt64)(unsafe.Pointer(lengths)) != counts {
			return nil, badInput("the plan must list %d inputs, %d operands and %d results", len(inputs), len(operands), len(results))
		}
		c.lengths = unsafe.Slice(lengths, len(counts)+len(inputs)+len(operands)+len(results)+2)[len(counts):]
	}
	room := make([]batch.Array, len(inputs)+len(operands)+len(results))
	c.Inputs, c.Operands, c.Results = room[:len(inputs)], room[len(inputs):][:len(operands)], room[len(inputs)+len(operands):]
	c.arrays(c.Inputs, "call->inputs", given.inputs, inputs, c.Count)
	c.arrays(c.Operands, "call->operands", given.operands, operands, c.Rows)
	c.arrays(c.Results, "call->results", given.results, results, c.Rows)
	for k, size := range inputs {
		if in := c.Inputs[k]; in.Double == nil && in.Single == nil && size*c.Count > 0 {
			a.refuse("call->inputs[%d] is NULL, but must point to the input's values", k)
		}
	}
	for k := range c.Results {
		if c.Results[k].Shared && c.Kind == batch.Solve && c.Count != 1 {
			a.refuse("call->results[%d] is shared, but each item has outputs of its own", k)
		}
		c.Results[k].Shared = c.Results[k].Shared && c.Rows != 1
	}
	c.States = sliceOf(c, "call->states", floats(given.states), product(c.Count, layer.StateSize()))
	c.statuses = sliceOf(c, "call->statuses", (*int32)(unsafe.Pointer(given.statuses)), c.Rows)
	if c.States == nil && c.Kind != batch.Solve && c.Count > 0 {
		a.refuse("call->states is NULL, but a derivative needs the states that the solve wrote")
	}
	c.layer = layer
	c.configure(given)
	return c, a.err
}

// sliceOf is optional for the call's next array, whose length is checked if it is known.
func sliceOf[T any](c *layerCall, name string, p *T, n int) []T {
	if c.lengths != nil {
		if p != nil && int(c.lengths[0]) != n {
			c.refuse("one of %s holds %d entries, but must hold %d", name, c.lengths[0], n)
		}
		c.lengths = c.lengths[1:]
	}
	return optional(&c.arguments, name, p, n)
}

func (c *layerCall) arrays(dst []batch.Array, name string, p *cArray, sizes []int, count int) {
	for k, given := range required(&c.arguments, name, p, len(sizes)) {
		length := sizes[k]
		dst[k].Shared = given.shared != 0
		if !dst[k].Shared {
			length = product(count, length)
		}
		if given.single != 0 {
			dst[k].Single = sliceOf(c, name, (*float32)(given.values), length)
		} else {
			dst[k].Double = sliceOf(c, name, (*float64)(given.values), length)
		}
	}
}

// configure reads the options and the flags. A worker's data change from item to item, so none are borrowed.
func (c *layerCall) configure(given *cCall) {
	c.batch, c.count = true, c.Count
	c.Options = *c.options(given.options)
	c.Options.Borrow = false
	if inputs := optional(&c.arguments, "call->precisions", floats(given.precisions), len(c.Inputs)); inputs != nil {
		c.Options.Precision = c.layer.Precision(inputs)
	}
	c.Warm, c.Unsolved = given.flags&C.DOPT_CALL_WARM != 0, given.flags&C.DOPT_CALL_UNSOLVED != 0
	c.Status = func(warnings diagnose.Warnings, err error) int { return int(statusOf(outcome(warnings, err))) }
}

// conclude writes a call's counts, and returns its outcome.
func conclude(dst *cCall, s batch.Summary) error {
	dst.failed, dst.warned, dst.first_failed, dst.first_warned = cInt64(s.Failed), cInt64(s.Warned), cInt64(s.FirstFailed), cInt64(s.FirstWarned)
	dst.warnings, dst.all_warnings = cUint32(s.Warnings), cUint32(s.AllWarnings)
	return outcome(s.Warnings, s.Err)
}

//export doptgoLayerCall
func doptgoLayerCall(message **C.dopt_messages, call *C.dopt_private_call, lengths *C.int64_t) C.dopt_status {
	return serve(message, func() error {
		if call != nil {
			call.run = 0
			_ = conclude(call, batch.Summary{FirstFailed: -1, FirstWarned: -1})
		}
		c, err := readCall(call, lengths)
		if err != nil {
			return err
		}
		if c.Kind != batch.Solve {
			return c.differentiate(call)
		}
		run, err := c.layer.Solve(&c.Call)
		if err != nil {
			return err
		}
		defer run.Release()
		found, holdsAny := run.Summary()
		if holdsAny {
			call.run = hold(held{run.Layer, run.Hold()})
		}
		run.Statuses(c.statuses)
		return conclude(call, found)
	})
}

func (c *layerCall) differentiate(call *cCall) error {
	found, err := c.layer.Differentiate(&c.Call, func(rows []batch.Row) {
		for i := range c.statuses {
			c.statuses[i] = int32(rows[i].Status)
		}
		if call.info != nil && len(rows) > 0 {
			c.writeInfos(call.info, rows)
		}
	})
	if c.fail(err) {
		return c.err
	}
	return conclude(call, found)
}

func (a *arguments) writeInfos(dst *cInfo, rows []batch.Row) {
	bytes, size := a.sized("info", unsafe.Pointer(dst), len(rows))
	if a.err != nil {
		return
	}
	for i, row := range rows {
		write(bytes[i*size:][:size], &cInfo{
			warnings: cUint32(row.Warnings), residual: cDouble(row.Residual), inconsistent: cDouble(row.Inconsistent),
			error: cDouble(row.Error), status: cStatus(row.Status),
		})
	}
}

//export doptgoLayerAdopt
func doptgoLayerAdopt(message **C.dopt_messages, call *C.dopt_private_call, count C.int64_t, items *C.int64_t,
	reductions *C.dopt_handle, statuses *C.dopt_status) C.dopt_status {
	return serve(message, func() error {
		c, err := readCall(call, nil)
		if err != nil {
			return err
		}
		run, err := findRun(call.run)
		if err != nil {
			return err
		}
		defer run.Release()
		if run == nil || run.Layer != c.layer || run.Count != c.Count || c.Kind != batch.Solve {
			return badInput("the call is not the solve that made its run")
		}
		n := c.size("count", count)
		places, handles := required(&c.arguments, "items", items, n), required(&c.arguments, "reductions", reductions, n)
		failures := optional(&c.arguments, "statuses", statuses, n)
		if c.err != nil {
			return c.err
		}
		indices, adopted, errs := make([]int, n), make([]*engine.Reduction, n), make([]error, n)
		for k, handle := range handles {
			indices[k] = int(places[k])
			if indices[k] < 0 || indices[k] >= c.Count || handle == 0 && (failures == nil || failures[k] >= 0) {
				return badInput("items[%d] must be one of the call's, with a reduction or else a negative status", k)
			}
			if handle == 0 {
				errs[k] = &refusal{failures[k], "another solver could not solve it either"}
				continue
			}
			r, err := lookUp(handle)
			if err != nil {
				return err
			}
			if r.Sizes() != c.layer.Family.Sizes {
				return badInput("reductions[%d] is not of the layer's sizes and patterns", k)
			}
			adopted[k] = r
		}
		for _, handle := range handles {
			handOver(handle)
		}
		run.Adopt(&c.Call, indices, adopted, errs)
		run.Statuses(c.statuses)
		found, _ := run.Summary()
		return conclude(call, found)
	})
}
