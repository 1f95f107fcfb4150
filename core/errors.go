package core

import (
	"errors"
	"runtime/debug"

	"dopt/internal/fault"
	"dopt/internal/host/memory"
	"dopt/internal/kkt"
	"dopt/internal/model"
)

// Every error from this package matches one of these under errors.Is.
var (
	ErrInput          = fault.ErrInput
	ErrNotSolution    = fault.ErrNotSolution
	ErrMemory         = fault.ErrMemory
	ErrClosed         = fault.ErrClosed
	ErrCancelled      = fault.ErrCancelled
	ErrNotConverged   = fault.ErrNotConverged
	ErrInfeasible     = fault.ErrInfeasible
	ErrUnbounded      = fault.ErrUnbounded
	ErrNoCentralPoint = fault.ErrNoCentralPoint
	ErrInternal       = fault.ErrInternal
)

// guard is deferred by every entry point. It turns a panic into an error, and
// gives the errors of the internal packages their public kind.
func guard(err *error) {
	if cause := recover(); cause != nil {
		*err = fault.New(ErrInternal, "internal error, please report it with the problem: %v\n%s", cause, debug.Stack())
	} else if *err != nil {
		*err = publish(*err)
	}
}

func publish(err error) error {
	var shortage *memory.Shortage
	var certificate *model.Certificate
	switch {
	case errors.As(err, &certificate):
		return (*Certificate)(certificate)
	case errors.As(err, &shortage):
		return fault.New(ErrMemory, "%v; pass sparse matrices where they are sparse, leave the method automatic, use smaller batches, or allow more memory", shortage)
	case errors.Is(err, kkt.ErrCancelled):
		return ErrCancelled
	case errors.Is(err, kkt.ErrTooLarge):
		return fault.Input("%v", err)
	case errors.Is(err, kkt.ErrIndefinite):
		return fault.Input("P is not positive semidefinite, so the problem is not convex; check its sign and its entries. In a nonlinear program P is the Hessian of the Lagrangian, and the point is then no minimum")
	}
	return err
}
