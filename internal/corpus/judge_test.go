package corpus

import (
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/floats"

	"dopt/core"
)

// An outcome sorts an answer. A later one is worse.
type outcome int

const (
	right  outcome = iota
	rough          // It has a warning that a better method would not need.
	failed         // An error came in its place.
	wrong          // It is wrong in silence, or a false certificate.
)

var outcomeNames = []string{"right", "rough", "failed", "wrong"}

func (o outcome) String() string { return outcomeNames[o] }

// The largest errors of a right answer, in the case's units. Data that were rounded excuse a
// hundred of their roundings besides.
const pointError, derivativeError, roundings = 1e-6, 1e-4, 100

type result struct {
	outcome
	iterations int
	detail     string
}

var eliminations = map[Way]core.Method{Condensed: core.Condensed, ConeVariables: core.ConeVariables, Sparse: core.Sparse}

func newPoint(q *Case) core.Point {
	return core.Point{X: make([]float64, len(q.C)), Y: make([]float64, len(q.B)), S: make([]float64, len(q.B))}
}

// find solves a case in the given way.
func find(q *Case, way Way, sparse bool, o core.Options, rng *rand.Rand) (*core.Reduction, error) {
	p := q.Problem(sparse)
	o.Smoothing, o.DataPrecision, o.Method = q.Smoothing, q.DataPrecision, eliminations[way]
	switch way {
	case Given:
		return core.Reduce(p, q.Point, &o)
	case Polish:
		at, err := roughPoint(q, p, o, rng)
		if err != nil {
			return nil, err
		}
		o.Polish = true
		return core.Reduce(p, at, &o)
	case Warm:
		nearby, h := p, math.Pow(10, -1-2*rng.Float64())
		if q.DB != nil {
			nearby.B, nearby.C = moved(q.B, h, q.DB), moved(q.C, h, q.DC)
		} else {
			nearby.B, nearby.C = scaled(1+h, q.B), scaled(1-h, q.C)
		}
		// If the nearby problem has no solution, the start is cold, as it would be in training.
		if start, err := core.Solve(nearby, &o); err == nil {
			defer start.Close()
			o.WarmStart = start
		}
	}
	return core.Solve(p, &o)
}

// roughPoint spoils each entry of a solution from its fifth digit on. The solution is the
// planted one if that is whole, and otherwise the solver's. Smoothing starts from an exact one.
func roughPoint(q *Case, p core.Problem, o core.Options, rng *rand.Rand) (core.Point, error) {
	at := core.Point{X: slices.Clone(q.X), Y: slices.Clone(q.Y), S: slices.Clone(q.S)}
	if q.Y == nil || q.Smoothing > 0 {
		o.Smoothing = 0
		r, err := core.Solve(p, &o)
		if err != nil {
			return at, err
		}
		defer r.Close()
		at = newPoint(q)
		if _, err = r.Solution(at); err != nil {
			return at, err
		}
	}
	for _, part := range [][]float64{at.X, at.Y, at.S} {
		for i := range part {
			part[i] *= 1 + 3e-5*rng.NormFloat64()
		}
	}
	return at, nil
}

// errorIn returns the largest error among the variables that are read, each in its unit.
func errorIn(unit, got, want []float64) (worst float64) {
	for j, size := range unit {
		if size > 0 {
			worst = max(worst, math.Abs(got[j]-want[j])/max(size, math.Abs(want[j])))
		}
	}
	return worst
}

// judge solves a case, differentiates it both ways, and compares with the truth.
func judge(q *Case, way Way, seed int, o core.Options) result {
	rng := rand.New(rand.NewPCG(1, uint64(seed)))
	r, err := find(q, way, seed%3 != 2, o, rng)
	if err != nil {
		return judgeError(q, err)
	}
	defer r.Close()
	at := newPoint(q)
	_, err = r.Solution(at)
	report, reportErr := r.Report()
	if err = errors.Join(err, reportErr); err != nil {
		return judgeError(q, err)
	}
	var off, slopeOff float64
	switch {
	case q.NoSolution != nil:
		off = math.Inf(1)
	case q.Unit == nil:
		off = q.Residual(at)
	default:
		off = errorIn(q.Unit, at.X, q.X)
	}
	var slopeWarnings core.Warnings
	if q.NoSolution == nil && q.DB != nil {
		slopeOff, slopeWarnings, err = differentiate(q, r, rng)
		if err != nil {
			return judgeError(q, err)
		}
	}
	out := result{right, report.Iterations, fmt.Sprintf("x is off by %.0e and its derivative by %.0e, with the warnings %05b and %05b, after %d iterations and %d Newton steps",
		off, slopeOff, report.Warnings, slopeWarnings, report.Iterations, report.NewtonSteps)}
	excused := roundings * q.DataPrecision
	switch {
	case report.Warnings != 0:
		out.outcome = rough
	case !(off <= pointError+excused):
		out.outcome = wrong
	case q.Kink && slopeWarnings&core.Kink != 0:
	case slopeWarnings != 0:
		out.outcome = rough
	case q.Kink || !(slopeOff <= derivativeError+excused):
		out.outcome = wrong
	}
	return out
}

func judgeError(q *Case, err error) result {
	var certificate *core.Certificate
	switch {
	case !errors.As(err, &certificate):
		return result{outcome: failed, detail: err.Error()}
	case errors.Is(err, q.NoSolution):
		return result{outcome: right, detail: err.Error()}
	}
	return result{outcome: wrong, detail: err.Error()}
}

// differentiate returns the larger error of a JVP and a VJP, and their warnings.
func differentiate(q *Case, r *core.Reduction, rng *rand.Rand) (float64, core.Warnings, error) {
	seed := normals(rng, len(q.C))
	for j, size := range q.Unit {
		if seed[j] /= size; size == 0 {
			seed[j] = 0
		}
	}
	direction := core.Direction{B: q.DB, C: q.DC}
	o := &core.Options{Scope: &core.Scope{Outputs: core.Point{X: seed}, Parameters: direction}}
	change, gradient := newPoint(q), core.Gradient{B: make([]float64, len(q.B)), C: make([]float64, len(q.C))}
	forward, err := r.JVP(core.Point{X: change.X}, direction, o)
	if err != nil {
		return 0, 0, err
	}
	backward, err := r.VJP(gradient, core.Point{X: seed}, o)
	if err != nil || q.DX == nil {
		return 0, forward.Warnings | backward.Warnings, err
	}
	slope := floats.Dot(gradient.B, q.DB) + floats.Dot(gradient.C, q.DC)
	off := math.Abs(slope-floats.Dot(seed, q.DX)) / float64(len(seed))
	return max(off, errorIn(q.Unit, change.X, q.DX)), forward.Warnings | backward.Warnings, nil
}
