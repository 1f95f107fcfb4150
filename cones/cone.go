// Package cones lists the cones that a problem's rows can lie in. The
// constructors accept anything; core.Reduce refuses a cone that makes no sense.
package cones

import (
	"fmt"

	"dopt/internal/conic"
)

// Cone is a closed convex cone over consecutive rows. Only this package can
// implement it, and all methods but Dim and String are for dOPT's own use.
type Cone interface {
	// Dim returns the number of rows.
	Dim() int
	// String names the kind of cone, such as "second-order".
	String() string
	// Check says what is wrong with the constructor's arguments, if anything.
	Check() error
	conic.Projector
}

// What the cones can do besides projecting.
var (
	_ = []conic.Rowwise{zero(0), nonnegative(0)}
	_ = []conic.Packed{psd{}}
	_ = []conic.Barrier{
		zero(0), nonnegative(0), &box{}, secondOrder(0), rotatedSecondOrder(0), psd{}, hermitian(0),
		exponential{}, dualExponential{}, power{}, dualPower{}, &generalizedPower{},
	}
)

// maxDim keeps row indices within 32 bits.
const maxDim = 1<<31 - 1

// checkDim checks a cone's size against the least that its kind allows.
func checkDim(dim, least int) error { return checkRange("size", dim, least, maxDim) }

func checkRange(what string, value, least, most int) error {
	if value < least || value > most {
		return fmt.Errorf("its %s is %d, but must be from %d to %d", what, value, least, most)
	}
	return nil
}
