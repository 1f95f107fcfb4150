package core

import (
	"fmt"

	"dopt/internal/engine"
	"dopt/internal/fault"
	"dopt/internal/model"
)

// Solve solves a problem and reduces it at the solution. An infeasible or unbounded
// problem gives a *Certificate, and one that the solver gives up on ErrNotConverged.
// If a limit in the options stops it, it returns the point that it has reached.
func Solve(p Problem, o *Options) (*Reduction, error) { return solveOne(p, o.warmStart(), false, o) }

func solveOne(p Problem, warm *engine.Reduction, warmOnly bool, o *Options) (*Reduction, error) {
	options := o.internal()
	family, values, err := p.analyse(model.ConicNames, &options)
	if err != nil {
		return nil, err
	}
	return made(family.SolveOne(values, warm, warmOnly, &options))
}

// SolveBatch gives each problem the reduction or the error that Solve would, bit for bit. It is
// faster where problems have the same sizes, patterns and cones, and faster again where they
// share the Values of A or P. warm is nil, or has a warm start or nil for each problem, and takes
// the place of Options.WarmStart. Each line of Options.Progress starts with its item's number,
// and may come from any goroutine.
func SolveBatch(problems []Problem, warm []*Reduction, o *Options) ([]*Reduction, []error) {
	reductions, errs, options := make([]*Reduction, len(problems)), make([]error, len(problems)), o.internal()
	options.Budget = new(engine.Budget)
	var families []*engine.Family
	members := map[*engine.Family][]int{}
	for i, p := range problems {
		family, _, err := p.analyse(model.ConicNames, &options)
		if warm != nil && len(warm) != len(problems) {
			err = fault.Input("warm has %d entries, but must have one for each of the %d problems, or be nil", len(warm), len(problems))
		}
		if errs[i] = err; err != nil {
			continue
		}
		if members[family] == nil {
			families = append(families, family)
		}
		members[family] = append(members[family], i)
	}
	for _, family := range families {
		places := members[family]
		if options.Progress != nil {
			options.Progress = func(k int, line string) { o.Progress(fmt.Sprintf("item %d: %s", places[k], line)) }
		}
		found, failures := family.SolveAll(engine.Problems{Count: len(places), Item: func(k int) (model.Values, *engine.Reduction) {
			if warm == nil {
				return problems[places[k]].values(), nil
			}
			return problems[places[k]].values(), warm[places[k]].internal()
		}}, &options)
		for k, i := range places {
			reductions[i], errs[i] = made(found[k], failures[k])
		}
	}
	return reductions, errs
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
func CheckCertificate(p Problem, ray Point, o *Options) error {
	options := o.internal()
	family, values, err := p.analyse(model.ConicNames, &options)
	if err != nil {
		return err
	}
	return publish(family.CheckRay(values, model.Point(ray), &options))
}
