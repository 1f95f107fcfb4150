package kkt

import "errors"

var (
	// ErrCancelled says that Env.Cancelled stopped the work.
	ErrCancelled = errors.New("cancelled")
	// ErrIndefinite says that the curvature is negative along a feasible direction.
	ErrIndefinite = errors.New("indefinite")
	// ErrTooLarge says that a system has more entries than a sparse factorisation can index.
	ErrTooLarge = errors.New("the reduced system is too large")

	// errNotApplicable says that an elimination cannot serve this system with this
	// regularisation. It says nothing of the problem, and the schedule moves on.
	errNotApplicable = errors.New("the elimination does not apply")
	errScheduleEnded = errors.New("the regularisation schedule has ended")
)
