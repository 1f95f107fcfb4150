package tolerance

// These decide when a derivative deserves a warning. They are relative, in the scaled problem.
const (
	// NegligibleEffect is the size below which an effect is taken for rounding, and
	// CertainEffect that above which it is real however rough the point.
	NegligibleEffect, CertainEffect = 1e-8, 1e-3
	// ErrorMargin is how many times the point's error an effect must be to count.
	ErrorMargin = 10
	// OnKink is the distance from a kink within which even an exact point is on it.
	OnKink = 1e-9
	// LargestDoubt bounds the residual that widens that distance. Beyond it the point
	// has a warning of its own.
	LargestDoubt = 1e-4
	// ProjectionMargin is how many times its move under projection a direction may be
	// from a kink and still be suspected. An interior-point solver leaves s and y alike
	// in size there, and projecting moves both by the smaller.
	ProjectionMargin = 100
	// NewtonMargin is how many Newton steps may lead to a kink for it to be confirmed.
	NewtonMargin = 3
	// Cancellation is the part of its terms below which a right-hand side is all rounding.
	Cancellation = 1e-11
	// InaccurateSolve is the residual above which a linear solve has failed.
	InaccurateSolve = 1e-6
	// AmplifiedError is the estimated error above which a derivative is inaccurate.
	AmplifiedError = 0.1
	// DegenerateShare is the part of a gradient that may lie on degenerate inequalities.
	DegenerateShare = 1e-6
)
