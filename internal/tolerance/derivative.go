package tolerance

// These decide when a derivative deserves a warning. They are relative, in the scaled problem.
const (
	// NegligibleEffect is the size below which an effect is taken for rounding, and
	// CertainEffect that above which it is real however rough the point.
	NegligibleEffect, CertainEffect = 1e-8, 1e-3
	// ErrorMargin is how many times the point's error an effect must be to count.
	ErrorMargin = 10
	// OnKink is the distance from a kink, relative to the size of its own part of the
	// problem, within which even an exact point is on it.
	OnKink = 1e-9
	// NearKink is the distance, relative to the whole problem, within which a small part is
	// suspected of being the rounding of a large one.
	NearKink = 1e-6
	// LargestDoubt bounds the residual that widens the distance to a kink. Beyond it the point
	// has a warning of its own.
	LargestDoubt = 1e-4
	// ProjectionMargin is how many times its move under projection a direction may be
	// from a kink and still be suspected. An interior-point solver leaves s and y alike
	// in size there, and projecting moves both by the smaller.
	ProjectionMargin = 100
	// Cancellation is the part of its terms below which a right-hand side is all rounding.
	Cancellation = 1e-11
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
	// PointNoise is the relative change in the equations that stands for their rounding.
	PointNoise = 2 * Rounding
	// ZeroDerivative is the part of its natural size below which a derivative counts as zero,
	// so that its error is relative to that part.
	ZeroDerivative = 1e-3
	// DroppedEigenvalue is taken for the eigenvalues that the filter drops.
	DroppedEigenvalue = 1e-10
)

// These find a basic set of multipliers, from random null vectors with entries near 1.
const (
	// SideSupport is the entry above which a row takes part, and SideNovelty that above which
	// a vector is not spanned by the earlier ones. Smaller ones are the error of the solve.
	SideSupport, SideNovelty = 1e-8, 1e-5
	// SidePivot is the part of the largest entry from which a row may block a step. A smaller
	// pivot would magnify that error.
	SidePivot = 1e-4
	// SideWork bounds the sum of the system's order over the steps, which is seconds of
	// solves. SideWorkRatio entries of the dense updates count as one, and so do
	// SideFactorRatio numbers of dense factors.
	SideWork, SideWorkRatio, SideFactorRatio = 1 << 23, 256, 16
)
