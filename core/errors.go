package core

import (
	"dopt/internal/engine"
	"dopt/internal/fault"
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

// publish gives a certificate its public type.
func publish(err error) error {
	if certificate, is := err.(*model.Certificate); is { //nolint:errorlint // the engine never wraps one
		return (*Certificate)(certificate)
	}
	return err
}

func made(r *engine.Reduction, err error) (*Reduction, error) { return (*Reduction)(r), publish(err) }
