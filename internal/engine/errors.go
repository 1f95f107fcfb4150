package engine

import (
	"errors"
	"runtime/debug"

	"dopt/internal/fault"
	"dopt/internal/host/memory"
	"dopt/internal/kkt"
)

// guard is deferred by every entry point. It turns a panic into an error, and gives the
// errors of the packages below one of the kinds in package fault.
func guard(err *error) {
	if cause := recover(); cause != nil {
		*err = Internal(cause)
	} else if *err != nil {
		*err = publish(*err)
	}
}

// Internal returns the error for a panic that is being recovered from.
func Internal(cause any) error {
	return fault.New(fault.ErrInternal, "internal error, please report it with the problem: %v\n%s", cause, debug.Stack())
}

// shortageIn is errors.As without its allocation.
func shortageIn(err error) *memory.Shortage {
	for ; err != nil; err = errors.Unwrap(err) {
		if shortage, is := err.(*memory.Shortage); is { //nolint:errorlint // the loop unwraps
			return shortage
		}
	}
	return nil
}

func publish(err error) error {
	switch shortage := shortageIn(err); {
	case shortage != nil:
		return fault.New(fault.ErrMemory, "%v; pass sparse matrices where they are sparse, leave the method automatic, use smaller batches, or allow more memory", shortage)
	case errors.Is(err, kkt.ErrCancelled):
		return fault.ErrCancelled
	case errors.Is(err, kkt.ErrTooLarge):
		return fault.Input("%v", err)
	case errors.Is(err, kkt.ErrIndefinite):
		return fault.Input("P is not positive semidefinite, so the problem is not convex; check its sign and its entries. In a nonlinear program P is the Hessian of the Lagrangian, and the point is then no minimum")
	}
	return err
}
