package tolerance

// These steer the interior-point method for nonlinear programs, in its scaled units. It only
// proposes a minimum, which is then polished and judged like any other point.
const (
	// A function whose largest derivative at the start is outside this range is scaled into it.
	LeastSlope, MostSlope = 1, 100
	// One that was scaled down below StaleSlope is scaled anew once its derivatives are below that too.
	StaleSlope = 1e-3
	// FirstBarrier and LastBarrier are the range of μ. A warm start's is WarmBarrier times its squared error.
	FirstBarrier, LastBarrier, WarmBarrier = 1, 1e-13, 1e-3
	// Once the barrier problem's error is below μ, that falls to the smaller of BarrierFactor·μ
	// and μ to the power BarrierPower.
	BarrierFactor, BarrierPower = 0.2, 1.5
	// FirstSlack is the least slack of a cold start. Its multiplier is 1, unless their product would pass FirstProduct.
	FirstSlack, FirstProduct = 0.01, 100
	// LongestStep bounds a step, relative to the point, where the model has hardly any curvature,
	// and LongestShiftedStep where it is not convex.
	LongestStep, LongestShiftedStep = 100, 2

	// Stationary is an error that counts as none. A step below LastStep leaves about its square.
	Stationary, LastStep = 1e-8, 1e-5
	// The method ends with such a step once its error is below NearlyStationary, or after Lingering iterations there.
	NearlyStationary, Lingering = 1e-6, 25
	// EvaluationNoise times the unit roundoff of the functions' type is the relative error of their values.
	EvaluationNoise = 16
	// Divergence is the size of a variable, or the fall of the objective, that shows it to be unbounded.
	Divergence = 1e20
	// NonlinearIterations and Restorations bound a solve, and FreshStarts those restorations that have nothing to restore.
	NonlinearIterations, Restorations, FreshStarts = 1000, 12, 2

	// ArmijoShare is Armijo's share of the predicted decrease.
	ArmijoShare = 1e-8
	// The funnel starts at FunnelRoom times the violation, or times that of a relative move by FunnelMove.
	// A step that promises no descent closes FunnelPull of its gap to the violation.
	FunnelRoom, FunnelMove, FunnelPull = 2, 0.05, 0.05
	// FunnelHalvings is how often a step near the funnel's wall is halved before feasibility is restored.
	FunnelHalvings = 6
	// A cone's multipliers may leave their linearisation by KinkWidths·√μ, or by KinkShare of the
	// violation. The longest such step is found by KinkBisections.
	KinkWidths, KinkShare, KinkBisections = 3, 0.3, 12
	// A line search has crawled if it halves its step CrawlingHalvings times. After Crawls more of
	// those than of the others, the method starts afresh.
	CrawlingHalvings, Crawls = 10, 5
	// ShortestStep is the length at which a line search gives up.
	ShortestStep = 1e-7
	// A step that leaves ConflictShare of the violation of the linearised constraints shows that they conflict.
	ConflictShare = 0.9
	// RestoredShare is the share of the violation at which the first restoration ends.
	RestoredShare = 0.1
	// RestoringForce is the share of its gradient that a restoration takes for the multiplier of an inequality that holds.
	RestoringForce = 0.1

	// The Hessian's shift starts at FirstShift, or at the last one over ShiftDecay. It grows by
	// ShiftGrowth, or by FirstShiftGrowth if there was none, and stays from LeastHessianShift to MostHessianShift.
	FirstShift, ShiftDecay, ShiftGrowth, FirstShiftGrowth = 1e-4, 3, 8, 100
	LeastHessianShift, MostHessianShift                   = 1e-20, 1e40
	// StaticPivot is the share of its row's size that keeps each pivot of the Newton system from zero.
	StaticPivot = 1e-9
	// Refinement ends at the relative residual NewtonResidual, or after NewtonRefinements steps.
	NewtonResidual, NewtonRefinements = 1e-8, 10
	// A direction of negative curvature takes InverseIterations steps, after the shift has been
	// bisected ShiftBisections times. A step along it must give CurvatureShare of what it predicts.
	InverseIterations, ShiftBisections, CurvatureShare = 20, 8, 0.1
)
