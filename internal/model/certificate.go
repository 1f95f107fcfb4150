package model

import "dopt/internal/fault"

// Certificate is the error for a problem that is infeasible, if Y is set, or else unbounded.
type Certificate struct{ X, Y []float64 }

func (c *Certificate) Error() string {
	if c.Y != nil {
		return "the problem is infeasible: the certificate weighs constraints that contradict each other; check those"
	}
	return "the problem is unbounded: the certificate is a direction in which the objective falls for ever; check the objective and add bounds"
}

// Unwrap returns the kind of error.
func (c *Certificate) Unwrap() error {
	if c.Y != nil {
		return fault.ErrInfeasible
	}
	return fault.ErrUnbounded
}
