package tolerance

// These choose the scale.
const (
	// UnevenColumns is the ratio of squared lengths up to which columns count as even.
	// The eliminations lose no accuracy to it, and evening costs a pass over A.
	UnevenColumns = 1e3
	// EquilibrationPasses bounds those passes. Each halves the exponent of the spread.
	EquilibrationPasses = 4
	// ColumnFactor bounds a column's factor and its inverse, as a tiny column may be noise.
	ColumnFactor = 1e6
	// A row counts as empty if its squared length is below both of these: it is then
	// rounding beside the longest row, and beside numbers near 1.
	EmptyRowRelative, EmptyRowAbsolute = 1e-29, 1e-26
	// ConstantRow is the part of x's unit from which the b of an empty row is not noise.
	ConstantRow = 1e-9
	// VanishingPrimal is the size below which x is rounding around 0 and gives no unit.
	VanishingPrimal = 1e-13
	// SmallBesideData is the size, in the units of the data, below which an objective or an iterate
	// may be all error, because solvers' tolerances have an absolute part.
	SmallBesideData = 1e-3
	// VanishingDual is the size below which the objective counts as absent.
	VanishingDual = 1e-100
	// SlackShare is the part of an active cone's s that the unit of x is at least, so
	// that v = s − y does not lose its y.
	SlackShare = 0.01
	// ActiveMultiplier is the scaled size of y above which its cone counts as active for that.
	ActiveMultiplier = 1e-3
)
