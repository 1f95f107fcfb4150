package core

import (
	"errors"
	"fmt"
	"runtime/debug"

	"dopt/internal/host/memory"
	"dopt/internal/kkt"
)

// Every error from this package matches one of these under errors.Is.
var (
	ErrInput        = errors.New("malformed input")
	ErrNotSolution  = errors.New("the point does not solve the problem")
	ErrMemory       = errors.New("not enough memory")
	ErrClosed       = errors.New("the reduction is closed; reduce the problem again")
	ErrCancelled    = errors.New("the call was cancelled")
	ErrNotConverged = errors.New("no solution was reached from the previous one; call a solver")
	ErrInternal     = errors.New("internal error")
)

type failure struct {
	kind error
	text string
}

func (f *failure) Error() string { return f.text }
func (f *failure) Unwrap() error { return f.kind }

func fail(kind error, format string, args ...any) error {
	return &failure{kind, fmt.Sprintf(format, args...)}
}

// guard is deferred by every entry point. It turns a panic into an error, and
// gives the errors of the internal packages their public kind.
func guard(err *error) {
	var shortage *memory.Shortage
	switch cause := recover(); {
	case cause != nil:
		*err = fail(ErrInternal, "internal error, please report it with the problem: %v\n%s", cause, debug.Stack())
	case *err == nil:
	case errors.As(*err, &shortage):
		*err = fail(ErrMemory, "%v; pass sparse matrices where they are sparse, leave the method automatic, or allow more memory", shortage)
	case errors.Is(*err, kkt.ErrCancelled):
		*err = ErrCancelled
	case errors.Is(*err, kkt.ErrIndefinite):
		*err = fail(ErrInput, "P is not positive semidefinite, so the problem is not convex; check its sign and its entries")
	}
}
