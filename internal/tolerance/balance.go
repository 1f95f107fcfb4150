package tolerance

// These find a scale that does not depend on the problem's units.
const (
	// OrdinaryEntry is the ratio to 1 up to which a scaled entry counts in full in the fit.
	// Entries of random data scatter as far.
	OrdinaryEntry = 30
	// ScalingRounds bounds the fits, ScalingSteps the steps of each, and EveningSweeps the
	// sweeps after them. A scale need only be right to a factor of about ten.
	ScalingRounds, ScalingSteps, EveningSweeps = 4, 60, 12
	// ScalingResidual is the error in a logarithm at which a fit stops. It is small because
	// the errors of neighbours add up along a chain.
	ScalingResidual = 0.02
	// LargestLogarithm bounds that of any factor, so that products of a few stay in range.
	LargestLogarithm = 120

	// WellConditioned is the norm of K's inverse up to which its scale cannot be at fault.
	WellConditioned = 1e7
	// PlainEntries is the ratio to 1 up to which scaled entries cannot fake a null direction,
	// since an eigenvalue is about the square of the entry that causes it.
	PlainEntries = 1e5
	// WorthRescaling is the factor by which some unit must change to be worth a factorisation.
	WorthRescaling = 100
	// OrdinaryCurvature bounds the D, and its inverse, that sets a scale. Beyond it a
	// direction is about to be pinned or freed, and its D may be rounding.
	OrdinaryCurvature = 1e9
)

// These fit a scale to a point.
const (
	// LeastPart is the part of the objective's size below which a part of the problem gets
	// no scale of its own. Its root is about what a linear solve can resolve.
	LeastPart = 1e-26
	// Misfit is the ratio between a unit of the scale and the point's own from which the
	// scale is fitted anew, if anything about the point is in doubt.
	Misfit = 1e3
	// UnevenCone is the ratio within a cone, or between its s or y and their unit, that puts
	// the scale in doubt. K's condition number grows with its square.
	UnevenCone = 1e4
	// Refits bounds the fits to one point. Each can reveal a part that the last one had hidden.
	Refits = 4
)
