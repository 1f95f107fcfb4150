package main

// #include "private.h"
import "C"

import (
	"unsafe"

	"dopt/internal/derivative"
	"dopt/internal/engine"
	"dopt/internal/kkt"
)

//export doptgoSolution
func doptgoSolution(message **C.dopt_messages, batch C.int, handles *C.dopt_handle, count C.int64_t, x, y, s, value *C.double) C.dopt_status {
	return serve(message, func() error {
		a := newArguments(batch != 0, count)
		if a.batch && a.err == nil && allZero(required(a, "handles", handles, a.count)) {
			return a.err
		}
		found, sizes := a.reductions(handles)
		dst, values := a.points([3]string{"x", "y", "s"}, x, y, s, sizes), optional(a, "value", floats(value), a.count)
		for i, r := range found {
			if r == nil || a.err != nil {
				continue
			}
			optimal, err := r.Solution(dst.item(i))
			if !a.fail(err) && values != nil {
				values[i] = optimal
			}
		}
		return a.err
	})
}

func allZero(handles []cHandle) bool {
	for _, h := range handles {
		if h != 0 {
			return false
		}
	}
	return true
}

func describe(handle cHandle) (*engine.Reduction, engine.Report, error) {
	r, err := lookUp(handle)
	if err != nil {
		return nil, engine.Report{}, err
	}
	report, err := r.Report()
	return r, report, err
}

func flag(set bool) cInt32 {
	if set {
		return 1
	}
	return 0
}

//export doptgoReport
func doptgoReport(message **C.dopt_messages, handle C.dopt_handle, report *C.dopt_report, activity *C.int64_t) C.dopt_status {
	return serve(message, func() error {
		_, found, err := describe(handle)
		a := &arguments{err: err}
		a.writeReport(found, report, activity)
		return a.err
	})
}

func (a *arguments) writeReport(found engine.Report, report *cReport, activity *cInt64) {
	var dst []byte
	if report != nil {
		dst, _ = a.sized("report", unsafe.Pointer(report), 1)
	}
	counts := optional(a, "activity", (*[4]cInt64)(unsafe.Pointer(activity)), len(found.Cones))
	if a.err != nil {
		return
	}
	for i := range counts {
		c := found.Cones[i]
		counts[i] = [4]cInt64{cInt64(c.Pinned), cInt64(c.Curved), cInt64(c.Free), cInt64(c.WeaklyActive)}
	}
	if dst != nil {
		write(dst, convertReport(found))
	}
}

func convertReport(r engine.Report) *cReport {
	total := r.Total()
	c := &cReport{
		warnings: cUint32(r.Warnings), kkt_residual: cDouble(r.KKTResidual),
		pinned: cInt64(total.Pinned), curved: cInt64(total.Curved), weakly_active: cInt64(total.WeaklyActive),
		primal_unique: flag(r.PrimalUnique), dual_unique: flag(r.DualUnique),
		method: cInt32(r.Method), newton_steps: cInt32(r.NewtonSteps), resolved: flag(r.Resolved),
		solved: flag(r.Solved), stopped: flag(r.Stopped), iterations: cInt64(r.Iterations),
	}
	if r.Method == kkt.Auto {
		c.primal_unique, c.dual_unique = -1, -1
	}
	copy(bytesOf(&c.backend)[:len(c.backend)-1], r.Backend)
	return c
}

//export doptgoReducedQP
func doptgoReducedQP(message **C.dopt_messages, handle C.dopt_handle, quadratic, linear, e, f, c, h *C.double) C.dopt_status {
	return serve(message, func() error {
		r, report, err := describe(handle)
		if err != nil {
			return err
		}
		a := &arguments{}
		m, n, p := r.Sizes().M, r.Sizes().N, report.Total().Pinned
		dst := derivative.QP{
			Quadratic: optional(a, "Q", floats(quadratic), n*n), Linear: optional(a, "q", floats(linear), n),
			E: optional(a, "E", floats(e), p*n), F: optional(a, "f", floats(f), p),
			C: optional(a, "C", floats(c), p*m), H: optional(a, "H", floats(h), m*m),
		}
		if a.err != nil {
			return a.err
		}
		return r.ReducedQP(dst)
	})
}
