package tolerance

// The thresholds of the reduced system. They apply to its scaled matrix K, whose entries
// are near 1. What is factored is M = K + Δ, with Δ = δ·diag(I, −I).

// Regularisation is one choice of M.
type Regularisation struct {
	// Delta is δ.
	Delta float64
	// Gamma weighs the stiff rows in the dense eliminations.
	Gamma float64
	// Exact forbids shortcuts that change M by as much as Δ. They are harmless unless K is
	// singular.
	Exact bool
}

// Unregularised asks for the null-space method, which serves regular systems alone. Its δ
// only keeps reciprocals finite.
var Unregularised = Regularisation{1e-30, 1, false}

// The regularisation schedules, each tried in order. δ = 1e-10 suits most problems. A
// larger one serves when the rounding in the factors exceeds Δ, as it does in a singular
// sparse system, where a pivot of size δ makes errors of size ε/δ. The last γ makes a
// Hessian definite that is so only on the null space of the stiff rows.
var (
	DenseSchedule  = []Regularisation{Unregularised, {1e-10, 1, false}, {1e-10, 1, true}, {1e-8, 1, true}, {1e-6, 1e3, true}}
	SparseSchedule = []Regularisation{{1e-10, 1, true}, {1e-7, 1, true}, {1e-5, 1, true}}
)

// Equilibration.
const (
	// ShortColumn and UnevenColumns bound the squared lengths of columns that are even enough
	// to be left as they are, which saves a pass over A.
	ShortColumn = 1e-2
	// MostGrowth is the most by which a row or column is scaled up, since it may be noise.
	MostGrowth = 1e4
	// EqualCurvature is the relative difference that rounding leaves between the entries of
	// a P that is a multiple of the identity in a cone's coordinates.
	EqualCurvature = 1e-14
)

// Factorisation.
const (
	// StiffRow is the D below which a row is kept out of a dense Hessian, since adding 1/D
	// would cost the other terms four digits or more.
	StiffRow = 1e-4
	// NullSpaceStiffRow is StiffRow for the null-space method. It is lower because that method
	// treats a stiff row as an exact equality.
	NullSpaceStiffRow = 1e-7
	// NullSpacePivot is that method's least pivot. With a smaller one K may be singular, and
	// is left to a regularised factorisation.
	NullSpacePivot = 1e-5
	// A sparse pivot that should be positive proves P indefinite if it is more negative than
	// PivotRounding/δ. Rounding alone makes errors of about ε/δ.
	PivotRounding = 1e-13
)

// The iteration that takes δ back out.
const (
	// NullEigenvalue is the factor by which K must shrink a direction for it to count as
	// null. It is a thousand roundings, for the errors in forming and applying K. Below that
	// relative residual, a step that fails to halve it ends the iteration.
	NullEigenvalue = 1e-13
	// Reorthogonalise is the relative residual below which the rounding in earlier steps
	// matters, and is projected out again.
	Reorthogonalise = 1e-11
	// A solve with the factors is exact enough if its defect is below DefectBesideImage times
	// K's image of the step, or below DefectBesideStep times the step, so that it cannot hide
	// whether the step is null.
	DefectBesideImage, DefectBesideStep = 0.1, 0.3 * NullEigenvalue
	// DefectReduction is the factor by which refining a step must cut its defect to go on.
	DefectReduction = 3
	// SmallDelta divides the δ whose rounding ε/δ is the larger error from those whose own
	// bias is.
	SmallDelta = 1e-9
)

// The probe, which solves for a random right-hand side with entries near 1.
const (
	// ProbeResidual is the residual that proves K regular. A random vector has a part near 1
	// along any eigenvector, and the chance that it is below this is as small.
	ProbeResidual = 1e-5
	// DenseRounding is the least eigenvalue that dense factors resolve, whatever δ is.
	DenseRounding = 1e-14
	// An error η in the geometry lifts a zero eigenvalue to about η². If η is above
	// ExactGeometry, eigenvalues are trusted from LiftMargin·η² on, and that level is kept
	// between LeastLift and MostLift.
	ExactGeometry, LiftMargin, LeastLift, MostLift = 1e-11, 10, 1e-10, 1e-9
	// SpectralGap is the factor by which the other eigenvalues must exceed those that are
	// dropped, for the cut between them to be clear.
	SpectralGap = 100
	// SafeNullDelta is the δ from which on factors that needed refinement are still trusted
	// to resolve a null space.
	SafeNullDelta = 1e-7
	// A regular solve aims for a relative error of SolveError, which takes a residual that
	// is smaller by the condition number. That residual is kept between FinestResidual,
	// which rounding allows, and CoarsestResidual.
	SolveError, FinestResidual, CoarsestResidual = 1e-11, 1e-15, 1e-12
	// BiasRemoved is the most of the residual δ that a solve may leave, as a share.
	BiasRemoved = 0.01
	// SingularResidual is the relative residual that solves with a singular K aim for.
	SingularResidual = 1e-14
	// NullPart is the share of a random null vector's length above which its part in dx or
	// in λ is a null vector too, and NullEntry the share of its largest entry above which a
	// row or column takes part in it. Smaller ones may be what is left of K's range.
	NullPart, NullEntry = 1e-4, 1e-5
)

// The least-squares solve with a singular K.
const (
	// A residual holds no null part if it is below NullResidual times the right-hand side
	// plus FinestResidual times the answer.
	NullResidual = 1e-12
	// UnresolvedAnswer is the share of an answer that may be neither in K's range nor null
	// before the filter takes over.
	UnresolvedAnswer = 1e-8
	// SmallNullPart is the share of an answer below which removing its null part leaves too
	// little rounding to need another pass.
	SmallNullPart = 1e-5
	// LeastSquaresResidual is the relative residual above which the filter takes over.
	LeastSquaresResidual = 1e-6
)
