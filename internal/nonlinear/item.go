package nonlinear

import (
	"fmt"
	"math"

	"gonum.org/v1/gonum/floats"

	"dopt/internal/geometry"
	"dopt/internal/host/memory"
	"dopt/internal/linalg/dense"
	"dopt/internal/tolerance"
)

// Evaluation is the functions at the point that a state asks for. The derivatives are those
// of the Lagrangian weight·f − yᵀc, and lie on the program's patterns.
type Evaluation struct {
	Objective                                float64
	Constraints, Gradient, Jacobian, Hessian []float64
}

// Options are those of one call of Advance.
type Options struct {
	// Precision is the unit roundoff of the type in which the functions are evaluated; 0 is float64's.
	Precision float64
	// MaxIterations stops an item at its iterate; 0 sets no limit.
	MaxIterations int
	// Progress, if it is not nil, gets a line of text for each iteration.
	Progress func(line string)
}

// item is a state with its evaluation, in scaled units, and the room to work on them.
type item struct {
	*Program
	state
	Evaluation
	Options
	// noise is the relative error of a function's value.
	noise float64
	// trial is the point that was evaluated, and slack its s in every row.
	trial point
	slack []float64
	// barrier is the sum of the cones' barriers at the trial, and split the blocks' T and D there.
	barrier float64
	split   *geometry.Split
	// firstDirection has the place in split at which each block starts, and then its length.
	firstDirection []int
	system         system
	arena          memory.Arena
}

// Advance takes the evaluation that a state asked for. The state then asks for another, or has its outcome.
func (p *Program) Advance(array []float64, e Evaluation, o Options) {
	it := &item{Program: p, state: viewState(array, p.n, p.m), Evaluation: e, Options: o}
	it.noise = tolerance.EvaluationNoise * max(o.Precision, tolerance.Rounding)
	defer it.release()
	it.trial, it.slack = point{it.arena.Get(p.n), it.arena.Get(p.m), it.arena.Get(p.m)}, it.arena.Get(p.m)
	it.Constraints, it.Gradient, it.Jacobian = it.arena.Clone(e.Constraints), it.arena.Clone(e.Gradient), it.arena.Clone(e.Jacobian)
	if it.outcome == Cold || it.outcome == Warm {
		it.begin()
		return
	}
	finite := it.scaleEvaluation()
	switch it.phase {
	case searching:
		it.judgeTrial(finite)
	case escaping:
		it.judgeEscape(finite)
	case restoringSearch, restoringEscaping:
		it.judgeRestoration(finite)
	default:
		it.resume(finite)
	}
}

// resume goes on from an evaluation at the iterate itself.
func (it *item) resume(finite bool) {
	switch {
	case !finite:
		it.finish(Stalled)
	case it.phase == restarting:
		it.startCold()
	case it.phase == restoring:
		it.restore()
	default:
		it.locate(0, 0)
		if it.funnel == 0 {
			it.openFunnel()
		}
		it.iterate()
	}
}

func (it *item) release() {
	if it.split != nil {
		it.split.Release()
	}
	it.system.factors.Release()
	it.arena.Release()
}

// scaleEvaluation brings the evaluation into scaled units, and reports whether all of it is finite.
func (it *item) scaleEvaluation() bool {
	it.Objective *= it.cost
	for i, scale := range it.rowScale {
		if it.Constraints[i] *= scale; scale == 0 {
			it.Constraints[i] = 1 // an infinite bound
		}
	}
	for k, i := range it.jacobian.Idx {
		it.Jacobian[k] *= it.rowScale[i]
	}
	sum := it.Objective + floats.Sum(it.Constraints) + floats.Sum(it.Gradient) + floats.Sum(it.Jacobian) + floats.Sum(it.Hessian)
	return !math.IsNaN(sum - sum)
}

// locate sets the trial to the iterate plus these lengths of the step. The multipliers of the
// inequalities have a length of their own.
func (it *item) locate(length, dualLength float64) {
	t, at, step := it.trial, it.at, it.step
	floats.AddScaledTo(t.z, at.z, length, step.z)
	floats.AddScaledTo(t.y, at.y, length, step.y)
	floats.AddScaledTo(t.s, at.s, length, step.s)
	for _, i := range it.inequalities {
		t.y[i] = at.y[i] + dualLength*step.y[i]
	}
	it.splitBlocks(t.s, it.mu)
}

// splitBlocks sets the slacks to v, but for the blocks' rows. There it projects v with so much
// smoothing, which sets their slacks, their multipliers at the trial, and their directions.
func (it *item) splitBlocks(v []float64, smoothing float64) {
	copy(it.slack, v)
	if len(it.blocks) == 0 {
		return
	}
	if it.split == nil {
		it.split, it.firstDirection = geometry.NewSplit(dense.Current(), it.m), make([]int, len(it.blocks)+1)
	}
	it.split.Reset()
	it.split.Smoothing = smoothing
	for k, b := range it.blocks {
		end := b.row + b.Dim()
		it.split.Offset = b.row
		b.Project(it.slack[b.row:end], it.trial.y[b.row:end], v[b.row:end], it.split)
		it.firstDirection[k+1] = it.split.Len()
	}
	it.barrier = it.split.Barrier
}

// ask has the trial evaluated, with this weight on the objective.
func (it *item) ask(next phase, weight float64) {
	it.outcome, it.phase, it.weight = Running, next, weight
	copy(it.askedZ, it.trial.z)
	floats.MulTo(it.askedY, it.trial.y, it.rowScale)
}

// askAtIterate has the iterate evaluated again, without multipliers.
func (it *item) askAtIterate(next phase, weight float64) {
	copy(it.trial.z, it.at.z)
	clear(it.trial.y)
	it.ask(next, weight)
}

// accept makes the trial the iterate.
func (it *item) accept() {
	copy(it.at.z, it.trial.z)
	copy(it.at.y, it.trial.y)
	copy(it.at.s, it.trial.s)
	it.iterations++
}

// finish gives the caller the iterate and an outcome.
func (it *item) finish(outcome float64) {
	it.outcome = outcome
	copy(it.askedZ, it.at.z)
	floats.Scale(1/it.cost, floats.MulTo(it.askedY, it.at.y, it.rowScale))
}

// isOutOfIterations ends an item that has used them all.
func (it *item) isOutOfIterations() bool {
	switch {
	case it.MaxIterations > 0 && it.iterations >= float64(it.MaxIterations):
		it.finish(Stopped)
	case it.MaxIterations == 0 && it.iterations >= tolerance.NonlinearIterations:
		it.finish(Exhausted)
	}
	return it.outcome != Running
}

// show reports an iterate.
func (it *item) show(format string, args ...any) {
	if it.Progress != nil {
		it.Progress(fmt.Sprintf("iteration %3.0f  objective %+.8e  violation %.1e  ", it.iterations, it.Objective/it.cost, it.violation) +
			fmt.Sprintf(format, args...))
	}
}

// addProduct adds J·x to dst.
func (it *item) addProduct(dst, x []float64) {
	for j, xj := range x {
		for k := it.jacobian.Ptr[j]; k < it.jacobian.Ptr[j+1]; k++ {
			dst[it.jacobian.Idx[k]] += it.Jacobian[k] * xj
		}
	}
}

// addTransposed adds sign·Jᵀ·y to dst.
func (it *item) addTransposed(dst []float64, sign float64, y []float64) {
	for j := range dst {
		sum := 0.0
		for k := it.jacobian.Ptr[j]; k < it.jacobian.Ptr[j+1]; k++ {
			sum += it.Jacobian[k] * y[it.jacobian.Idx[k]]
		}
		dst[j] += sign * sum
	}
}

// largest returns the largest absolute value, and passes over NaN.
func largest(values []float64) (most float64) {
	for _, value := range values {
		if size := math.Abs(value); size > most {
			most = size
		}
	}
	return most
}

// unitOf returns the size by which a variable's steps are measured.
func unitOf(z float64) float64 {
	if size := math.Abs(z); size > 1 {
		return size
	}
	return 1
}
