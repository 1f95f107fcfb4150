// Package verdict judges points, derivatives and certificates, all by one principle.
//
// A small residual does not make a small error, however it is normalised. The Newton correction does
// measure the error, provided that its residual is accurate. So the residual is summed in double-double,
// and the correction's size is the estimate. Where the system is singular, a part of the residual has no
// correction. That is forgiven if the uncertainty of the data explains it, and only then.
package verdict

import (
	"math"

	"dopt/internal/host/memory"
	"dopt/internal/kkt"
	"dopt/internal/model"
	"dopt/internal/tolerance"
)

// judge holds what the verdict on an iterate is made from.
type judge struct {
	*model.Problem
	scale
	// level is the relative residual that rounding explains. Curved cones add that of their projections,
	// and data that are only rounding add their own.
	level float64
	flat  bool
	// rows is scratch.
	rows []float64
}

func newJudge(s *model.Solution, terms model.Forcing, arena *memory.Arena) judge {
	j := judge{Problem: s.Problem, level: tolerance.Exact, rows: arena.Get(s.M), flat: model.Flat(s.At.Split)}
	if !j.flat || s.HasNoise() {
		j.level = tolerance.Solved
	}
	if j.flat && s.System != nil && !s.System.DualUnique {
		terms.Dual = withoutDrift(s, terms.Dual, arena)
	}
	j.scale = newScale(s.Frame, s.At.Point, terms, arena)
	return j
}

// withoutDrift returns the terms of stationarity, but not far above the objective's own. Multipliers that
// are not unique can be of any size, and their rounding is no excuse for ignoring a cost.
func withoutDrift(s *model.Solution, terms []float64, arena *memory.Arena) []float64 {
	own := model.Magnitudes(arena.Get(s.N), s.C)
	if s.P != nil {
		s.P.AddMagnitudes(own, model.Magnitudes(arena.Get(s.N), s.At.X))
	}
	for j, size := range own {
		own[j] = terms[j]
		if s.ColumnHasData(j) {
			own[j] = min(terms[j], tolerance.Misfit*size)
		}
	}
	return own
}

// primalAllowance returns the residual of row i that the uncertainty of the data explains.
func (j *judge) primalAllowance(i int) float64 {
	allowance := j.level * j.Primal[i]
	if a, b := j.Precision.Row(i); a+b > 0 {
		data := math.Abs(j.B[i])
		allowance += tolerance.Roundings * (b*data + a*(j.Primal[i]-data))
	}
	return allowance
}

// dualLevel is the relative residual of stationarity that it explains.
func (j *judge) dualLevel() float64 {
	return j.level + tolerance.Roundings*max(j.Precision.Objective(), j.Precision.A)
}

// unexplained returns the largest relative residual that a refinement leaves beyond those allowances.
func (j *judge) unexplained(f *kkt.Refinement) (worst float64) {
	if found := ratio(f.Dual, j.Dual); found > j.dualLevel() {
		worst = found
	}
	f.Primal(j.rows)
	for i, value := range j.rows {
		if value != 0 && !(math.Abs(value) <= j.primalAllowance(i)) {
			worst = max(worst, math.Abs(value)/j.Primal[i])
		}
	}
	return worst
}

// violation returns the most by which a correction takes an inequality's s or y below zero, if that
// is more than rounding. The active set is then wrong.
func (j *judge) violation(f *kkt.Refinement) (worst float64) {
	at := j.at
	for i, inequality := range j.Inequality {
		switch {
		case !inequality || j.Rigid[i] || j.Smoothing > 0:
		case at.Y[i] > 0:
			worst = larger(worst, -(at.Y[i]+f.DY[i])/j.Y[i])
		default:
			worst = larger(worst, -(at.S[i]+f.DS[i])/j.Primal[i])
		}
	}
	if worst <= j.level {
		return 0
	}
	return worst
}

// converge refines until what is left is explained and the last step is negligible, or until neither improves.
func (j *judge) converge(f *kkt.Refinement, env kkt.Env) error {
	lastLeft, lastStep := math.Inf(1), math.Inf(1)
	for range tolerance.Corrections {
		if err := f.QuickStep(env); err != nil {
			return err
		}
		f.Update(env)
		left, step := j.unexplained(f), max(ratio(f.EX, j.X), ratio(f.EY, j.Y))
		if (left == 0 || left > lastLeft/2) && (step <= tolerance.Negligible || step > lastStep/2) {
			break
		}
		lastLeft, lastStep = left, step
	}
	return nil
}

// solve is converge from the answer zero. The rounding of a large part's steps can swamp a small part, so where
// parts differ it starts once more, from the accurate residual of what it has found.
func (j *judge) solve(s *kkt.System, forcing model.Forcing, arena *memory.Arena, env kkt.Env) (kkt.Refinement, error) {
	f := s.Refinement(forcing.Dual, forcing.Primal, arena)
	if err := j.converge(&f, env); err != nil || j.least > tolerance.Rounding {
		return f, err
	}
	f.Restart(forcing.Dual, forcing.Primal)
	f.UpdateAccurately(arena, env)
	err := j.converge(&f, env)
	return f, err
}

// measure fills in a verdict's sizes.
func (j *judge) measure(v *model.Verdict, f *kkt.Refinement) {
	v.Drift = ratio(f.DX, j.X)
	copy(j.rows, f.DS)
	for i, rigid := range j.Rigid {
		if rigid {
			j.rows[i] = 0
		}
	}
	// What a row cannot give up is left over, and is no part of the correction.
	for i, y := range j.at.Y {
		if y != 0 && j.at.S[i] == 0 {
			j.rows[i] = 0
		}
	}
	v.Step = max(v.Drift, ratio(f.DY, j.Y), ratio(j.rows, j.Primal))
	v.Unexplained = max(j.unexplained(f), j.violation(f))
	v.Error = max(v.Step, tolerance.Rounding)
	if v.Unexplained > 0 {
		v.Error = max(v.Error, byResidual(v.Unexplained, j.flat, j.least))
	}
}

// byResidual returns what a relative residual says of the error, where no correction measures that. On a curved
// boundary the distance to the solutions is about its root. On a flat one, x may have to go all the way to another
// face however small it is. And where a part of the problem is far smaller than the rest, that may be all wrong.
func byResidual(residual float64, flat bool, smallestPart float64) float64 {
	if flat || smallestPart < 1/tolerance.Outlier || residual > tolerance.EndOfPath {
		return 1
	}
	return min(math.Sqrt(residual), tolerance.Inaccurate)
}

// Degenerate returns the error of a judged point whose correction is no measure of it, since it leads far beyond where
// the cones' linearisation holds. That happens where curved cones are degenerate, and the system is singular but for
// the point's own error.
func Degenerate(s *model.Solution, env kkt.Env) float64 {
	return byResidual(max(RowError(s, tolerance.Inaccurate, env), s.Quality.KKT(), tolerance.Solved), model.Flat(s.At.Split), SmallestPart(s))
}

// Point gives the verdict on a solution's iterate. It factors the reduced system if that is needed.
func Point(s *model.Solution, env kkt.Env) error {
	if err := s.Factor(env); err != nil {
		return err
	}
	var arena memory.Arena
	defer arena.Release()
	residual, terms := s.AccurateResidual(s.At.Point, &s.At.Arena, env)
	j := newJudge(s, terms, &arena)
	f, err := j.solve(s.System, residual, &arena, env)
	if err != nil {
		return err
	}
	v := model.Verdict{Terms: terms}
	j.measure(&v, &f)
	if v.Error > tolerance.Negligible && j.localise() {
		j.measure(&v, &f)
	}
	if v.Error > tolerance.Negligible {
		v.Error = max(v.Error, s.Quality.KKT())
	}
	if !s.Admits(s.At.Point) {
		v.Error = math.Inf(1)
	}
	v.Correction = model.Point{X: s.At.Arena.Clone(f.DX), Y: s.At.Arena.Clone(f.DY), S: s.At.Arena.Clone(f.DS)}
	s.Verdict = v
	return nil
}

// Corrected returns a judged iterate's point with its correction, which must be negligible. What is zero
// in s or y stays so.
func Corrected(s *model.Solution) model.Point {
	at, by, arena := s.At.Point, s.Verdict.Correction, &s.At.Arena
	to := model.Point{X: arena.Get(s.N), Y: arena.Get(s.M), S: arena.Clone(at.S)}
	for j, x := range at.X {
		to.X[j] = x + by.X[j]
	}
	for i, y := range at.Y {
		to.Y[i] = y + by.Y[i]
		if at.S[i] != 0 && !s.Rigid[i] {
			to.S[i] += by.S[i]
		}
		if s.Inequality[i] {
			to.Y[i], to.S[i] = larger(to.Y[i], 0), larger(to.S[i], 0)
		}
	}
	return to
}

// Unexplained returns the residual of a judged iterate, without the entries that the uncertainty of
// the data explains. It lives in the arena.
func Unexplained(s *model.Solution, arena *memory.Arena, env kkt.Env) model.Forcing {
	residual, terms := s.AccurateResidual(s.At.Point, arena, env)
	j := newJudge(s, terms, arena)
	for i, value := range residual.Primal {
		if math.Abs(value) <= j.primalAllowance(i) {
			residual.Primal[i] = 0
		}
	}
	for k, value := range residual.Dual {
		if math.Abs(value) <= j.dualLevel()*j.Dual[k] {
			residual.Dual[k] = 0
		}
	}
	return residual
}

// Outgrows reports whether a judged x is not unique, and is so large that some of the data are no longer seen: some
// equation with data is mere rounding in the frame, or every cost is so in its own equation.
func Outgrows(s *model.Solution) bool {
	share := ratio(s.C, s.Verdict.Terms.Dual)
	return !s.System.PrimalUnique && (SmallestPart(s) < tolerance.Exact || share > 0 && share < tolerance.Negligible)
}
