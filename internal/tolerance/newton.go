package tolerance

// These steer Newton's method.
const (
	// Factorisations bounds those of one polish or re-solve. A cold solve takes about half as many.
	Factorisations = 40
	// ReuseGain is how many times a step must cut the residual for its factorisation to be kept.
	ReuseGain = 4
	// StepHalvings bounds the lengths that a line search tries.
	StepHalvings = 8

	// Multipliers are recovered by moving s out of its cone by distances from the first of
	// these, which suits an exact x, to the second, which suits a rough one, in such steps.
	NearestFace, FarthestFace, FaceStep = 1e-9, 1e-2, 100
	// FaceGain is how many times a larger distance must cut the residual to be preferred.
	FaceGain = 10
)
