package solver

import (
	"errors"

	"gonum.org/v1/gonum/floats"

	"dopt/internal/host/memory"
	"dopt/internal/kkt"
	"dopt/internal/tolerance"
)

// watchdog takes a few full steps even if they raise the residual, and moves to the best
// point that it passes. Near an edge of a cone, where the surface bends sharply, the
// residual must often rise before it falls.
func (n *newton) watchdog() error {
	other := startNewton(n.Frame, n.at.Hold(), n.env)
	defer other.release()
	other.budget = tolerance.WatchdogSteps
	var arena memory.Arena
	defer arena.Release()
	dx, dv := arena.Get(n.N), arena.Get(n.M)
	for !n.solved() && other.at.Worst < 1 {
		fresh, err := other.refactor()
		if errors.Is(err, kkt.ErrIndefinite) {
			return nil // the solution's own factorisation will tell
		} else if !fresh {
			return err
		}
		if sane, err := other.direction(dx, dv); !sane {
			return err
		}
		floats.Add(dx, other.at.X)
		floats.Add(dv, other.at.V)
		other.moveTo(n.Evaluate(dx, dv, 0, n.env))
		other.steps++
		if other.at.Worst < n.at.Worst {
			n.moveTo(other.at.Hold())
			n.dropSystem()
			n.steps, other.steps = n.steps+other.steps, 0
		}
	}
	return nil
}
