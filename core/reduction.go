package core

import (
	"sync"

	"dopt/internal/derivative"
	"dopt/internal/fault"
	"dopt/internal/kkt"
	"dopt/internal/model"
)

// Reduction is a problem reduced at a solution. Its methods may be called
// concurrently.
type Reduction struct {
	// These outlive Close.
	sizes    Sizes
	warnings Warnings

	life    sync.RWMutex        // held for reading by every call, and for writing by Close
	reduced *derivative.Reduced // nil once closed
	small   *small              // in the place of reduced, if the active-set method settled the problem
	env     kkt.Env
}

var recycled = sync.Pool{New: func() any { return new(derivative.Reduced) }}

// read checks the options and a problem.
func read(in model.Input, o *Options) (*model.Problem, kkt.Env, error) {
	env, err := o.environment()
	if err != nil {
		return nil, env, err
	}
	problem, err := model.Read(&in, o.Borrow, env)
	if err != nil {
		return nil, env, err
	}
	problem.Precision = model.Uniform(o.DataPrecision)
	return problem, env, nil
}

// build reads a problem, has find move it to its solution, and reduces it there.
func build(in model.Input, o *Options, find func(s *model.Solution, env kkt.Env) error) (r *Reduction, err error) {
	if err := o.budget.Check(); err != nil {
		return nil, err
	}
	defer func() { o.budget.Record(err) }()
	problem, env, err := read(in, o)
	if err != nil {
		return nil, err
	}
	reduced := recycled.Get().(*derivative.Reduced)
	reduced.Problem = problem
	err = find(&reduced.Solution, env)
	if err == nil {
		reduced.Prepare()
	}
	// A caller whose limit has stopped the solver is not kept waiting for a factorisation.
	if err == nil && !o.Lazy && !reduced.Stopped {
		err = reduced.Factor(env)
	}
	if err != nil {
		recycle(reduced)
		return nil, err
	}
	env.Cancelled = nil
	problem = reduced.Problem
	sizes := Sizes{problem.M, problem.N, problem.APattern.Len, problem.PPattern.Len, len(problem.Cones)}
	return &Reduction{sizes: sizes, warnings: Warnings(reduced.Warnings), reduced: reduced, env: env}, nil
}

func recycle(reduced *derivative.Reduced) {
	reduced.Release()
	recycled.Put(reduced)
}

// enter starts a call. Unless it fails, the caller must call leave.
func (r *Reduction) enter() error {
	if r == nil {
		return fault.Input("the reduction is nil; use one that Reduce returned")
	}
	r.life.RLock()
	if r.reduced == nil {
		r.life.RUnlock()
		return ErrClosed
	}
	return nil
}

func (r *Reduction) leave() { r.life.RUnlock() }

// Close waits for the calls in progress, and recycles the reduction's memory. That
// is quicker than leaving it to the collector, which also works.
func (r *Reduction) Close() {
	if r == nil {
		return
	}
	r.life.Lock()
	defer r.life.Unlock()
	if r.reduced != nil {
		recycle(r.reduced)
		r.reduced = nil
	}
	if r.small != nil {
		r.small.release()
		r.small = nil
	}
}
