package main

// #include "private.h"
import "C"

import (
	"dopt/cones"
	"dopt/core"
)

// problems is one problem per item.
type problems struct {
	sizes core.Sizes
	A, P  *matrices
	b, c  stack
	cones []cones.Cone
}

func (p *problems) item(i int) core.Problem {
	return core.Problem{A: p.A.item(i), B: p.b.item(i), C: p.c.item(i), P: p.P.item(i), Cones: p.cones}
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
	p := &problems{cones: a.cones(c.cones, c.cone_count)}
	a.rowsMatch(p.cones, m)
	p.A = a.constraintMatrix("A", c.A, m, n, c.shared&C.DOPT_A != 0)
	p.b = a.data("b", c.b, m, c.shared&C.DOPT_B != 0)
	p.c = a.data("c", c.c, n, c.shared&C.DOPT_C != 0)
	p.P = a.matrices("P", c.P, n, n, c.shared&C.DOPT_P != 0)
	if a.err == nil {
		p.sizes = core.Sizes{M: m, N: n, A: p.A.length, Cones: len(p.cones)}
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

// create makes the reductions of a call whose arguments have all been read.
func (a *arguments) create(dst results, item core.Sizes, o *core.Options, do func(i int, o *core.Options) (*core.Reduction, error)) error {
	warmStarts := optional(a, "options->warm_start", a.given.warm_start, a.count)
	if a.err != nil {
		for i := range dst.statuses {
			dst.statuses[i] = statusOf(a.err)
		}
		return a.err
	}
	outcomes := eachItem(a.count, item, o, func(i int, o *core.Options) error {
		r, err := do(i, a.forItem(i, o, warmStarts))
		if r == nil {
			return withRays(err, item)
		}
		dst.handles[i] = register(r)
		return outcome(r.Warnings(), nil)
	})
	for i := range dst.statuses {
		dst.statuses[i] = statusOf(outcomes[i])
	}
	return summary(outcomes, a.batch)
}

//export doptgoSolve
func doptgoSolve(message **C.dopt_messages, batch C.int, count C.int64_t, problem *C.dopt_problem,
	options *C.dopt_options, out *C.dopt_handle, statuses *C.dopt_status) C.dopt_status {
	return serve(message, func() error {
		a := newArguments(batch != 0, count)
		dst, o, p := a.results(out, statuses), a.options(options), a.problems(problem)
		return a.create(dst, p.sizes, o, func(i int, o *core.Options) (*core.Reduction, error) {
			return core.Solve(p.item(i), o)
		})
	})
}

//export doptgoReduce
func doptgoReduce(message **C.dopt_messages, batch C.int, count C.int64_t, problem *C.dopt_problem, x, y, s *C.double,
	options *C.dopt_options, out *C.dopt_handle, statuses *C.dopt_status) C.dopt_status {
	return serve(message, func() error {
		a := newArguments(batch != 0, count)
		dst, o, p := a.results(out, statuses), a.options(options), a.problems(problem)
		at := points{a.data("x", x, p.sizes.N, false), a.stack("y", y, p.sizes.M), a.stack("s", s, p.sizes.M)}
		return a.create(dst, p.sizes, o, func(i int, o *core.Options) (*core.Reduction, error) {
			return core.Reduce(p.item(i), at.item(i), o)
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
		return a.create(dst, p.sizes, o, func(i int, o *core.Options) (*core.Reduction, error) {
			if from[i] == 0 && a.batch {
				return nil, core.ErrNotConverged
			}
			r, err := lookUp(from[i])
			if err != nil {
				return nil, err
			}
			return r.Resolve(p.item(i), o)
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
		p := core.NLP{Cones: a.cones(c.cones, c.cone_count)}
		a.rowsMatch(p.Cones, m)
		p.Hessian = a.matrices("hessian", c.hessian, n, n, true).item(0)
		p.Jacobian = a.constraintMatrix("jacobian", c.jacobian, m, n, true).item(0)
		p.Constraints = required(a, "constraints", floats(c.constraints), m)
		p.Gradient = optional(a, "gradient", floats(c.gradient), n)
		at, multipliers := required(a, "z", floats(z), n), optional(a, "y", floats(y), m)
		return a.create(dst, core.Sizes{}, o, func(_ int, o *core.Options) (*core.Reduction, error) {
			return core.ReduceNLP(p, at, multipliers, o)
		})
	})
}
