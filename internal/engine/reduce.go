package engine

import (
	"cmp"
	"math"

	"dopt/internal/fault"
	"dopt/internal/model"
	"dopt/internal/solver"
	"dopt/internal/tolerance"
	"dopt/internal/transform"
	"dopt/internal/verdict"
)

// Reduce checks that a point solves a problem, and reduces the problem there. failed is nil, or the
// warm start from which this problem could not be re-solved.
func (f *Family) Reduce(v model.Values, at model.Point, failed *Reduction, o *Options) (_ *Reduction, err error) {
	defer guard(&err)
	g, err := f.accept(v, o, func(*generalSolution) (model.Point, error) { return at, nil })
	if err != nil {
		return nil, err
	}
	if failed != nil && failed.enter() == nil {
		g.lineage = lineageOf(failed).afterMiss()
		failed.leave()
	}
	return g.reduction(f), nil
}

// ReduceNLP reduces a nonlinear program at its solution z. Its values are the Jacobian, the
// constraints, z and the Hessian. y may be nil if the objective's gradient is not.
func (f *Family) ReduceNLP(v model.Values, y, gradient []float64, o *Options) (_ *Reduction, err error) {
	defer guard(&err)
	if o.Smoothing != 0 {
		return nil, fault.Input("the option smoothing needs a conic problem, since a nonlinear program is known at one point only; leave it at 0")
	}
	g, err := f.accept(v, o, func(g *generalSolution) (model.Point, error) {
		if err := fault.First(model.CheckOptional("gradient", gradient, f.N), model.CheckOptional("y", y, f.M)); err != nil {
			return model.Point{}, err
		}
		if y == nil && gradient == nil && f.M > 0 {
			return model.Point{}, fault.Input("y and gradient are both missing; pass the multipliers, or the objective's gradient to recover them from")
		}
		return model.Point{X: v.C, Y: y, S: g.Linearise(v.C, y, gradient, g.env)}, nil
	})
	if err != nil {
		return nil, err
	}
	return g.reduction(f), nil
}

// Recall reduces a problem at the point that an earlier solve found, and moves that to the options'
// smoothing. The values must stay as they are until the reduction is closed.
func (f *Family) Recall(v model.Values, at model.Point, o *Options) (_ *Reduction, err error) {
	defer guard(&err)
	g, err := f.trust(v, at, *o)
	if err != nil {
		return nil, err
	}
	return g.reduction(f), nil
}

func (f *Family) trust(v model.Values, at model.Point, o Options) (*generalSolution, error) {
	o.Polish, o.Lazy, o.Borrow, o.Tolerance = false, false, true, math.Inf(1)
	return f.accept(v, &o, func(*generalSolution) (model.Point, error) { return at, nil })
}

// accept loads a problem, and takes the point that is then given for its solution.
func (f *Family) accept(v model.Values, o *Options, given func(g *generalSolution) (model.Point, error)) (*generalSolution, error) {
	g, err := f.load(v, o)
	if err != nil {
		return nil, o.Budget.record(err)
	}
	at, err := given(g)
	if err == nil {
		err = solver.Accept(&g.Solution, at, o.Polish, cmp.Or(o.Tolerance, tolerance.Refusal), g.env)
	}
	if err == nil {
		err = g.prepare(o.Lazy)
	}
	if err != nil {
		g.release()
		return nil, o.Budget.record(err)
	}
	return g, nil
}

// CheckRay checks a problem's values, and then another solver's claim that it has no solution. It
// returns a *model.Certificate if the ray proves the claim, and ErrNotSolution if it does not.
func (f *Family) CheckRay(v model.Values, ray model.Point, o *Options) (err error) {
	defer guard(&err)
	g, err := f.load(v, o)
	if err != nil {
		return err
	}
	defer g.release()
	return verdict.CheckRay(g.Problem, ray, g.env)
}

// Balance returns the units in which another solver should get a problem, or nil if they would
// change little.
func (f *Family) Balance(v model.Values) (_ *transform.Export, err error) {
	defer guard(&err)
	g, err := f.load(v, &Options{Borrow: true})
	if err != nil {
		return nil, err
	}
	defer g.release()
	balanced, err := transform.Balanced(g.Problem, g.env)
	if balanced == nil {
		return nil, err
	}
	export := transform.ExportOf(balanced)
	return &export, nil
}
