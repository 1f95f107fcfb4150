// Package fault has the kinds of error that the core returns.
package fault

import (
	"errors"
	"fmt"
)

// The kinds. Package core publishes them.
var (
	ErrInput          = errors.New("malformed input")
	ErrNotSolution    = errors.New("the point does not solve the problem")
	ErrMemory         = errors.New("not enough memory")
	ErrClosed         = errors.New("the reduction is closed; reduce the problem again")
	ErrCancelled      = errors.New("the call was cancelled")
	ErrNotConverged   = errors.New("no solution was reached from the previous one; call a solver")
	ErrInfeasible     = errors.New("the problem is infeasible")
	ErrUnbounded      = errors.New("the problem is unbounded")
	ErrNoCentralPoint = errors.New("the problem has no central point")
	ErrInternal       = errors.New("internal error")
)

type failure struct {
	kind error
	text string
}

func (f *failure) Error() string { return f.text }
func (f *failure) Unwrap() error { return f.kind }

// New returns an error of a kind, with a text of its own.
func New(kind error, format string, args ...any) error {
	return &failure{kind, fmt.Sprintf(format, args...)}
}

// Input is New for ErrInput.
func Input(format string, args ...any) error { return New(ErrInput, format, args...) }

// First returns the first error that is not nil.
func First(errs ...error) error {
	for _, err := range errs {
		if err != nil {
			return err
		}
	}
	return nil
}
