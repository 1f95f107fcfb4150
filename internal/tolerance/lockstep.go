package tolerance

// These steer the method that runs several problems in lockstep. It only proposes points, so
// they decide speed and never an answer. All are in its scaled units.
const (
	// ProximalPrimal and ProximalDual keep its system quasi-definite. They slow a step only
	// along directions whose own curvature is as small.
	ProximalPrimal, ProximalDual = 1e-9, 1e-12
	// ProximalPair is the like for an inequality. It bounds the weight z/s, whose rounding would
	// otherwise hide the objective's curvature in the last iterations.
	ProximalPair = 1e-9
	// PivotShare is the share of its size before cancellation by which a pivot is raised. It is
	// above the rounding that a redundant equality leaves.
	PivotShare = 1e-14
	// EmptyRow is the squared length below which a row or column is not scaled up.
	EmptyRow = 1e-200
	// A step leaves between these shares of the way to the boundary, and less as μ falls.
	LeastMargin, MostMargin = 1e-8, 0.01
	// CentringMargin is that share at the smoothing's μ, where a pair that has come too near
	// the boundary would block the later steps.
	CentringMargin = 0.1
	// ProposalError is the error at which a point needs no Newton step, and WorthProposing
	// that from which one is likely to finish it.
	ProposalError, WorthProposing = 1e-15, 1e-8
	// CentralShare bounds what the residuals of a smoothed proposal add to its gap, as a share of μ.
	CentralShare = 0.1
	// ModerateSize bounds the typical entry of a proposal. An iterate beyond it may be running
	// along a ray, which only the general solver can tell.
	ModerateSize = 1e4
	// BriskIterations bounds the iterations, and BriskPatience those in a row without progress.
	BriskIterations, BriskPatience = 40, 8
)
