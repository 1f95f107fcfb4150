package core

import "gonum.org/v1/gonum/floats"

// ReduceNLP reduces a nonlinear program at its solution z, with multipliers y in K*.
// y may be nil if the gradient is given.
//
// The program enters as its local model, whose P is the Hessian and whose A is the
// negated Jacobian. So for a parameter θ, Direction.B is (∂G/∂θ)·dθ and Direction.C
// is (∂²L/∂z∂θ)·dθ, and Gradient.B and Gradient.C are the vectors to multiply those
// two derivatives by.
func ReduceNLP(p NLP, z, y []float64, o *Options) (r *Reduction, err error) {
	defer guard(&err)
	o, env, err := o.settle()
	if err != nil {
		return nil, err
	}
	name := names{"jacobian", "constraints", "z", "hessian", "z"}
	d, err := load(Problem{A: p.Jacobian, B: p.Constraints, C: z, P: p.Hessian, Cones: p.Cones}, name, -1, o, env)
	if err != nil {
		return nil, err
	}
	d.nonlinear = true
	return build(d, env, func(r *Reduction) error {
		for _, err := range []error{checkOptional("gradient", p.Gradient, d.n), checkOptional("y", y, d.m)} {
			if err != nil {
				return err
			}
		}
		if y == nil && p.Gradient == nil && d.m > 0 {
			return fail(ErrInput, "y and gradient are both missing; pass the multipliers, or the objective's gradient to recover them from")
		}
		// With b = G(z) + Az and c = ∇f − Pz, the model is solved by z itself.
		s := d.arena.Clone(d.b)
		clear(d.b)
		clear(d.c)
		multipliers := y
		if p.Gradient != nil {
			multipliers = nil
		}
		at := d.residualAt(Point{X: z, Y: multipliers}, &d.arena, env)
		floats.SubTo(d.b, s, at.primal)
		copy(d.c, at.dual)
		if p.Gradient != nil {
			floats.Add(d.c, p.Gradient)
		}
		return r.reduce(Point{z, y, s}, name, o, env)
	})
}
