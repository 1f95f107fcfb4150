package nonlinear

import "unsafe"

// The outcomes of an item, which follow z and y in its state. The caller starts it as Cold or Warm.
const (
	Cold       = iota // to start from z
	Warm              // to start from z and y, which solve a nearby problem
	Running           // it waits for an evaluation
	Solved            // z and y are near a local minimum
	Stopped           // by the caller's limit
	Infeasible        // z is a local minimum of the constraints' violation, which is not zero
	Unbounded         // the objective falls without end
	Exhausted         // the default number of iterations has run out
	Stalled           // no step makes progress
	Undefined         // the functions or their derivatives are not finite at the start
)

// phase says what the evaluation that an item waits for is.
type phase int64

const (
	centred           phase = iota // the iterate itself, with new multipliers
	searching                      // a trial of the line search
	escaping                       // a trial along negative curvature
	restarting                     // the iterate, from which to start afresh
	restoring                      // the iterate, in the restoration of feasibility
	restoringSearch                // a trial of that phase's line search
	restoringEscaping              // a trial along the violation's negative curvature
)

// header is the scalars of a state. The caller reads the first four.
type header struct {
	outcome, iterations float64
	// weight multiplies f in the Lagrangian that is to be evaluated.
	weight float64
	// violation is the sum of the constraints' scaled residuals at the iterate.
	violation float64

	phase phase
	// cost is the objective's scale.
	cost, mu float64
	// The line search: the merit at the iterate, its first or second derivative along the
	// direction, and the lengths of the primal and the dual step.
	merit, slope, length, dualLength float64
	// How often this line search has halved its step, and by how many the crawling ones outnumber the others.
	halvings, crawls int64
	// shift is the last that the Hessian needed.
	shift float64
	// How many iterations in a row have been nearly stationary, how many restorations have begun,
	// and how many of those had nothing to restore.
	lingered, restorations, freshStarts int64
	// target is the violation at which a restoration ends, or 0 until that is known.
	target float64
	// isMinimum records that the step along the last negative curvature led nowhere.
	isMinimum bool
	// funnel bounds the violation of a trial.
	funnel float64
}

const headerLength = int(unsafe.Sizeof(header{}) / 8)

// point holds the variables, the scaled multipliers, and the slacks. In the rows of a block
// it has v = s − y in the place of s, which the smoothed projection splits.
type point struct{ z, y, s []float64 }

// state is a view of an item's array, which is laid out as askedZ, askedY, the header and the rest.
type state struct {
	*header
	// The point to evaluate next, or the result. Its multipliers are in the caller's units.
	askedZ, askedY []float64
	at, step       point
	rowScale       []float64
}

// StateLength returns how many numbers the state of an item has. They start with z and y, the
// outcome, the iterations, the objective's weight and the violation. The rest is zero at first.
func StateLength(n, m int) int { return headerLength + 3*n + 6*m }

func viewState(array []float64, n, m int) state {
	take := func(length int) []float64 {
		part := array[:length:length]
		array = array[length:]
		return part
	}
	s := state{askedZ: take(n), askedY: take(m)}
	s.header = (*header)(unsafe.Pointer(&take(headerLength)[0]))
	s.at, s.step, s.rowScale = point{take(n), take(m), take(m)}, point{take(n), take(m), take(m)}, take(m)
	return s
}
