package tolerance

// These decide when a derivative deserves a warning. They are relative, in the scaled problem.
const (
	// NegligibleEffect is the size below which an effect is taken for rounding.
	NegligibleEffect = 1e-8
	// ErrorMargin is how many times the point's error an effect must be to count.
	ErrorMargin = 10
	// NegligibleKink is the relative difference between a kink's sides that counts as an error
	// instead. Its bound is the root of a product, so rounding alone can make it 1e-7.
	NegligibleKink = 3e-5
	// KinkOvershoot is how many times its distance a step goes to be sure of crossing a kink.
	KinkOvershoot = 10
	// DegenerateShare is the part of a gradient that may lie on degenerate inequalities.
	DegenerateShare = 1e-6
)

// These estimate a derivative's relative error.
const (
	// DoubtfulError is the rough estimate above which the error is measured instead. It leaves
	// a margin, since the rough estimate is about the answer as a whole.
	DoubtfulError = 1e-6
	// SampleMargin multiplies a measured error, which is one sample of a random quantity.
	SampleMargin = 3
	// ZeroDerivative is the part of its natural size below which a derivative counts as zero,
	// so that its error is relative to that part.
	ZeroDerivative = 1e-3
)

// These find a basic set of multipliers, from random null vectors with entries near 1.
const (
	// SideSupport is the entry above which a row takes part. Smaller ones are the error of the solve.
	SideSupport = 1e-8
	// SidePivot is the part of the largest entry from which a row may block a step. A smaller
	// pivot would magnify that error.
	SidePivot = 1e-4
	// SideWork bounds the sum of the system's order over the steps, which is seconds of
	// solves. SideWorkRatio entries of the dense updates count as one, and so do
	// SideFactorRatio numbers of dense factors.
	SideWork, SideWorkRatio, SideFactorRatio = 1 << 23, 256, 16
)
