package limit

import (
	"math"
	"slices"

	"dopt/internal/conic"
	"dopt/internal/derivative"
	"dopt/internal/engine"
	"dopt/internal/geometry"
	"dopt/internal/linalg/dense"
	"dopt/internal/linalg/matrix"
	"dopt/internal/linalg/simd"
	"dopt/internal/model"
	"dopt/internal/tolerance"
)

// penalised is the solution of one penalised problem.
type penalised struct {
	reduction *engine.Reduction
	epsilon   float64
	// X holds x and u.
	model.Point
	// scaledY is ε·y, which tends to the multipliers of the problem of the least shift.
	scaledY []float64
	// activity is that of the cones, if any of them is curved.
	activity []derivative.Activity
}

// solve returns the solution of one penalised problem. The last one, which may be nil, is its start.
func (e *Elastic) solve(values model.Values, epsilon float64, last *penalised, o *engine.Options) (*penalised, error) {
	var warm *engine.Reduction
	if last != nil {
		warm = last.reduction
	}
	r, err := e.family.SolveOne(values, warm, false, o)
	if err != nil {
		return nil, err
	}
	p := &penalised{reduction: r, epsilon: epsilon}
	p.Point = model.Point{X: e.padded(nil), Y: make([]float64, e.M), S: make([]float64, e.M)}
	if _, err = r.Solution(p.Point); err == nil && len(e.Groups) > 0 {
		var report engine.Report
		report, err = r.Report()
		p.activity = report.Cones
	}
	if err != nil {
		r.Close()
		return nil, err
	}
	p.scaledY = slices.Clone(p.Y)
	simd.Scale(p.scaledY, epsilon)
	simd.Scale(p.X[e.N:], math.Sqrt(epsilon))
	return p, nil
}

// sameFace reports whether the same constraints are active in two solutions.
func (e *Elastic) sameFace(p, q *penalised) bool {
	for i, isInequality := range e.Inequality {
		if isInequality && (p.Y[i] > 0) != (q.Y[i] > 0) {
			return false
		}
	}
	return slices.EqualFunc(p.activity, q.activity, func(a, b derivative.Activity) bool { return a.Pinned == b.Pinned && a.Free == b.Free })
}

// stretch is solutions on one face, for falling ε. Along it they are smooth in ε.
type stretch []*penalised

// weight returns that of solution k in the value at ε = 0 of the polynomial through them all.
func (s stretch) weight(k int) float64 {
	weight := 1.0
	for j, other := range s {
		if j != k {
			weight *= other.epsilon / (other.epsilon - s[k].epsilon)
		}
	}
	return weight
}

// limit extrapolates a part of the solutions. An entry that is the same in all, as at a bound, stays exactly that.
func (s stretch) limit(part func(*penalised) []float64) []float64 {
	last := part(s[len(s)-1])
	limit := slices.Clone(last)
	for k, p := range s[:len(s)-1] {
		weight := s.weight(k)
		for i, value := range part(p) {
			if value != last[i] {
				limit[i] += weight * (value - last[i])
			}
		}
	}
	return limit
}

func xOf(p *penalised) []float64 { return p.X }
func sOf(p *penalised) []float64 { return p.S }

// doubt returns how far a stretch's limit is from being trusted, in units of its tolerances.
// It must hardly change when the first solution is left out, and the face must last down to ε = 0.
func (e *Elastic) doubt(s stretch) float64 {
	if len(s) < 3 {
		return math.Inf(1)
	}
	last, x, without := s[len(s)-1], s.limit(xOf), s[1:].limit(xOf)
	shift := largest(x[e.N:])
	size := max(largest(x[:e.N]), largest(s[0].X[:e.N]), math.SmallestNonzeroFloat64)
	doubt := max(distance(x[:e.N], without[:e.N])/size, distance(x[e.N:], without[e.N:])/shift)

	// The limit's equations hold by linearity, so its shift is the least if s and ε·y stay complementary.
	v, scaledY := s.limit(sOf), s.limit(func(p *penalised) []float64 { return p.scaledY })
	for i := range v {
		v[i] = min(v[i], matrix.Largest) - scaledY[i]
	}
	_, projected := e.project(v)
	doubt = max(doubt, distance(projected, scaledY)/shift)

	// Where ε·y vanishes y itself has a limit, which must stay in the dual cone for x to be optimal.
	v = s.limit(func(p *penalised) []float64 { return p.Y })
	simd.Scale(v, -1)
	outside, _ := e.project(v)
	for k, cone := range e.Cones {
		lo, hi := e.Offsets[k], e.Offsets[k+1]
		_, isRowwise := cone.(conic.Rowwise)
		for i, size := lo, largest(last.Y[lo:hi]); i < hi; i++ {
			if isRowwise {
				size = math.Abs(last.Y[i])
			}
			if outside[i] != 0 {
				doubt = max(doubt, math.Abs(outside[i])/size)
			}
		}
	}
	if math.IsNaN(doubt) {
		return math.Inf(1)
	}
	return doubt / tolerance.LimitError
}

// project returns the s in K and the y in K* that are complementary, with s − y = v.
func (e *Elastic) project(v []float64) (s, y []float64) {
	s, y = make([]float64, e.M), make([]float64, e.M)
	split := geometry.NewSplit(dense.Current(), e.M)
	defer split.Release()
	for k, cone := range e.Cones {
		lo, hi := e.Offsets[k], e.Offsets[k+1]
		split.Offset = lo
		cone.Project(s[lo:hi], y[lo:hi], v[lo:hi], split)
	}
	return s, y
}

// largest returns the largest magnitude, leaving out infinite bounds.
func largest(values []float64) (most float64) {
	for _, value := range values {
		if size := math.Abs(value); size > most && size < matrix.Largest {
			most = size
		}
	}
	return most
}

func distance(u, v []float64) (most float64) {
	for i, value := range u {
		most = max(most, math.Abs(value-v[i]))
	}
	return most
}
