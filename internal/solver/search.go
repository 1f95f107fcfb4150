// Package solver finds solutions: it polishes a given point, finishes another method's proposal,
// re-solves from the solution of a nearby problem, and solves from nothing. Each way ends in Newton's
// method and the verdict.
package solver

import (
	"errors"
	"fmt"
	"sync"
	"time"

	"dopt/internal/fault"
	"dopt/internal/host/memory"
	"dopt/internal/kkt"
	"dopt/internal/model"
)

// Settings limit a solve, and follow it. The zero value sets no limit.
type Settings struct {
	MaxIterations int
	Deadline      time.Time
	// Progress, if it is not nil, gets a line for each iteration.
	Progress func(line string)
	// Factorisations bounds those of Resolve, which then gives up. 0 leaves the solver's own bound, and
	// a negative number allows only the factors of the warm start.
	Factorisations int
}

// search is the state of one call of the solver.
type search struct {
	Settings
	env kkt.Env
	// iterations are those of the interior-point method, and steps those of Newton's.
	iterations, steps int
	// budget is the number of factorisations that Newton's method has left, with its way round by the central path.
	budget int
	// stopped says that a limit has ended the search, and reconciled that b has moved by its rounding.
	stopped, reconciled bool
	// proposed says that the point comes from a method that has no Newton steps of its own.
	proposed bool
	// runaway says that some point has been seen to run away, and roundedRows that the active rows of some point
	// were dependent only within their rounding.
	runaway, roundedRows bool
	// slope is the first face on which the objective was seen to fall along a direction without curvature.
	slope face
}

// searches spares the items of a batch an allocation each.
var searches = sync.Pool{New: func() any { return new(search) }}

func (c *search) recycle() {
	*c = search{}
	searches.Put(c)
}

// errStopped ends a method at one of the caller's limits.
var errStopped = errors.New("a limit has stopped the solver")

// interruption returns an error if the caller has cancelled, or if one of its limits has been reached.
func (c *search) interruption() error {
	if c.env.Stopped() {
		return fault.ErrCancelled
	}
	c.stopped = c.stopped || c.MaxIterations > 0 && c.iterations >= c.MaxIterations || !c.Deadline.IsZero() && time.Now().After(c.Deadline)
	if c.stopped {
		return errStopped
	}
	return nil
}

func (c *search) say(format string, args ...any) {
	if c.Progress != nil {
		c.Progress(fmt.Sprintf(format, args...))
	}
}

// record writes what the search has done in a solution's history.
func (c *search) record(s *model.Solution) {
	s.Iterations, s.NewtonSteps, s.Stopped = c.iterations, c.steps, c.stopped && !exact(s)
	s.Reconciled = c.reconciled
}

// reset leaves a solution without a point, and its problem as the caller stated it.
func reset(s *model.Solution) {
	s.Drop()
	s.Frame = model.Frame{Problem: s.Stated()}
}

func tooLarge(err error) bool {
	if err == nil {
		return false
	}
	var shortage *memory.Shortage
	return errors.As(err, &shortage)
}

// ignoreFailure lets a solution stay as it is where an improvement is not to be had.
func ignoreFailure(err error) error {
	if errors.Is(err, fault.ErrNotConverged) || errors.Is(err, kkt.ErrIndefinite) || errors.Is(err, errStopped) || tooLarge(err) {
		return nil
	}
	return err
}

// ignoreCertificate drops one of a related problem, which proves nothing of the caller's.
func ignoreCertificate(err error) error {
	var certificate *model.Certificate
	if errors.As(err, &certificate) {
		return nil
	}
	return err
}
