package main

// #include "private.h"
import "C"

import (
	"unsafe"

	"dopt/core"
)

var changeNames = [3]string{"dx", "dy", "ds"}

// gradients holds one optional gradient per item.
type gradients struct{ A, b, c, P stack }

func (a *arguments) gradients(gA, gb, gc, gP *cDouble, sizes core.Sizes) gradients {
	return gradients{a.stack("gA", gA, sizes.A), a.stack("gb", gb, sizes.M), a.stack("gc", gc, sizes.N), a.stack("gP", gP, sizes.P)}
}

func (g gradients) item(i int) core.Gradient {
	return core.Gradient{A: g.A.item(i), B: g.b.item(i), C: g.c.item(i), P: g.P.item(i)}
}

// differentiate runs the solves of a call whose other arguments have been read.
// An item without a reduction gets zeros in the outputs.
func (a *arguments) differentiate(found []*core.Reduction, sizes core.Sizes, outputs []stack, options *cOptions, info *cInfo,
	do func(i int, o *core.Options) (core.SolveInfo, error)) error {
	o := a.options(options)
	o.Scope = a.scope(sizes)
	var infos []byte
	var size int
	if info != nil && a.count > 0 {
		infos, size = a.sized("info", unsafe.Pointer(info), a.count)
	}
	if a.err != nil {
		return a.err
	}
	outcomes := eachItem(a.count, sizes, o, func(i int, o *core.Options) (err error) {
		var solved core.SolveInfo
		if found[i] != nil {
			solved, err = do(i, o)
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
		return a.differentiate(found, sizes, []stack{dst.x, dst.y, dst.s}, options, info, func(i int, o *core.Options) (core.SolveInfo, error) {
			return found[i].JVP(dst.item(i), core.Direction{A: inA.item(i), B: inB.item(i), C: inC.item(i), P: inP.item(i)}, o)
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
		return a.differentiate(found, sizes, []stack{dst.A, dst.b, dst.c, dst.P}, options, info, func(i int, o *core.Options) (core.SolveInfo, error) {
			return found[i].VJP(dst.item(i), seeds.item(i), o)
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
		return a.differentiate(found, sizes, []stack{dst.A, dst.b, dst.c, dst.P}, options, info, func(i int, o *core.Options) (core.SolveInfo, error) {
			if o.Scope != nil {
				if err := factor(found[i], o); err != nil {
					return core.SolveInfo{}, err
				}
			}
			warnings, err := found[i].ScopedValueGradient(dst.item(i), o)
			return core.SolveInfo{Warnings: warnings}, err
		})
	})
}

// factor makes sure that a lazy reduction is factored, since only then does the value's
// gradient know of a kink. Any solve does that.
func factor(r *core.Reduction, o *core.Options) error {
	_, err := r.JVP(core.Point{}, core.Direction{}, o)
	return err
}
