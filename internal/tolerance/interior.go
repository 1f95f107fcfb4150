package tolerance

// SchurSchedule lists the δ of a dense Schur complement. It moves on when Cholesky's method fails.
var SchurSchedule = []float64{1e-13, 1e-12, 1e-11, 1e-10, 1e-8, 1e-6, 1e-4}

// The linear systems of the interior-point method. Refinement removes δ from each step.
const (
	// SchurShare times δ is the share of itself by which the diagonal of a Schur complement is
	// raised. At the first δ that is a few roundings.
	SchurShare = 1e-2
	// StepAccuracy is the error that a step may leave, as a share of the residual that it
	// removes. It is well below the hundredth of it that a long step leaves.
	StepAccuracy = 1e-4
	// Refinements bounds the solves that refine one step, and RefinementGain is the share of the
	// error that one must remove for another to be tried.
	Refinements, RefinementGain = 8, 0.1
	// FirstDelta is the first δ of a sparse factorisation: about where its own effect equals that
	// of rounding, ε/δ. It then moves by DeltaStep at a time, and stays below MostDelta.
	// The lockstep method keeps it as it is.
	FirstDelta, DeltaStep, MostDelta = 1e-9, 10, 1e-6
)

// The share of the way to the boundary that a step goes runs from the first of a pair, after a
// short predictor, to the second after a whole one. Near a curved boundary the later steps
// are short, so there it pays to stay further off.
var (
	PolyhedralShare = [2]float64{0.97, 0.999}
	CurvedShare     = [2]float64{0.9, 0.99}
)

// The steps of the interior-point method.
const (
	// BoundaryMargin is the most of the way to the boundary that a step of the lockstep method or of
	// the nonlinear one leaves. It leaves less as μ falls.
	BoundaryMargin = 0.01
	// StepResolution is the relative accuracy of the longest step in a nonsymmetric cone.
	StepResolution = 0.004
	// FurtherCentring is the share of its μ at which a corrector aims that follows a whole one.
	FurtherCentring = 0.6
	// CorrectorShare is the share of the predictor's length below which the corrector is replaced
	// by a step without the second-order term, which keeps at least SafeCentring of μ.
	CorrectorShare, SafeCentring = 0.3, 0.3
	// ShortStep is a step too short to count as progress, whatever the predictor's length.
	ShortStep = 1e-2
	// StartMargin is how many times the least shift into the cones the starting point gets
	// (Mehrotra, 1992), and LeastShift is its least shift as a share of the unit.
	StartMargin, LeastShift = 1.5, 1e-2
)

// When the interior-point method starts, hands over and stops.
const (
	// HandOver is the predicted error at which Newton's method is first tried. It converges from
	// there unless the solution is degenerate, and its steps cost less than the path's. It is also the
	// relative residual from which an iterate is checked as a certificate.
	HandOver = 1e-7
	// PolyhedralHandOver is HandOver for linear and quadratic programs. There a step along the
	// path costs less than Newton's, which needs a new analysis for each active set.
	PolyhedralHandOver = 1e-10
	// HandOverGain is how many times the error must fall before the next try.
	HandOverGain = 100
	// EndOfPath is the error, row by row, that counts as solved on degenerate curved cones. The
	// steps lose their accuracy once μ is near the root of the rounding, 1e-8.
	EndOfPath = 1e-7
	// RestartShare is the μ at which polish and re-solve join the path, as a share of their residual.
	RestartShare = 0.3
	// Iterations bounds those of a solve. Hard problems take about a hundred.
	Iterations = 300
	// Progress is the share of its error to which an iterate must fall to count as progress.
	Progress = 0.9
	// Patience is how many iterations in a row may bring none, and LatePatience how many may
	// once the error is small, where rounding is the likely cause.
	Patience, LatePatience = 40, 3
)

// The search for a central point. Offsets from it are in the barrier's own norm.
const (
	// CentralHandOver is the offset at which Newton's method is first tried. The predicted point
	// is off by its square, so that Newton's method seldom has work left.
	CentralHandOver = 3e-7
	// Centred is the offset below which the steps converge quadratically. If it then stops
	// falling, rounding is the cause.
	Centred = 0.1
	// NearCentre is the residual from which a warm start goes straight to Newton's method.
	NearCentre = 1e-2
	// SuspectBlock is the share of the residual left, by steps that all met the boundary, at
	// which inequalities that can only hold with equality are looked for. At FinalBlock, an
	// interior would be too thin to tell from rounding.
	SuspectBlock, FinalBlock = 1e-5, 1e-12
	// CentringSteps bounds the steps at a fixed μ. A few suffice if there is a central point.
	// If not, each about doubles some slack.
	CentringSteps = 25
	// CentralRunaway is the growth of x during those steps at which an unbounded set of solutions
	// is looked for, although they have converged.
	CentralRunaway = 100
)
