package lanes

import "dopt/internal/linalg/simd"

var vectorised = simd.Wide()

// runVector is runPlain with AVX2, for at least one instruction.
//
//go:noescape
func runVector(cells *Cell, code *int32, words int)
