package tolerance

// PinnedSlack is the rounding, relative to a pinned variable's term, within which a row that it fills is tight.
const PinnedSlack = 0x1p-51

// These take the limit of an infeasible problem's penalised forms.
const (
	// FirstPenalty is the first ε, relative to the data's ratio of a slack to a multiplier.
	// Each next one is PenaltyRatio times smaller, and there are at most PenaltySteps.
	FirstPenalty, PenaltyRatio, PenaltySteps = 1e-2, 5, 22
	// LimitPoints is the most solutions that one extrapolation goes through.
	LimitPoints = 5
	// LimitError is how far the limit may move when the first of them is left out, and how far it may
	// miss the cones, each relative to its own size.
	LimitError = 1e-7
)
