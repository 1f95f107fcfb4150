package tolerance

// The thresholds of the cones' projections and of their geometry.
const (
	// InfiniteBound is the size from which a box's bound counts as infinite, as in SCS.
	InfiniteBound = 1e15
	// SteepBound is the size from which an active bound of a box, and not t, ties the other
	// active rows. Ties to t would be nearly parallel.
	SteepBound = 100
	// Overshoot is how far, relatively, the search for a box's height steps past a
	// breakpoint, so that rounding cannot hold it on the wrong piece.
	Overshoot = 0x1p-46

	// NegligibleEntry is the size, relative to a vector's largest entry, below which an
	// entry counts as zero. Products of a few such ratios stay in range.
	NegligibleEntry = 1e-60
	// LastRootStep is a step after which a cubically convergent search is done, for a
	// function whose features are about 1 wide.
	LastRootStep = 2e-6
	// LastNewtonStep is LastRootStep for a quadratically convergent search.
	LastNewtonStep = 1e-8
	// SmoothingMargin widens the brackets of the searches for a smoothed projection, which
	// are in logarithms, so that they hold the root whatever the cone's constants.
	SmoothingMargin = 10
	// FarFromSmooth caps the entries of v, in units of √μ, in a smoothed projection onto a
	// nonsymmetric cone, so that their fourth powers stay in range.
	FarFromSmooth = 1e30
	// FarRatio bounds the search for the exponential cone's ρ. Beyond it exp −|ρ| is lost
	// even against a negligible entry.
	FarRatio = 200

	// ExponentSum is how far from 1 a power cone's exponents may add up: float32 values pass.
	ExponentSum = 1e-6
	// LeastExponent keeps products in range. No smaller exponent gives another power of
	// any float64.
	LeastExponent = 1e-30
	// FarLogit bounds the search for a power cone's log(r/μ). Beyond it the smaller of r
	// and μ is negligible, as is its effect on s, y and the derivative.
	FarLogit = 150
	// TiedExponents is the rounding up to which a sum of exponents counts as ½.
	TiedExponents = 1e-12
	// ShortSeries is the size of x below which log(1 + x)/x is taken as 1 − x/2 in a
	// search's step, where the quotient would cancel.
	ShortSeries = 1e-3
	// StiffnessSpread bounds the ratio of the stiffnesses of the rows that share one
	// deflation, which keeps those rows' lengths near 1.
	StiffnessSpread = 16

	// SafeToSquare bounds a scaled point, a factor or a reciprocal, such as D = 1/w or that of a pivot,
	// so that its square and its products with scales stay in range.
	SafeToSquare = 1e100
	// ZeroEigenvalue is the least distance at which an eigenvalue counts as weakly active.
	// The residual can be of the second order in its error, so this is about √ε.
	ZeroEigenvalue = 3e-8
)
