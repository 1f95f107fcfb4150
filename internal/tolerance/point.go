package tolerance

// These judge a problem and a point. Residuals are relative.
const (
	// Exact is the residual that Newton's method aims for: a few dozen roundings.
	Exact = 4e-15
	// Solved is the residual below which a point is better than any solver's, and is
	// not worth another factorisation.
	Solved = 1e-11
	// Rough is the residual above which a point draws a warning. Interior-point solvers
	// reach it with their default settings, and first-order solvers do not.
	Rough = 2e-6
	// Suspect is the residual above which a slip of convention is looked for, since
	// even a first-order solver does better.
	Suspect = 1e-3
	// Refusal is the default residual above which a point is no solution at all.
	Refusal = 0.05
	// PolishReach is how many times the refusal level a point may be off and still be
	// polished, since Newton's method often converges from there.
	PolishReach = 10
	// SlipGain is how many times a slip of convention must cut the residual to count as
	// its cause.
	SlipGain = 30
	// NegativeCurvature is the part of P's largest diagonal entry by which another may
	// be negative, which allows for a P that was formed in float32.
	NegativeCurvature = 1e-6
	// RoundedCurvature is how far below zero an eigenvalue of P, scaled to a unit diagonal, may
	// lie. Rounding a singular P to six digits moves it by up to 5e-7 for each entry in a row.
	RoundedCurvature = 1e-4

	// FarInside is the scaled v of a row with an infinite bound. No step reaches it.
	FarInside = 1e30
)
