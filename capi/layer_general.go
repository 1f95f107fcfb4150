package main

import (
	"math"
	"sync"

	"dopt/core"
	"dopt/internal/batch"
	"dopt/internal/derivative"
	"dopt/internal/diagnose"
	"dopt/internal/linalg/matrix"
	"dopt/internal/model"
	"dopt/internal/solver"
)

// general lends package core to a layer, for the items that are not the active-set method's.
type general struct {
	layer   *batch.Layer
	options *core.Options
	count   int

	once sync.Once
	each core.Options
	// A call has one scope, and so one set of options for its derivatives.
	onceScoped sync.Once
	withScope  core.Options
}

func (g *general) sizes() core.Sizes {
	s := g.layer.Structure
	return core.Sizes{M: s.M, N: s.N, A: s.APattern.Len, P: s.PPattern.Len, Cones: len(s.Cones)}
}

// itemOptions returns those of an item of a batch: its share of the threads, and the memory
// budget of the whole call.
func (g *general) itemOptions() core.Options {
	g.once.Do(func() {
		core.Batch(1, g.sizes(), g.options, func(_ int, o *core.Options) { g.each = *o })
		_, g.each.Threads = batch.Threads(g.options.Threads, g.count, g.sizes().M+g.sizes().N, g.sizes().A)
	})
	return g.each
}

func publicMatrix(in matrix.Input, present bool) *core.Matrix {
	if !present {
		return nil
	}
	return &core.Matrix{Layout: core.Layout(in.Layout), Values: in.Values, ColPtr: in.ColPtr, RowIdx: in.RowIdx}
}

func publicDirection(d *derivative.Direction) core.Direction {
	return core.Direction{A: publicMatrix(d.A, d.HasA), B: d.B, C: d.C, P: publicMatrix(d.P, d.HasP)}
}

// itemArguments is the arguments of core for one item. They escape to the heap, so they are recycled.
type itemArguments struct {
	core.Problem
	options core.Options
	a, p    core.Matrix
}

var idleArguments = sync.Pool{New: func() any { return new(itemArguments) }}

func (g *general) item(v model.Values) *itemArguments {
	it := idleArguments.Get().(*itemArguments)
	a, p := g.layer.Matrices(v.A, v.P)
	it.options, it.a, it.p = g.itemOptions(), *publicMatrix(a, true), *publicMatrix(p, true)
	it.Problem = core.Problem{A: &it.a, B: v.B, C: v.C, Cones: g.layer.Structure.Cones}
	if g.layer.Structure.HasP {
		it.P = &it.p
	}
	return it
}

func (it *itemArguments) release() {
	*it = itemArguments{}
	idleArguments.Put(it)
}

func (g *general) scoped(scope *derivative.Scope) *core.Options {
	g.onceScoped.Do(func() {
		g.withScope = g.itemOptions()
		g.withScope.Scope = &core.Scope{Outputs: core.Point(scope.Outputs), Parameters: publicDirection(&scope.Parameters)}
	})
	return &g.withScope
}

// made keeps a nil pointer out of the interface.
func made(r *core.Reduction, err error) (batch.Reduction, error) {
	if err != nil {
		return nil, err
	}
	return r, nil
}

func (g *general) Solve(v model.Values, warm batch.Reduction, proposal solver.Proposal) (batch.Reduction, error) {
	it := g.item(v)
	defer it.release()
	it.options.WarmStart, _ = warm.(*core.Reduction)
	batch.Propose(&it.options, proposal)
	return made(core.Solve(it.Problem, &it.options))
}

func (g *general) Reduce(v model.Values, at model.Point) (batch.Reduction, error) {
	it := g.item(v)
	defer it.release()
	// The worker closes this reduction before it loads another item.
	o := &it.options
	o.Polish, o.Lazy, o.Borrow, o.Tolerance = false, false, true, math.Inf(1)
	return made(core.Reduce(it.Problem, core.Point(at), o))
}

func (g *general) Solution(r batch.Reduction, dst model.Point) (float64, diagnose.Warnings, error) {
	own := r.(*core.Reduction)
	value, err := own.Solution(core.Point(dst))
	return value, diagnose.Warnings(own.Warnings()), err
}

func infoOf(info core.SolveInfo, err error) (derivative.Info, error) {
	return derivative.Info{Warnings: diagnose.Warnings(info.Warnings), Residual: info.Residual, Inconsistent: info.Inconsistent, Error: info.Error}, err
}

func (g *general) JVP(r batch.Reduction, dst model.Point, d *derivative.Direction, scope *derivative.Scope) (derivative.Info, error) {
	return infoOf(r.(*core.Reduction).JVP(core.Point(dst), publicDirection(d), g.scoped(scope)))
}

// publicGradient leaves out the gradient in a P that the layer does not have.
func publicGradient(dst derivative.Gradient) core.Gradient {
	if len(dst.P) == 0 {
		dst.P = nil
	}
	return core.Gradient(dst)
}

func (g *general) VJP(r batch.Reduction, dst derivative.Gradient, seed model.Point, scope *derivative.Scope) (derivative.Info, error) {
	return infoOf(r.(*core.Reduction).VJP(publicGradient(dst), core.Point(seed), g.scoped(scope)))
}

func (g *general) ValueGradient(r batch.Reduction, dst derivative.Gradient, scope *derivative.Scope) (diagnose.Warnings, error) {
	own, o := r.(*core.Reduction), g.scoped(scope)
	if err := factor(own, o); err != nil {
		return 0, err
	}
	warnings, err := own.ScopedValueGradient(publicGradient(dst), o)
	return diagnose.Warnings(warnings), err
}

func (g *general) Status(warnings diagnose.Warnings, err error) int {
	return int(statusOf(outcome(core.Warnings(warnings), err)))
}
