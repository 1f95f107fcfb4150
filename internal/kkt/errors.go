package kkt

import "errors"

var (
	// ErrCancelled says that Env.Cancelled stopped the work.
	ErrCancelled = errors.New("cancelled")
	// ErrIndefinite says that the curvature is negative along a feasible direction.
	ErrIndefinite = errors.New("indefinite")
)
