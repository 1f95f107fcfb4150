package engine

import (
	"math"
	"sync"

	"dopt/internal/derivative"
	"dopt/internal/diagnose"
	"dopt/internal/host/memory"
	"dopt/internal/kkt"
	"dopt/internal/model"
)

// generalSolution is a problem with the reduced system that serves any cones.
type generalSolution struct {
	derivative.Reduced
	env     kkt.Env
	lineage lineage
}

var idleGeneral = sync.Pool{New: func() any { return new(generalSolution) }}

// load checks and stores a problem, which has no point yet.
func (f *Family) load(v model.Values, o *Options) (*generalSolution, error) {
	if err := o.Budget.check(); err != nil {
		return nil, err
	}
	env := o.env()
	if err := memory.Check("holding the problem", f.bytes, o.MemoryLimit); err != nil {
		return nil, err
	}
	problem, err := f.Load(v, o.Borrow, env)
	if err != nil {
		return nil, err
	}
	problem.Precision, problem.Smoothing = o.Precision, o.Smoothing
	g := idleGeneral.Get().(*generalSolution)
	g.Problem, g.env, g.lineage = problem, env, lineage{}
	return g, nil
}

// prepare makes a solution whose point has been found ready for derivatives.
func (g *generalSolution) prepare(lazy bool) error {
	g.Prepare()
	// A caller whose limit has stopped the solver is not kept waiting for a factorisation.
	if !lazy && !g.Stopped {
		if err := g.Factor(g.env); err != nil {
			return err
		}
	}
	g.env.Cancelled = nil
	return nil
}

func (g *generalSolution) reduction(f *Family) *Reduction {
	return &Reduction{family: f, warnings: g.Warnings, solution: g}
}

func (g *generalSolution) release() {
	if g != nil {
		g.Release()
		g.env = kkt.Env{}
		idleGeneral.Put(g)
	}
}

func (g *generalSolution) general() (*generalSolution, error) { return g, nil }

func (g *generalSolution) point() model.Point { return g.Outside }

func (g *generalSolution) write(dst model.Point) float64 {
	g.Write(dst)
	if g.Nonlinear() {
		return math.NaN()
	}
	return g.Value()
}

func (g *generalSolution) report() Report {
	report := Report{
		Warnings: g.Warnings, KKTResidual: g.Residual(), Cones: g.Activity(), Backend: g.env.Backend.Name(),
		Solved: g.Solved, Resolved: g.Resolved, Stopped: g.Stopped, Iterations: g.Iterations, NewtonSteps: g.NewtonSteps,
	}
	if system := g.Factors(); system != nil {
		report.Method, report.PrimalUnique, report.DualUnique = system.Method, system.PrimalUnique, system.DualUnique
	}
	return report
}

func (g *generalSolution) jvp(dst model.Point, d derivative.Direction, scope *derivative.Scope, c Call) (derivative.Info, error) {
	return g.JVP(dst, &d, scope, c.during(g.env))
}

func (g *generalSolution) vjp(dst derivative.Gradient, seed model.Point, scope *derivative.Scope, c Call) (derivative.Info, error) {
	return g.VJP(dst, seed, scope, c.during(g.env))
}

func (g *generalSolution) valueGradient(dst derivative.Gradient, scope *derivative.Scope, c Call) (diagnose.Warnings, error) {
	return g.ValueGradient(dst, scope, c.during(g.env))
}
