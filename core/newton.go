package core

import (
	"errors"

	"gonum.org/v1/gonum/floats"

	"dopt/internal/host/memory"
	"dopt/internal/kkt"
)

const (
	// Newton's method aims for exactLevel. Below solvedLevel, a point is as good as
	// any solver's and is not worth another factorisation.
	exactLevel  = 4e-15
	solvedLevel = 1e-11
	// leapSteps bounds the factorisations in leap.
	leapSteps = 12
)

// newton is Newton's method on the optimality conditions in (x, v). With their
// residual as its right-hand side, the reduced system gives the step.
type newton struct {
	frame
	env kkt.Env
	at  *iterate
	// kept is an iterate that outlives its turn as at.
	kept *iterate
	// system is the last factorisation, which borrowed says is someone else's.
	system   *kkt.System
	borrowed bool
	steps    int
	// budget is the number of factorisations left.
	budget int
	// noPath says that solve found no central path.
	noPath bool
}

func (n *newton) release() {
	n.setSystem(nil)
	n.moveTo(n.kept)
}

func (n *newton) setSystem(system *kkt.System) {
	if n.system != nil && !n.borrowed {
		n.system.Release()
	}
	n.system, n.borrowed = system, false
}

func (n *newton) moveTo(it *iterate) {
	if n.at != n.kept && n.at != it {
		n.at.release()
	}
	n.at = it
}

// solve lowers the residual as far as it can: by full steps if those work, and else
// by way of the central path, or by shorter steps where the cones have none.
func (n *newton) solve() error {
	if err := n.descend(1); err != nil || n.at.worst <= solvedLevel {
		return err
	}
	p := n.newPath(n.at, min(1, 0.3*n.at.worst), n.env)
	if p == nil {
		n.noPath = true
		return n.descend(8)
	}
	defer p.arena.Release()
	n.setSystem(nil)
	for handOver, slow := 1e-7, 0; n.budget > 0 && n.at.worst > solvedLevel; {
		n.budget--
		t, err := p.step()
		if tooLarge(err) {
			return n.descend(8)
		} else if err != nil && !errors.Is(err, kkt.ErrIndefinite) {
			return err
		}
		slow++
		if t > 0.1 {
			slow = 0
		}
		stuck := t == 0 || slow == 4 || p.mu() < 1e-17
		if level := max(p.mu(), 0.01*(1-t)*p.worst); level < handOver || stuck && level < n.at.worst*n.at.worst {
			handOver = level / 100
			if err := n.tryFrom(p.iterate()); err != nil {
				return err
			}
		}
		n.steps++
		if stuck {
			break
		}
	}
	return nil
}

// tryFrom descends from another iterate, and moves to the result if that is better.
func (n *newton) tryFrom(start *iterate) error {
	other := &newton{frame: n.frame, env: n.env, at: start, budget: n.budget}
	defer other.release()
	err := other.descend(1)
	n.budget = other.budget
	if other.at.worst < n.at.worst {
		n.moveTo(other.at)
		n.setSystem(other.system)
		n.steps += other.steps
		other.kept, other.system = other.at, nil
	}
	return err
}

// descend takes Newton steps, of at most so many lengths, while they lower the residual well. A
// factorisation serves for as long as it keeps doing so.
func (n *newton) descend(tries int) error {
	for fresh := false; n.at.worst > exactLevel; {
		if n.system != nil {
			before := n.at.merit
			if err := n.step(tries); err != nil {
				return err
			}
			if n.at.merit < before/4 {
				fresh = false
				continue
			}
			// Before any step, a borrowed factorisation is as good as a fresh one.
			if fresh && n.at.merit > before*(1-0.5/float64(tries)) || n.borrowed && n.steps == 0 && tries == 1 {
				break
			}
		}
		if n.at.worst <= solvedLevel {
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

func tooLarge(err error) bool {
	var shortage *memory.Shortage
	return errors.As(err, &shortage)
}

// refactor factors the system at the iterate, and reports whether it could.
func (n *newton) refactor() (bool, error) {
	if n.budget == 0 {
		return false, nil
	}
	n.setSystem(nil)
	n.budget--
	system, err := factorModel(n.model(n.at.split, n.at.worst), n.env)
	if (errors.Is(err, kkt.ErrIndefinite) || tooLarge(err)) && n.at != n.kept {
		return false, nil
	}
	n.setSystem(system)
	return err == nil, err
}

// direction sets the step that the last factorisation gives for a residual.
func (n *newton) direction(dx, dv []float64, r *residual) error {
	dy := memory.Get(n.m)
	defer memory.Put(dy)
	if system := n.system; system.Regular() && system.Split != n.at.split {
		system.Approximate(dx, dy, r.dual, r.primal, n.env)
	} else if _, err := system.Solve(dx, dy, r.dual, r.primal, n.env); err != nil {
		return err
	}
	n.slackChange(dv, dx, r.primal, n.env)
	n.pack(dv, dv, dy)
	return nil
}

// step moves along that direction, halving it until the residual falls, for so many
// tries.
func (n *newton) step(tries int) error {
	var arena memory.Arena
	defer arena.Release()
	dx, dv := arena.Get(n.n), arena.Get(n.m)
	if err := n.direction(dx, dv, &n.at.residual); err != nil || !(largest(dv)+largest(dx) < 1e50) {
		return err
	}
	x, v := arena.Get(n.n), arena.Get(n.m)
	for t := 1.0; tries > 0; t, tries = t/2, tries-1 {
		if n.env.Stopped() {
			return ErrCancelled
		}
		next := n.evaluate(floats.AddScaledTo(x, n.at.X, t, dx), floats.AddScaledTo(v, n.at.v, t, dv), 0, n.env)
		if next.merit < n.at.merit {
			n.moveTo(next)
			n.steps++
			return nil
		}
		next.release()
	}
	return nil
}

// leap takes a few full steps even if they raise the residual, and moves to the best
// point that it passes. Near an edge of a cone, where the surface bends sharply, the
// residual must often rise before it falls.
func (n *newton) leap() error {
	other := &newton{frame: n.frame, env: n.env, at: n.at, kept: n.at, budget: leapSteps}
	defer other.release()
	var arena memory.Arena
	defer arena.Release()
	dx, dv := arena.Get(n.n), arena.Get(n.m)
	for n.at.worst > solvedLevel && other.at.worst < 1 {
		if fresh, err := other.refactor(); errors.Is(err, kkt.ErrIndefinite) {
			return nil // the reduction's own factorisation will tell
		} else if !fresh {
			return err
		}
		if err := other.direction(dx, dv, &other.at.residual); err != nil || !(largest(dv)+largest(dx) < 1e50) {
			return err
		}
		floats.Add(dx, other.at.X)
		floats.Add(dv, other.at.v)
		other.moveTo(n.evaluate(dx, dv, 0, n.env))
		other.steps++
		if other.at.worst < n.at.worst {
			n.moveTo(other.at)
			n.setSystem(nil)
			n.steps, other.steps, other.kept = n.steps+other.steps, 0, other.at
		}
	}
	return nil
}
