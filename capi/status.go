package main

// #include "private.h"
import "C"

import (
	"errors"
	"fmt"

	"dopt/internal/diagnose"
	"dopt/internal/engine"
	"dopt/internal/fault"
	"dopt/internal/host/memory"
)

// refusal is an error with its status, found before the core was called.
type refusal struct {
	status cStatus
	text   string
}

func (r *refusal) Error() string { return r.text }

func badInput(format string, args ...any) error {
	return &refusal{C.DOPT_ERROR_INPUT, fmt.Sprintf(format, args...)}
}

// warning carries warnings along the path of errors.
type warning diagnose.Warnings

func (w warning) Error() string { return diagnose.Warnings(w).String() }

// outcome returns err, or else the warnings if there are any.
func outcome(w diagnose.Warnings, err error) error {
	if err == nil && w != 0 {
		return warning(w)
	}
	return err
}

var statuses = []struct {
	kind   error
	status cStatus
}{
	{fault.ErrInput, C.DOPT_ERROR_INPUT},
	{fault.ErrNotSolution, C.DOPT_ERROR_NOT_SOLUTION},
	{fault.ErrMemory, C.DOPT_ERROR_MEMORY},
	{fault.ErrClosed, C.DOPT_ERROR_HANDLE},
	{fault.ErrCancelled, C.DOPT_ERROR_CANCELLED},
	{fault.ErrNotConverged, C.DOPT_ERROR_NOT_CONVERGED},
	{fault.ErrInfeasible, C.DOPT_ERROR_INFEASIBLE},
	{fault.ErrUnbounded, C.DOPT_ERROR_UNBOUNDED},
	{fault.ErrNoCentralPoint, C.DOPT_ERROR_NO_CENTRAL_POINT},
}

func statusOf(err error) cStatus {
	if err == nil {
		return C.DOPT_OK
	}
	var refused *refusal
	var shortage *memory.Shortage
	switch {
	case errors.As(err, new(warning)):
		return C.DOPT_WARNING
	case errors.As(err, &refused):
		return refused.status
	case errors.As(err, &shortage):
		return C.DOPT_ERROR_MEMORY
	}
	for _, s := range statuses {
		if errors.Is(err, s.kind) {
			return s.status
		}
	}
	return C.DOPT_ERROR_INTERNAL
}

// guarded turns a panic, which would end the host, into an error.
func guarded(do func() error) (err error) {
	defer func() {
		if cause := recover(); cause != nil {
			err = engine.Internal(cause)
		}
	}()
	return do()
}

// serve is the body of every export.
func serve(message **cMessages, do func() error) cStatus {
	err := guarded(do)
	if err != nil {
		*message = messagesOf(err)
	}
	return statusOf(err)
}

// eachItem runs do for every item, across the cores, and returns their outcomes.
func eachItem(count int, item engine.Sizes, o *engine.Options, do func(i int, o *engine.Options) error) []error {
	outcomes := make([]error, count)
	workers, each := o.Divide(count, item)
	engine.ForEach(workers, count, func(i int) {
		outcomes[i] = fault.ErrCancelled
		if !each.Stopped() {
			outcomes[i] = guarded(func() error { return do(i, &each) })
		}
	})
	return outcomes
}

// itemized is the outcome of a call in which some items failed or warned. It
// stands for the first error, or else the first warning.
type itemized struct {
	outcomes []error
	first    int
	numbered bool
}

func (e *itemized) Unwrap() error { return e.outcomes[e.first] }

func (e *itemized) Error() string {
	if e.numbered {
		return fmt.Sprintf("item %d: %v", fault.Position(e.first), e.Unwrap())
	}
	return e.Unwrap().Error()
}

// summary returns the outcome of a call from those of its items.
func summary(outcomes []error, numbered bool) error {
	first := -1
	for i, err := range outcomes {
		if statusOf(err) < 0 {
			first = i
			break
		}
		if err != nil && first < 0 {
			first = i
		}
	}
	if first < 0 {
		return nil
	}
	return &itemized{outcomes, first, numbered}
}
