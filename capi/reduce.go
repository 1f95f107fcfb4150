package main

// #include "private.h"
import "C"

import (
	"slices"

	"dopt/cones"
	"dopt/internal/engine"
	"dopt/internal/model"
)

// problems is one problem per item.
type problems struct {
	sizes engine.Sizes
	names *model.Names
	A, P  *matrices
	b, c  stack
	cones []cones.Cone
}

func (p *problems) values(i int) model.Values {
	return model.Values{A: p.A.values(i), B: p.b.item(i), C: p.c.item(i), P: p.P.values(i)}
}

// analyse finds what all the items share, from the first.
func (p *problems) analyse(o *engine.Options) (*engine.Family, error) {
	names, b, c := p.names, p.b.item(0), p.c.item(0)
	return engine.Analyse(&model.Input{
		Names: names, A: p.A.input(0, names.A, len(b), len(c)), P: p.P.input(0, names.P, len(c), len(c)), HasA: true, HasP: p.P != nil,
		B: b, C: c, Cones: p.cones,
	}, o)
}

// constraintMatrix is for A or a Jacobian, which may be NULL only if it is empty.
func (a *arguments) constraintMatrix(name string, p *cMatrix, m, n int, shared bool) *matrices {
	if p == nil && m*n > 0 {
		a.refuse("%s is NULL, but must describe a %d by %d matrix", name, m, n)
	} else if p == nil {
		p = &cMatrix{}
	}
	return a.matrices(name, p, m, n, shared)
}

func (a *arguments) problems(given *cProblem) *problems {
	c := read(a, "problem", given)
	if c.shared&^(C.DOPT_A|C.DOPT_B|C.DOPT_C|C.DOPT_P) != 0 {
		a.refuse("problem->shared is %d, but must be made of DOPT_A, DOPT_B, DOPT_C and DOPT_P", c.shared)
	}
	m, n := a.size("problem->m", c.m), a.size("problem->n", c.n)
	p := &problems{names: model.ConicNames, cones: a.cones(c.cones, c.cone_count)}
	a.rowsMatch(p.cones, m)
	p.A = a.constraintMatrix("A", c.A, m, n, c.shared&C.DOPT_A != 0)
	p.b = a.data("b", c.b, m, c.shared&C.DOPT_B != 0)
	p.c = a.data("c", c.c, n, c.shared&C.DOPT_C != 0)
	p.P = a.matrices("P", c.P, n, n, c.shared&C.DOPT_P != 0)
	if a.err == nil {
		p.sizes = engine.Sizes{M: m, N: n, A: p.A.length, Cones: len(p.cones)}
		if p.P != nil {
			p.sizes.P = p.P.length
		}
	}
	return p
}

// rowsMatch catches a wrong m before it is trusted as the length of an array.
func (a *arguments) rowsMatch(list []cones.Cone, m int) {
	rows := 0
	for _, cone := range list {
		if cone.Check() != nil {
			return // the core says what is wrong with it
		}
		rows += cone.Dim()
	}
	if rows != m {
		a.refuse("cones add up to %d rows, but m is %d", rows, m)
	}
}

// results is where a call that makes reductions puts them.
type results struct {
	handles  []cHandle
	statuses []cStatus
}

// results comes before the other arguments, so that a refusal leaves no stale handle.
func (a *arguments) results(out *cHandle, statuses *cStatus) results {
	r := results{required(a, "out", out, a.count), optional(a, "statuses", statuses, a.count)}
	clear(r.handles)
	return r
}

// create makes the reductions of a call whose arguments have all been read. all gives each item a
// reduction or an error, or neither if the call only checks it.
func (a *arguments) create(dst results, p *problems, o *engine.Options, all func(f *engine.Family) ([]*engine.Reduction, []error)) error {
	if a.err != nil || a.count == 0 {
		for i := range dst.statuses {
			dst.statuses[i] = statusOf(a.err)
		}
		return a.err
	}
	var reductions []*engine.Reduction
	var outcomes []error
	if family, err := p.analyse(o); err == nil {
		reductions, outcomes = all(family)
	} else {
		outcomes = slices.Repeat([]error{err}, a.count)
	}
	register(dst.handles, reductions)
	for i, err := range outcomes {
		if err != nil {
			outcomes[i] = withRays(err, p.sizes)
		} else {
			outcomes[i] = outcome(reductions[i].Warnings(), nil)
		}
	}
	for i := range dst.statuses {
		dst.statuses[i] = statusOf(outcomes[i])
	}
	return summary(outcomes, a.batch)
}

// createEach is create for items that are done one by one.
func (a *arguments) createEach(dst results, p *problems, o *engine.Options, do func(f *engine.Family, i int, o *engine.Options) (*engine.Reduction, error)) error {
	return a.create(dst, p, o, func(f *engine.Family) ([]*engine.Reduction, []error) {
		reductions := make([]*engine.Reduction, a.count)
		return reductions, eachItem(a.count, f.Sizes, o, func(i int, o *engine.Options) (err error) {
			reductions[i], err = do(f, i, o)
			return err
		})
	})
}

// warmStart returns item i's of a list that may be nil. It is only a hint, so one that has been
// freed counts as none.
func warmStart(handles []cHandle, i int) *engine.Reduction {
	if handles == nil || handles[i] == 0 {
		return nil
	}
	r, _ := lookUp(handles[i])
	return r
}

func (a *arguments) warmStarts() []cHandle {
	return optional(a, "options->warm_start", a.given.warm_start, a.count)
}

func (p *problems) from(count int, warm []cHandle, warmOnly bool) engine.Problems {
	return engine.Problems{Count: count, WarmOnly: warmOnly, Item: func(i int) (model.Values, *engine.Reduction) {
		return p.values(i), warmStart(warm, i)
	}}
}

//export doptgoSolve
func doptgoSolve(message **C.dopt_messages, batch C.int, count C.int64_t, problem *C.dopt_problem,
	options *C.dopt_options, out *C.dopt_handle, statuses *C.dopt_status) C.dopt_status {
	return serve(message, func() error {
		a := newArguments(batch != 0, count)
		dst, o, p, warm := a.results(out, statuses), a.options(options), a.problems(problem), a.warmStarts()
		return a.create(dst, p, o, func(f *engine.Family) ([]*engine.Reduction, []error) {
			return f.SolveAll(p.from(a.count, warm, false), o)
		})
	})
}

//export doptgoReduce
func doptgoReduce(message **C.dopt_messages, batch C.int, count C.int64_t, problem *C.dopt_problem, x, y, s *C.double,
	options *C.dopt_options, out *C.dopt_handle, statuses *C.dopt_status) C.dopt_status {
	return serve(message, func() error {
		a := newArguments(batch != 0, count)
		dst, o, p, warm := a.results(out, statuses), a.options(options), a.problems(problem), a.warmStarts()
		at := points{a.data("x", x, p.sizes.N, false), a.stack("y", y, p.sizes.M), a.stack("s", s, p.sizes.M)}
		return a.createEach(dst, p, o, func(f *engine.Family, i int, o *engine.Options) (*engine.Reduction, error) {
			return f.Reduce(p.values(i), at.item(i), warmStart(warm, i), o)
		})
	})
}

//export doptgoResolve
func doptgoResolve(message **C.dopt_messages, batch C.int, count C.int64_t, previous *C.dopt_handle, problem *C.dopt_problem,
	options *C.dopt_options, out *C.dopt_handle, statuses *C.dopt_status) C.dopt_status {
	return serve(message, func() error {
		a := newArguments(batch != 0, count)
		dst, o, p := a.results(out, statuses), a.options(options), a.problems(problem)
		from := required(a, "previous", previous, a.count)
		return a.create(dst, p, o, func(f *engine.Family) ([]*engine.Reduction, []error) {
			reductions, errs := f.SolveAll(p.from(a.count, from, true), o)
			for i, h := range from {
				if errs[i] != nil && (h != 0 || !a.batch) && warmStart(from, i) == nil {
					errs[i] = unknown(h)
				}
			}
			return reductions, errs
		})
	})
}

//export doptgoReduceNLP
func doptgoReduceNLP(message **C.dopt_messages, nlp *C.dopt_nlp, z, y *C.double, options *C.dopt_options, out *C.dopt_handle) C.dopt_status {
	return serve(message, func() error {
		a := newArguments(false, 1)
		dst, o, c := a.results(out, nil), a.options(options), read(a, "nlp", nlp)
		if c.reserved != 0 {
			a.refuse("nlp->reserved is %d, but must be 0; start the struct with DOPT_INIT", c.reserved)
		}
		m, n := a.size("nlp->m", c.m), a.size("nlp->n", c.n)
		p := &problems{names: model.NonlinearNames, cones: a.cones(c.cones, c.cone_count)}
		a.rowsMatch(p.cones, m)
		p.P = a.matrices("hessian", c.hessian, n, n, true)
		p.A = a.constraintMatrix("jacobian", c.jacobian, m, n, true)
		p.b = a.data("constraints", c.constraints, m, true)
		gradient := optional(a, "gradient", floats(c.gradient), n)
		p.c = a.data("z", z, n, true)
		multipliers := optional(a, "y", floats(y), m)
		return a.createEach(dst, p, o, func(f *engine.Family, _ int, o *engine.Options) (*engine.Reduction, error) {
			return f.ReduceNLP(p.values(0), multipliers, gradient, o)
		})
	})
}
