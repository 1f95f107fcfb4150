package main

// #include "private.h"
import "C"

import (
	"fmt"
	"slices"

	"dopt/cones"
	"dopt/internal/fault"
)

func (a *arguments) cones(p *cCone, count cInt64) []cones.Cone {
	given := required(a, "cones", p, a.size("cone_count", count))
	if !a.allocate("the list of cones", len(given), bytesPerEntry) {
		return nil
	}
	list := make([]cones.Cone, len(given))
	for i, c := range given {
		if i > 0 && c == given[i-1] {
			list[i] = list[i-1]
			continue
		}
		list[i] = a.cone(c)
		if a.err != nil {
			a.err = fmt.Errorf("cones[%d]: %w", fault.Position(i), a.err)
			return nil
		}
	}
	return list
}

// cone checks what the constructors need in order to be called. The core checks the rest.
func (a *arguments) cone(c cCone) cones.Cone {
	dim, count := a.size("dim", c.dim), int(c.parameter_count)
	least, most := 0, 0
	switch c.kind {
	case C.DOPT_CONE_POWER, C.DOPT_CONE_DUAL_POWER:
		least, most = 1, 1
	case C.DOPT_CONE_GENERALIZED_POWER:
		least, most = 1, max(dim, 1)
	case C.DOPT_CONE_BOX:
		least = 2 * max(dim-1, 0)
		most = least
	}
	switch {
	case c.kind < C.DOPT_CONE_ZERO || c.kind > C.DOPT_CONE_BOX:
		a.refuse("kind is %d, but must be one of DOPT_CONE_*", c.kind)
	case c.kind >= C.DOPT_CONE_EXPONENTIAL && c.kind <= C.DOPT_CONE_DUAL_POWER && dim != 3:
		a.refuse("dim is %d, but an exponential or power cone has 3 rows", dim)
	case c.kind == C.DOPT_CONE_BOX && dim == 0:
		a.refuse("dim is 0, but a box cone has at least the row of t")
	case count != least && least == most:
		a.refuse("parameter_count is %d, but must be %d for this kind and dim", count, least)
	case count < least || count > most:
		a.refuse("parameter_count is %d, but must be the number of exponents, from 1 to dim", count)
	}
	if !a.allocate("its parameters", count, 8) {
		return nil
	}
	parameters := slices.Clone(required(a, "parameters", floats(c.parameters), count))
	if a.err != nil {
		return nil
	}
	return construct(c.kind, dim, parameters)
}

func construct(kind cInt32, dim int, parameters []float64) cones.Cone {
	switch kind {
	case C.DOPT_CONE_ZERO:
		return cones.Zero(dim)
	case C.DOPT_CONE_NONNEGATIVE:
		return cones.Nonnegative(dim)
	case C.DOPT_CONE_SECOND_ORDER:
		return cones.SecondOrder(dim)
	case C.DOPT_CONE_ROTATED_SECOND_ORDER:
		return cones.RotatedSecondOrder(dim)
	case C.DOPT_CONE_PSD_LOWER:
		return cones.PSDLower(dim)
	case C.DOPT_CONE_PSD_UPPER:
		return cones.PSDUpper(dim)
	case C.DOPT_CONE_HERMITIAN_PSD:
		return cones.HermitianPSD(dim)
	case C.DOPT_CONE_EXPONENTIAL:
		return cones.Exponential()
	case C.DOPT_CONE_DUAL_EXPONENTIAL:
		return cones.DualExponential()
	case C.DOPT_CONE_POWER:
		return cones.Power(parameters[0])
	case C.DOPT_CONE_DUAL_POWER:
		return cones.DualPower(parameters[0])
	case C.DOPT_CONE_GENERALIZED_POWER:
		return cones.GeneralizedPower(dim, parameters)
	default:
		return cones.Box(parameters[:dim-1], parameters[dim-1:])
	}
}
