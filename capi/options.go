package main

// #include <stdlib.h>
// #include "enter.h"
// #include "private.h"
import "C"

import (
	"fmt"
	"math"
	"sync/atomic"
	"time"
	"unsafe"

	"dopt/internal/derivative"
	"dopt/internal/engine"
	"dopt/internal/fault"
	"dopt/internal/kkt"
	"dopt/internal/model"
)

// options converts what all items share, but for the scope, which needs their sizes.
func (a *arguments) options(p *cOptions) *engine.Options {
	if p == nil {
		return &engine.Options{}
	}
	precision := a.readOptions(p)
	c := &a.given
	switch {
	case c.method < C.DOPT_METHOD_AUTO || c.method > C.DOPT_METHOD_SPARSE:
		a.refuse("options->method is %d, but must be one of DOPT_METHOD_*", c.method)
	case c.threads < 0:
		a.refuse("options->threads is %d, but must be positive, or 0 for one per core", c.threads)
	case !(c.tolerance >= 0):
		a.refuse("options->tolerance is %g, but must be positive, or 0 for the default", c.tolerance)
	case c.memory_limit < 0:
		a.refuse("options->memory_limit is %d, but must be positive, or 0 for what is available", c.memory_limit)
	case !(c.data_precision >= 0 && c.data_precision < 1):
		a.refuse("options->data_precision is %g, but must be a relative rounding such as 6e-8, or 0 for that of double", c.data_precision)
	case !(c.smoothing >= 0 && c.smoothing <= math.MaxFloat64):
		a.refuse("options->smoothing is %g, but must be positive and finite, or 0 for none", c.smoothing)
	case !(c.time_limit >= 0):
		a.refuse("options->time_limit is %g, but must be positive, or 0 for none", c.time_limit)
	case c.max_iterations < 0:
		a.refuse("options->max_iterations is %d, but must be positive, or 0 for the default", c.max_iterations)
	}
	o := &engine.Options{
		Call: engine.Call{Threads: int(c.threads)}, Method: kkt.Method(c.method), Polish: c.polish != 0, Lazy: c.lazy != 0, Borrow: c.borrow != 0,
		Tolerance: float64(c.tolerance), MemoryLimit: int64(c.memory_limit), Precision: precision,
		Smoothing: float64(c.smoothing), MaxIterations: int(c.max_iterations),
	}
	if nanoseconds := math.Ceil(1e9 * float64(c.time_limit)); nanoseconds < 1<<62 { // a longer time is no limit
		o.TimeLimit = time.Duration(nanoseconds)
	}
	if c.verbose != 0 && a.batch && a.count > 1 {
		o.Progress = func(i int, line string) { printLine(fmt.Sprintf("item %d: %s", fault.Position(i), line)) }
	} else if c.verbose != 0 {
		o.Progress = func(_ int, line string) { printLine(line) }
	}
	if flag := optional(a, "options->cancel", (*int32)(unsafe.Pointer(c.cancel)), 1); flag != nil {
		o.Cancelled = func() bool { return atomic.LoadInt32(&flag[0]) != 0 }
	}
	return o
}

// readOptions sets given from a dopt_options or a dopt_private_options, and returns the data's precision.
func (a *arguments) readOptions(p *cOptions) model.Precision {
	if required(a, "options", (*uint64)(unsafe.Pointer(p)), 1) == nil || p.size != C.DOPT_PRIVATE_OPTIONS {
		a.given = read(a, "options", p)
		return model.Uniform(float64(a.given.data_precision))
	}
	own := (*C.dopt_private_options)(unsafe.Pointer(p))
	a.given = own.options
	return model.Precision{A: float64(own.precision[0]), B: float64(own.precision[1]), C: float64(own.precision[2]), P: float64(own.precision[3])}
}

func printLine(line string) {
	text := C.CString(line)
	defer C.free(unsafe.Pointer(text))
	C.doptc_print(text)
}

// scope converts that of the options that have been read.
func (a *arguments) scope(sizes engine.Sizes) *derivative.Scope {
	if a.given.scope == nil {
		return nil
	}
	c, m, n := read(a, "options->scope", a.given.scope), sizes.M, sizes.N
	if c.reserved != 0 {
		a.refuse("options->scope->reserved is %d, but must be 0; start the struct with DOPT_INIT", c.reserved)
	}
	vector := func(name string, p *cDouble, length int) []float64 {
		return optional(a, "options->scope->"+name, floats(p), length)
	}
	dA, dP := a.matrices("options->scope->dA", c.dA, m, n, true), a.matrices("options->scope->dP", c.dP, n, n, true)
	return &derivative.Scope{
		Outputs:    model.Point{X: vector("dx", c.dx, n), Y: vector("dy", c.dy, m), S: vector("ds", c.ds, m)},
		Parameters: direction(0, dA, dP, vector("db", c.db, m), vector("dc", c.dc, n), sizes),
	}
}
