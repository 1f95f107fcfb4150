package tolerance

// These belong to the verdict. An error is relative to the size of its own part of the problem.
const (
	// Inaccurate is the estimated error above which a point or a derivative draws a warning.
	Inaccurate = 1e-4
	// Negligible is the error below which a result is as good as exact, and is not worked on further.
	Negligible = 1e-10
	// Roundings is the uncertainty of a number, in roundings of its own type. It allows for the few
	// operations that made the number.
	Roundings = 4
	// Corrections bounds those of one point, solve or ray, and the factorisations of one Newton finish.
	// They converge quadratically or not at all.
	Corrections = 5
	// KinkNoise is the relative change in the equations that must not move a point across a
	// kink. It is a thousand roundings, since one random change stands for all.
	KinkNoise = 1e-13
	// NewtonMargin is how many corrections may lead to a kink for the point to be on it. Newton's method
	// only halves the distance where both s and y vanish.
	NewtonMargin = 3
	// Near is the relative distance within which an iteration is worth starting: from a warm start, where giving
	// up would only add to the cost, or from a ray that has lost its lighter rows.
	Near = 0.1
	// Sweeps bounds how far sizes are passed on through equations whose terms all vanish.
	Sweeps = 32
	// Outlier is the ratio from which one size hides another from a method that works on both at once.
	Outlier = 1e6
)
