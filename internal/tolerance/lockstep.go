package tolerance

// These steer the method that runs several problems in lockstep. It only proposes points, so
// they decide speed and never an answer. All are in its scaled units.
const (
	// CentringMargin is BoundaryMargin at the smoothing's μ, where a pair that has come too near
	// the boundary would block the later steps.
	CentringMargin = 0.1
	// A warm starting point is partly the cold one: by at least LeastColdShare, and by so much for
	// each unit of its typical residual.
	LeastColdShare, ColdSharePerError = 0.01, 3
	// CentralShare bounds what the residuals of a smoothed proposal add to its gap, as a share of μ.
	CentralShare = 0.1
	// ModerateSize bounds the typical entry of a proposal. An iterate beyond it may be running
	// along a ray, which only the general solver can tell.
	ModerateSize = 1e4
	// BriskIterations bounds the iterations, and BriskPatience those in a row without progress.
	BriskIterations, BriskPatience = 40, 8
)
