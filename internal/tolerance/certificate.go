package tolerance

// These judge a certificate of infeasibility or unboundedness.
const (
	// RayResidual is how far each of a ray's equations may be off, relative to its own
	// terms. The ray is then exact for data that differ by as little, entry by entry.
	RayResidual = 1e-9
	// RayMargin is how many times that residual, or the data's rounding if that is larger,
	// the ray's gain must be, relative to its own terms. A smaller gain could be their doing.
	RayMargin = 8
	// A solver leaves noise where a ray is zero. Entries below some part of the largest are
	// dropped, for parts from the first of these to the second, in such steps.
	LeastRayNoise, MostRayNoise, RayNoiseStep = 1e-15, 1e-3, 1e3
)

// These spread a contradiction that is only the data's rounding over the rows that make it.
const (
	// SpreadingWeight is that of a row's relative violation beside a variable's relative move.
	// Each pass removes all but its inverse of a violation that x can remove.
	SpreadingWeight = 1e6
	// SpreadingPasses bounds the passes. One that overshoots a bound is mended by the next.
	SpreadingPasses = 6
)
