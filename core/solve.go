package core

import (
	"cmp"
	"time"

	"dopt/internal/kkt"
	"dopt/internal/model"
	"dopt/internal/solver"
)

// Solve solves a problem and reduces it at the solution. An infeasible or unbounded
// problem gives a *Certificate, and one that the solver cannot settle ErrNotConverged.
// If a limit in the options stops it, it returns the point that it has reached.
func Solve(p Problem, o *Options) (r *Reduction, err error) {
	defer guard(&err)
	o = cmp.Or(o, &defaults)
	if s := o.WarmStart.enterSmall(); s != nil {
		defer o.WarmStart.leave()
		return s.solveFrom(p, o)
	}
	if o.proposal.X != nil {
		return solveGeneral(p, o)
	}
	r, err = trySmall(p, o)
	if r != nil || err != nil {
		return r, err
	}
	return solveGeneral(p, o)
}

// solveGeneral solves what the active-set method has left.
func solveGeneral(p Problem, o *Options) (*Reduction, error) {
	settings := solver.Settings{MaxIterations: o.MaxIterations, Progress: o.Progress, Proposal: o.proposal}
	if o.TimeLimit > 0 {
		settings.Deadline = time.Now().Add(o.TimeLimit)
	}
	var warm solver.WarmStart
	if o.WarmStart != nil {
		if err := o.WarmStart.enter(); err != nil {
			return nil, err
		}
		defer o.WarmStart.leave()
		warm = o.WarmStart.warmStart()
		if err := warm.CheckSizes(len(p.B), len(p.C)); err != nil {
			return nil, err
		}
	}
	return build(p.input(model.ConicNames), o, func(s *model.Solution, env kkt.Env) error {
		if warm.Solution != nil {
			if err := warm.CheckCones(s.Structure); err != nil {
				return err
			}
		}
		s.Smoothing = o.Smoothing
		return solver.Solve(s, warm, settings, env)
	})
}

// Certificate is the error for a problem without a solution, and the proof. It matches
// ErrInfeasible if Y is set: then Y lies in K*, AᵀY = 0 and bᵀY = −1. It matches
// ErrUnbounded if X is set: then PX = 0, −AX lies in K and cᵀX = −1.
type Certificate struct{ X, Y []float64 }

func (c *Certificate) Error() string { return (*model.Certificate)(c).Error() }

// Unwrap returns ErrInfeasible or ErrUnbounded.
func (c *Certificate) Unwrap() error { return (*model.Certificate)(c).Unwrap() }

// CheckCertificate checks another solver's claim that a problem has no solution: ray.Y
// that it is infeasible, or else ray.X that it is unbounded. It returns a *Certificate if
// the ray proves the claim row by row, and ErrNotSolution if it does not.
func CheckCertificate(p Problem, ray Point, o *Options) (err error) {
	defer guard(&err)
	problem, env, err := read(p.input(model.ConicNames), cmp.Or(o, &defaults))
	if err != nil {
		return err
	}
	defer problem.Release()
	return problem.CheckRay(model.Point(ray), env)
}
