package core

import (
	"cmp"

	"dopt/internal/fault"
	"dopt/internal/kkt"
	"dopt/internal/model"
	"dopt/internal/solver"
	"dopt/internal/tolerance"
)

// Reduce checks that a point solves a problem, and reduces the problem there. A nil
// at.S stands for b − Ax. A nil at.Y is recovered from x, and the point is polished.
func Reduce(p Problem, at Point, o *Options) (r *Reduction, err error) {
	defer guard(&err)
	o = cmp.Or(o, &defaults)
	return build(p.input(model.ConicNames), o, func(s *model.Solution, env kkt.Env) error {
		return accept(s, model.Point(at), o, env)
	})
}

// ReduceNLP reduces a nonlinear program at its solution z, with multipliers y in K*.
// y may be nil if the gradient is given.
//
// The program enters as its local model, whose P is the Hessian and whose A is the
// negated Jacobian. So for a parameter θ, Direction.B is (∂G/∂θ)·dθ and Direction.C
// is (∂²L/∂z∂θ)·dθ, and Gradient.B and Gradient.C are the vectors to multiply those
// two derivatives by.
func ReduceNLP(p NLP, z, y []float64, o *Options) (r *Reduction, err error) {
	defer guard(&err)
	o = cmp.Or(o, &defaults)
	if o.Smoothing != 0 {
		return nil, fault.Input("the option smoothing needs a conic problem, since a nonlinear program is known at one point only; leave it at 0")
	}
	local := Problem{A: p.Jacobian, B: p.Constraints, C: z, P: p.Hessian, Cones: p.Cones}
	return build(local.input(model.NonlinearNames), o, func(s *model.Solution, env kkt.Env) error {
		if err := fault.First(model.CheckOptional("gradient", p.Gradient, s.N), model.CheckOptional("y", y, s.M)); err != nil {
			return err
		}
		if y == nil && p.Gradient == nil && s.M > 0 {
			return fault.Input("y and gradient are both missing; pass the multipliers, or the objective's gradient to recover them from")
		}
		return accept(s, model.Point{X: z, Y: y, S: s.Linearise(z, y, p.Gradient, env)}, o, env)
	})
}

func accept(s *model.Solution, at model.Point, o *Options, env kkt.Env) error {
	s.Smoothing, s.Misses = o.Smoothing, o.WarmStart.missesAfter()
	return solver.Accept(s, at, o.Polish, cmp.Or(o.Tolerance, tolerance.Refusal), env)
}

// Resolve solves a problem by Newton's method from r's solution, and reduces it.
// The problem has r's sizes and cones, and data that have moved a little. Unless
// it reaches a point that passes the optimality check with a residual below 1e-11,
// it returns ErrNotConverged. r stays as it is.
func (r *Reduction) Resolve(p Problem, o *Options) (next *Reduction, err error) {
	defer guard(&err)
	if s := r.enterSmall(); s != nil {
		defer r.leave()
		return s.resolve(p, cmp.Or(o, &defaults))
	}
	if err := r.enter(); err != nil {
		return nil, err
	}
	defer r.leave()
	o = cmp.Or(o, &defaults)
	warm := r.warmStart()
	if err := warm.CheckSizes(len(p.B), len(p.C)); err != nil {
		return nil, err
	}
	return build(p.input(model.ConicNames), o, func(s *model.Solution, env kkt.Env) error {
		if err := warm.CheckCones(s.Structure); err != nil {
			return err
		}
		s.Smoothing = o.Smoothing
		return solver.Resolve(s, warm, solver.Settings{}, env)
	})
}

// warmStart is for use between enter and leave.
func (r *Reduction) warmStart() solver.WarmStart {
	return solver.WarmStart{Solution: &r.reduced.Solution, Factors: r.reduced.Factors()}
}

// missesAfter returns the count of failed warm starts, once that from r has failed too.
// A nil or closed r is no warm start.
func (r *Reduction) missesAfter() int {
	if r.enterSmall() != nil {
		r.leave()
		return 1
	}
	if r == nil || r.enter() != nil {
		return 0
	}
	defer r.leave()
	return r.reduced.Misses + 1
}
