package tolerance

// These decide when the active-set method settles a problem. Whatever misses them goes to
// the general path, so they only need to be safe. Each compares quantities of one unit.
const (
	// ClearResidual is the most that a row of the optimality conditions, or of a
	// derivative's system, may miss by, relative to the sum of its terms' magnitudes.
	ClearResidual = 1e-14
	// UnrefinedError is the estimated error up to which a solve is taken as it first comes.
	UnrefinedError = 1e-11
	// ClearError is the largest estimated error of a derivative.
	ClearError = 1e-7
	// ClearCondition bounds the condition estimate of P and of the active rows' Gram
	// matrix, both with unit diagonals. Below it, one step of refinement gains seven digits.
	ClearCondition = 1e8
	// ClearMargin is how far each constraint must be from weak activity, relative to the
	// terms that make up x, in the norm of P. It is well above the general path's margin.
	ClearMargin = 1e-8
	// ClearErrors is how many times the point's own error is added to that distance.
	ClearErrors = 1000
	// Violated is the distance from which a constraint counts as violated during the
	// iteration. Rounding stays below it, so repeated rows do not take turns for ever.
	Violated = 1e-11
	// DependentRow is the squared sine of the angle between a row and the span of the
	// working set below which it lies in that span. Rounding reaches about 1e-16 times the
	// working set's condition.
	DependentRow = 1e-12
	// AbsentRow is the share below which a row has no part in such a dependence.
	AbsentRow = 1e-11
	// SemidefiniteShift is the share by which a singular P's diagonal is raised to test
	// that it is semidefinite. It covers the rounding of a product such as LLᵀ.
	SemidefiniteShift = 1e-11
	// SafeCurvature, SafeRow and SafeSize bound P's diagonal, the rows' squared norms and
	// the solution's size, and their reciprocals. Within them no product overflows or
	// underflows, and the data and the solution are below the limit of 1e150.
	SafeCurvature, SafeRow, SafeSize = 1e80, 1e120, 1e80
	// SafeChange is the least size of a derivative, unless it is zero. A long chain of
	// contractions leaves tiny seeds, and no square of them is taken.
	SafeChange = 1e-200
)
