package model

import (
	"math"

	"dopt/internal/fault"
	"dopt/internal/linalg/matrix"
)

// CheckVector checks an argument's length, and that its entries are finite.
func CheckVector(name string, values []float64, length int) error {
	if len(values) != length {
		return fault.Input("%s has %d entries, but must have %d", name, len(values), length)
	}
	for i, value := range values {
		if !(math.Abs(value) <= matrix.Largest) {
			return fault.Input("%s[%d] is %s; every entry must be finite and below %g", name, fault.Position(i), matrix.Describe(value), matrix.Largest)
		}
	}
	return nil
}

// CheckOptional is CheckVector for an argument that may be nil.
func CheckOptional(name string, values []float64, length int) error {
	if values == nil {
		return nil
	}
	return CheckVector(name, values, length)
}

// CheckOutput checks the length of a caller's buffer, which may be nil.
func CheckOutput(name string, values []float64, length int) error {
	if values != nil && len(values) != length {
		return fault.Input("the output %s has room for %d entries, but must have %d", name, len(values), length)
	}
	return nil
}
