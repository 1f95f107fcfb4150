package main

// #include "private.h"
import "C"

import (
	"fmt"

	"dopt/internal/engine"
	"dopt/internal/fault"
	"dopt/internal/model"
	"dopt/internal/nonlinear"
)

//export doptgoNonlinearState
func doptgoNonlinearState(message **C.dopt_messages, n, m C.int64_t, length *C.int64_t) C.dopt_status {
	return serve(message, func() error {
		a := newArguments(false, 1)
		numbers := nonlinear.StateLength(a.size("n", n), a.size("m", m))
		if dst := required(a, "length", length, 1); dst != nil {
			dst[0] = C.int64_t(numbers)
		}
		return a.err
	})
}

//export doptgoNonlinearAdvance
func doptgoNonlinearAdvance(message **C.dopt_messages, count C.int64_t, evaluations *C.dopt_problem, objectives *C.double,
	items *C.int64_t, total C.int64_t, states *C.double, options *C.dopt_options) C.dopt_status {
	return serve(message, func() error {
		a := newArguments(true, count)
		o, p := a.options(options), a.problems(evaluations)
		values, numbers := required(a, "objectives", floats(objectives), a.count), required(a, "items", items, a.count)
		length := nonlinear.StateLength(p.sizes.N, p.sizes.M)
		all := stack{required(a, "states", floats(states), product(a.size("total", total), length)), length, length}
		for k, i := range numbers {
			if i < 0 || i >= total || k > 0 && i <= numbers[k-1] {
				a.refuse("items[%d] is %d, but the items must ascend and be below %d", k, i, total)
			}
		}
		if p.P == nil {
			a.refuse("evaluations->P is NULL, but must describe the Hessian")
		}
		if a.err != nil {
			return a.err
		}
		jacobian, hessian := p.A.pattern, p.P.pattern
		program, err := nonlinear.NewProgram(p.sizes.N, p.cones,
			nonlinear.Pattern{Ptr: jacobian.ColPtr, Idx: jacobian.RowIdx}, nonlinear.Pattern{Ptr: hessian.ColPtr, Idx: hessian.RowIdx})
		if err != nil {
			return err
		}
		return summary(eachItem(a.count, p.sizes, o, func(k int, o *engine.Options) error {
			own := nonlinear.Options{Precision: o.Precision.Coarsest(), MaxIterations: o.MaxIterations}
			if o.Progress != nil && total > 1 {
				own.Progress = func(line string) { printLine(fmt.Sprintf("item %d: %s", fault.Position(int(numbers[k])), line)) }
			} else if o.Progress != nil {
				own.Progress = printLine
			}
			program.Advance(all.item(int(numbers[k])), nonlinear.Evaluation{
				Objective: values[k], Constraints: p.b.item(k), Gradient: p.c.item(k), Jacobian: p.A.values(k), Hessian: p.P.values(k),
			}, own)
			return nil
		}), false)
	})
}

//export doptgoNonlinearReduce
func doptgoNonlinearReduce(message **C.dopt_messages, count C.int64_t, evaluations *C.dopt_problem, z, y *C.double,
	options *C.dopt_options, out *C.dopt_handle, statuses *C.dopt_status) C.dopt_status {
	return serve(message, func() error {
		a := newArguments(true, count)
		dst, o, p := a.results(out, statuses), a.options(options), a.problems(evaluations)
		// The local model has z in the place of c.
		gradients, multipliers := p.c, a.stack("y", y, p.sizes.M)
		p.names, p.c = model.NonlinearNames, a.data("z", z, p.sizes.N, false)
		return a.createEach(dst, p, o, func(f *engine.Family, i int, o *engine.Options) (*engine.Reduction, error) {
			return f.ReduceNLP(p.values(i), multipliers.item(i), gradients.item(i), o)
		})
	})
}
