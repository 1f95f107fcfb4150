package main

// #include "private.h"
import "C"

import (
	"errors"

	"dopt/core"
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
		return a.create(dst, p.sizes, o, func(i int, o *core.Options) (*core.Reduction, error) {
			err := core.CheckCertificate(p.item(i), rays.item(i), o)
			if errors.Is(err, core.ErrNotSolution) {
				return nil, nil
			}
			return nil, err
		})
	})
}

//export doptgoCheckMemory
func doptgoCheckMemory(message **C.dopt_messages, what *C.char, bytes C.double) C.dopt_status {
	return serve(message, func() error { return memory.Check(C.GoString(what), float64(bytes), 0) })
}
