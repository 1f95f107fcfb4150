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

// These judge a point row by row, each residual relative to the terms of its own row.
const (
	// SolvedRow is the error up to which a row of a polished point is right. It allows for a
	// row whose terms are 1e-5 of those that its rounding comes from.
	SolvedRow = 1e-10
	// RoughRow is the error above which a row draws a warning, and its derivative may be as wrong.
	RoughRow = 1e-4
	// RowRounding is the most that rounding leaves of the terms of a row.
	RowRounding = 1e-14
	// SelfSupporting is the error below which a row without data is taken to hold in earnest.
	// The terms of one that misses by more are noise around zero, and give no unit.
	SelfSupporting = 1e-3
	// PlainShare is the part that the objective must have in some row of stationarity for the terms
	// of those rows to count in full.
	PlainShare = 1e-3
	// ConeFloor is the part of a cone's largest entry that each of its entries counts as at
	// least, since projecting spreads rounding over them all.
	ConeFloor = 1e-4
	// UnitSweeps bounds how far units are handed on through rows whose terms all vanish.
	UnitSweeps = 4
	// MereRounding is the scaled size below which all of a row's terms may be noise. At a rough
	// point that size is NoiseMargin times the residual, up to LargestNoise.
	MereRounding, NoiseMargin, LargestNoise = 1e-13, 100, 1e-5
	// The terms are taken for noise if they are also below NoiseGap times that part of the size
	// that the row's neighbours hand on, within RoundingSweeps sweeps.
	NoiseGap, RoundingSweeps = 1e3, 32
	// LeastPart is the part of the objective's size below which a part of the problem gets
	// no scale of its own. Its root is about what a linear solve can resolve.
	LeastPart = 1e-26
	// Misfit is the ratio between a unit of the scale and the point's own from which the
	// scale is fitted anew, if anything about the point is in doubt.
	Misfit = 1e3
	// UnevenCone is the ratio within a cone, or between its s or y and their unit, that puts
	// the scale in doubt. K's condition number grows with its square.
	UnevenCone = 1e4
	// NarrowOverlap does so for the products of s and y on the heads, beside that of their sizes.
	NarrowOverlap = 1e6
	// Refits bounds those fits. Each can reveal a part that the last one had hidden.
	Refits = 4
)
