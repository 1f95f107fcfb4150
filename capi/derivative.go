package main

// #include "private.h"
import "C"

import (
	"unsafe"

	"dopt/internal/derivative"
	"dopt/internal/engine"
)

var changeNames = [3]string{"dx", "dy", "ds"}

// gradients holds one optional gradient per item.
type gradients struct{ A, b, c, P stack }

func (a *arguments) gradients(gA, gb, gc, gP *cDouble, sizes engine.Sizes) gradients {
	return gradients{a.stack("gA", gA, sizes.A), a.stack("gb", gb, sizes.M), a.stack("gc", gc, sizes.N), a.stack("gP", gP, sizes.P)}
}

func (g gradients) item(i int) derivative.Gradient {
	return derivative.Gradient{A: g.A.item(i), B: g.b.item(i), C: g.c.item(i), P: g.P.item(i)}
}

// differentiate runs the solves of a call whose other arguments have been read.
// An item without a reduction gets zeros in the outputs.
func (a *arguments) differentiate(found []*engine.Reduction, sizes engine.Sizes, outputs []stack, options *cOptions, info *cInfo,
	do func(i int, scope *derivative.Scope, c engine.Call) (derivative.Info, error)) error {
	o := a.options(options)
	scope := a.scope(sizes)
	var infos []byte
	var size int
	if info != nil && a.count > 0 {
		infos, size = a.sized("info", unsafe.Pointer(info), a.count)
	}
	if a.err != nil {
		return a.err
	}
	outcomes := eachItem(a.count, sizes, o, func(i int, o *engine.Options) (err error) {
		var solved derivative.Info
		if found[i] != nil {
			solved, err = do(i, scope, o.Call)
		} else {
			for _, output := range outputs {
				clear(output.item(i))
			}
		}
		err = outcome(solved.Warnings, err)
		if infos != nil {
			write(infos[i*size:][:size], &cInfo{
				warnings: cUint32(solved.Warnings), residual: cDouble(solved.Residual), inconsistent: cDouble(solved.Inconsistent),
				error: cDouble(solved.Error), status: statusOf(err),
			})
		}
		return err
	})
	return summary(outcomes, a.batch || a.count > 1)
}

//export doptgoJVP
func doptgoJVP(message **C.dopt_messages, batch C.int, handles *C.dopt_handle, count C.int64_t, dA *C.dopt_matrix, db, dc *C.double,
	dP *C.dopt_matrix, dx, dy, ds *C.double, options *C.dopt_options, info *C.dopt_solve_info) C.dopt_status {
	return serve(message, func() error {
		a := newArguments(batch != 0, count)
		found, sizes := a.reductions(handles)
		if a.count == 0 {
			return a.err // an empty batch has no sizes to read the matrices by
		}
		inA, inP := a.matrices("dA", dA, sizes.M, sizes.N, false), a.matrices("dP", dP, sizes.N, sizes.N, false)
		inB, inC := a.stack("db", db, sizes.M), a.stack("dc", dc, sizes.N)
		dst := a.points(changeNames, dx, dy, ds, sizes)
		return a.differentiate(found, sizes, []stack{dst.x, dst.y, dst.s}, options, info, func(i int, scope *derivative.Scope, c engine.Call) (derivative.Info, error) {
			return found[i].JVP(dst.item(i), direction(i, inA, inP, inB.item(i), inC.item(i), sizes), scope, c)
		})
	})
}

//export doptgoVJP
func doptgoVJP(message **C.dopt_messages, batch C.int, handles *C.dopt_handle, count C.int64_t, dx, dy, ds, gA, gb, gc, gP *C.double,
	options *C.dopt_options, info *C.dopt_solve_info) C.dopt_status {
	return serve(message, func() error {
		a := newArguments(batch != 0, count)
		found, sizes := a.reductions(handles)
		seeds, dst := a.points(changeNames, dx, dy, ds, sizes), a.gradients(gA, gb, gc, gP, sizes)
		return a.differentiate(found, sizes, []stack{dst.A, dst.b, dst.c, dst.P}, options, info, func(i int, scope *derivative.Scope, c engine.Call) (derivative.Info, error) {
			return found[i].VJP(dst.item(i), seeds.item(i), scope, c)
		})
	})
}

//export doptgoValueGradient
func doptgoValueGradient(message **C.dopt_messages, batch C.int, handles *C.dopt_handle, count C.int64_t, gA, gb, gc, gP *C.double,
	options *C.dopt_options, info *C.dopt_solve_info) C.dopt_status {
	return serve(message, func() error {
		a := newArguments(batch != 0, count)
		found, sizes := a.reductions(handles)
		dst := a.gradients(gA, gb, gc, gP, sizes)
		return a.differentiate(found, sizes, []stack{dst.A, dst.b, dst.c, dst.P}, options, info, func(i int, scope *derivative.Scope, c engine.Call) (derivative.Info, error) {
			// Only a reduction that is factored knows of a kink.
			if scope != nil {
				if err := found[i].Factor(c); err != nil {
					return derivative.Info{}, err
				}
			}
			warnings, err := found[i].ValueGradient(dst.item(i), scope, c)
			return derivative.Info{Warnings: warnings}, err
		})
	})
}
