package tolerance

// These decide when the active-set method keeps a result. Whatever misses them goes to
// the general path, so they only need to be safe. Each compares quantities of one unit.
const (
	// ClearCondition bounds the condition estimate of P and of the active rows' Gram
	// matrix, both with unit diagonals. Below it, one correction gains seven digits.
	ClearCondition = 1e8
	// ClearMargin is how far each constraint must be from weak activity, relative to the
	// terms that make up x, in the norm of P. It is well above the general path's margin.
	ClearMargin = 1e-8
	// WorkingSetNoise is the most that rounding is taken to leave of a quantity that should be zero: a
	// violation, a row's part outside the span of the working set or in a dependence, or a pivot of P.
	WorkingSetNoise = 1e-11
	// SafeSize bounds P's diagonal and the solution's size, and their reciprocals. Within it no product
	// overflows or underflows, and the data and the solution are below the limit of 1e150.
	SafeSize = 1e80
)
