package core

import (
	"dopt/internal/fault"
	"dopt/internal/model"
)

// Reduce checks that a point solves a problem, and reduces the problem there. A nil
// at.S stands for b − Ax. A nil at.Y is recovered from x, and the point is polished.
func Reduce(p Problem, at Point, o *Options) (*Reduction, error) {
	options := o.internal()
	family, values, err := p.analyse(model.ConicNames, &options)
	if err != nil {
		return nil, err
	}
	return made(family.Reduce(values, model.Point(at), o.warmStart(), &options))
}

// ReduceNLP reduces a nonlinear program at its solution z, with multipliers y in K*.
// y may be nil if the gradient is given.
//
// The program enters as its local model, whose P is the Hessian and whose A is the
// negated Jacobian. So for a parameter θ, Direction.B is (∂G/∂θ)·dθ and Direction.C
// is (∂²L/∂z∂θ)·dθ, and Gradient.B and Gradient.C are the vectors to multiply those
// two derivatives by.
func ReduceNLP(p NLP, z, y []float64, o *Options) (*Reduction, error) {
	options, local := o.internal(), Problem{A: p.Jacobian, B: p.Constraints, C: z, P: p.Hessian, Cones: p.Cones}
	family, values, err := local.analyse(model.NonlinearNames, &options)
	if err != nil {
		return nil, err
	}
	return made(family.ReduceNLP(values, y, p.Gradient, &options))
}

// Resolve solves a problem by Newton's method from r's solution, and reduces it.
// The problem has r's sizes and cones, and data that have moved a little. Unless
// it reaches a point that passes the optimality check with a residual below 1e-11,
// it returns ErrNotConverged. r stays as it is.
func (r *Reduction) Resolve(p Problem, o *Options) (*Reduction, error) {
	if r == nil {
		return nil, fault.Input("the reduction is nil; use one that Reduce returned")
	}
	return solveOne(p, r.internal(), true, o)
}
