// Package solver finds solutions: it polishes a given point, re-solves from the solution
// of a nearby problem, and solves from nothing. Each ends in Newton's method.
package solver

import (
	"errors"

	"gonum.org/v1/gonum/floats"

	"dopt/internal/fault"
	"dopt/internal/host/memory"
	"dopt/internal/kkt"
	"dopt/internal/model"
	"dopt/internal/tolerance"
)

// newton is Newton's method on the optimality conditions in (x, v). With their
// residual as its right-hand side, the reduced system gives the step.
type newton struct {
	model.Frame
	env kkt.Env
	// at is held by this, and given says that it is still the caller's point.
	at    *model.Iterate
	given bool
	// own is the last factorisation made here. lent is someone else's, which serves until then.
	own, lent *kkt.System
	steps     int
	// budget is the number of factorisations left.
	budget int
}

// startNewton takes over one hold on an iterate that has its residual.
func startNewton(f model.Frame, at *model.Iterate, env kkt.Env) newton {
	return newton{Frame: f, env: env, at: at, budget: tolerance.Factorisations}
}

func (n *newton) release() {
	n.dropSystem()
	n.at.Release()
}

func (n *newton) solved() bool { return n.at.Worst <= tolerance.Solved }

// system returns the factorisation in use, or nil.
func (n *newton) system() *kkt.System {
	if n.own != nil {
		return n.own
	}
	return n.lent
}

func (n *newton) dropSystem() {
	if n.own != nil {
		n.own.Release()
	}
	n.own, n.lent = nil, nil
}

// moveTo takes over one hold on an iterate.
func (n *newton) moveTo(it *model.Iterate) {
	n.at.Release()
	n.at, n.given = it, false
}

// deliver moves a solution to the iterate, with the factorisation if that is still the
// one at this point.
func (n *newton) deliver(s *model.Solution) {
	s.MoveTo(n.at.Hold(), n.QualityOf(n.at))
	s.Point = n.at.Point
	s.NewtonSteps += n.steps
	s.IllConditioned = n.system() != nil && n.system().IllConditioned()
	if n.own != nil && n.own.Split.Same(n.at.Split) {
		s.System, n.own = n.own, nil
	}
}

// tryFrom descends from another iterate, which it takes over, and moves to the result
// if that is better.
func (n *newton) tryFrom(start *model.Iterate) error {
	other := startNewton(n.Frame, start, n.env)
	defer other.release()
	other.budget = n.budget
	err := other.descend(1)
	n.budget = other.budget
	if other.at.Worst < n.at.Worst {
		n.moveTo(other.at.Hold())
		n.dropSystem()
		n.own, other.own = other.own, nil
		n.steps += other.steps
	}
	return err
}

// descend takes Newton steps, trying at most so many lengths of each, while they lower
// the residual well. A factorisation serves for as long as it keeps doing so.
func (n *newton) descend(lengths int) error {
	n.freeImpliedBounds()
	fresh := false
	for n.at.Worst > tolerance.Exact {
		if n.system() != nil {
			before := n.at.Merit
			if err := n.step(lengths); err != nil {
				return err
			}
			if n.at.Merit < before/tolerance.ReuseGain {
				fresh = false
				continue
			}
			stalled := n.at.Merit > before*(1-tolerance.SufficientDecrease/float64(lengths))
			// Before any step, a lent factorisation is as good as a fresh one.
			if fresh && stalled || n.lent != nil && n.steps == 0 && lengths == 1 {
				break
			}
		}
		if n.solved() {
			break
		}
		var err error
		fresh, err = n.refactor()
		if !fresh {
			return err
		}
	}
	return nil
}

// impliedBounds returns the bounds that are kept free. A barrier leaves none so.
func (n *newton) impliedBounds() []model.ImpliedBound {
	if n.Smoothing > 0 {
		return nil
	}
	return n.ImpliedBounds()
}

// freeImpliedBounds hands their multipliers to their cones, which leaves Aᵀy as it is.
func (n *newton) freeImpliedBounds() {
	var v []float64
	for _, bound := range n.impliedBounds() {
		i, head := bound.Row, bound.Head
		if n.at.V[i] >= 0 {
			continue
		}
		if v == nil {
			v = memory.Get(n.M)
			copy(v, n.at.V)
		}
		v[head] += bound.Factor * v[i] * n.Row[i] / n.Row[head]
		v[i] = 0
	}
	if v != nil {
		n.moveTo(n.Evaluate(n.at.X, v, 0, n.env))
		memory.Put(v)
	}
}

func tooLarge(err error) bool {
	var shortage *memory.Shortage
	return err != nil && errors.As(err, &shortage)
}

// refactor factors the system at the iterate, and reports whether it could. A system
// that looks indefinite only ends the descent, since a poor scale can make it so. So does
// one that is too large, away from the caller's point.
func (n *newton) refactor() (bool, error) {
	if n.budget == 0 {
		return false, nil
	}
	n.budget--
	n.lent = nil
	err := n.factor(n.Model(n.at.Split, n.at.Worst))
	if err == nil {
		return true, nil
	}
	n.dropSystem()
	if errors.Is(err, kkt.ErrIndefinite) || !n.given && tooLarge(err) {
		return false, nil
	}
	return false, err
}

func (n *newton) factor(m kkt.Model) (err error) {
	if n.own == nil {
		n.own, err = model.Factor(m, n.env)
		return err
	}
	if err := n.own.Refactor(m, n.env); err != nil {
		return err
	}
	return n.own.Probe(n.env)
}

// direction sets the step that the factorisation gives at the iterate, and reports
// whether it is of a sane length.
func (n *newton) direction(dx, dv []float64) (bool, error) {
	dy := memory.Get(n.M)
	defer memory.Put(dy)
	system, r := n.system(), &n.at.Residual
	if system.Regular() && system.Split != n.at.Split {
		system.Approximate(dx, dy, r.Dual, r.Primal, n.env)
	} else if _, err := system.Solve(dx, dy, r.Dual, r.Primal, n.env); err != nil {
		return false, err
	}
	n.SlackChange(dv, dx, r.Primal, n.env)
	n.Pack(dv, dv, dy)
	return model.Largest(dv)+model.Largest(dx) < tolerance.LargestStep, nil
}

// step moves along that direction, halving it until the residual falls, for so many lengths.
func (n *newton) step(lengths int) error {
	var arena memory.Arena
	defer arena.Release()
	dx, dv := arena.Get(n.N), arena.Get(n.M)
	if sane, err := n.direction(dx, dv); !sane {
		return err
	}
	x, v := arena.Get(n.N), arena.Get(n.M)
	for t := 1.0; lengths > 0; t, lengths = t/2, lengths-1 {
		if n.env.Stopped() {
			return fault.ErrCancelled
		}
		floats.AddScaledTo(v, n.at.V, t, dv)
		for _, bound := range n.impliedBounds() {
			v[bound.Row] = max(v[bound.Row], 0)
		}
		next := n.Evaluate(floats.AddScaledTo(x, n.at.X, t, dx), v, 0, n.env)
		if next.Merit < n.at.Merit {
			n.moveTo(next)
			n.steps++
			return nil
		}
		next.Release()
	}
	return nil
}
