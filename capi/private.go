package main

// #include "private.h"
import "C"

import (
	"errors"

	"dopt/internal/engine"
	"dopt/internal/fault"
	"dopt/internal/host/memory"
)

//export doptgoCheck
func doptgoCheck(message **C.dopt_messages, count C.int64_t, problem *C.dopt_problem, x, y *C.double,
	options *C.dopt_options, out *C.dopt_handle, statuses *C.dopt_status) C.dopt_status {
	return serve(message, func() error {
		a := newArguments(true, count)
		dst, o, p := a.results(out, statuses), a.options(options), a.problems(problem)
		rays := a.points([3]string{"x", "y", "s"}, x, y, nil, p.sizes)
		o.Borrow = true
		return a.createEach(dst, p, o, func(f *engine.Family, i int, o *engine.Options) (*engine.Reduction, error) {
			if err := f.CheckRay(p.values(i), rays.item(i), o); !errors.Is(err, fault.ErrNotSolution) {
				return nil, err
			}
			return nil, nil
		})
	})
}

//export doptgoCheckMemory
func doptgoCheckMemory(message **C.dopt_messages, what *C.char, bytes C.double) C.dopt_status {
	return serve(message, func() error { return memory.Check(C.GoString(what), float64(bytes), 0) })
}
