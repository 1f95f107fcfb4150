package limit

import (
	"errors"
	"math"
	"slices"

	"dopt/internal/derivative"
	"dopt/internal/diagnose"
	"dopt/internal/engine"
	"dopt/internal/fault"
	"dopt/internal/linalg/simd"
	"dopt/internal/model"
	"dopt/internal/tolerance"
)

// Shifted is the solution of an infeasible problem whose rows have been shifted by the least
// Euclidean amount that makes it feasible.
//
// That problem has no interior, and on a curved cone no multipliers, so it is not solved as it stands.
// Its solution is the limit of the penalised problems' as ε falls to 0. Those are regular, and smooth
// in ε once their active set is constant. So the limit and its derivatives are extrapolated from a few.
type Shifted struct {
	*Elastic
	// Point has no Y, since the multipliers are not determined.
	Point            model.Point
	Value, Violation float64
	Warnings         diagnose.Warnings

	path stretch
	// error estimates that of the extrapolation.
	error float64
	shift []float64
	slope []float64 // the objective's gradient
}

// Close frees the solution, which may be nil.
func (s *Shifted) Close() {
	if s != nil {
		for _, p := range s.path {
			p.reduction.Close()
		}
	}
}

// Reduction returns that of the last penalised problem, for its report.
func (s *Shifted) Reduction() *engine.Reduction { return s.path[len(s.path)-1].reduction }

// Solve lowers ε until the limit can be trusted. If that does not happen, the best one comes with
// a warning. It is never smoothed.
func (e *Elastic) Solve(d Data, o engine.Options) (*Shifted, error) {
	o.Smoothing, o.Polish = 0, true
	values := model.Values{B: d.B, C: e.padded(d.C), P: e.p.with(d.P, 1).Values}
	s, best := &Shifted{Elastic: e}, math.Inf(1)
	var solved stretch
	var last *penalised
	defer func() {
		for _, p := range solved {
			if !slices.Contains(s.path, p) {
				p.reduction.Close()
			}
		}
	}()
	for first, epsilon := 0, firstEpsilon(d.Values); best > 1 && len(solved) < tolerance.PenaltySteps; epsilon /= tolerance.PenaltyRatio {
		values.A = e.a.with(d.A, -math.Sqrt(epsilon)).Values
		next, err := e.solve(values, epsilon, last, &o)
		if err != nil && (last == nil || errors.Is(err, fault.ErrCancelled)) {
			s.path = nil
			return nil, err
		} else if err != nil {
			break
		}
		if last != nil && !e.sameFace(last, next) {
			first = len(solved)
		}
		solved, last = append(solved, next), next
		path := solved[max(first, len(solved)-tolerance.LimitPoints):]
		if doubt := e.doubt(path); doubt <= best {
			s.path, best = path, doubt
		}
	}
	for _, p := range s.path {
		s.Warnings |= p.reduction.Warnings()
	}
	if best > 1 {
		s.Warnings |= diagnose.Rough
	}
	x := s.path.limit(xOf)
	s.Point, s.shift, s.error = model.Point{X: x[:e.N], S: s.path.limit(sOf)}, x[e.N:], min(1, best*tolerance.LimitError)
	s.Violation = max(math.Sqrt(simd.Dot(s.shift, s.shift)), math.SmallestNonzeroFloat64)
	s.evaluate(d)
	return s, nil
}

// firstEpsilon returns a small part of a slack per multiplier, each estimated from the largest data.
func firstEpsilon(d model.Values) float64 {
	a, b := largest(d.A), largest(d.B)
	epsilon := a * b / (largest(d.C) + largest(d.P)*b/a)
	if !(epsilon > 0) || isInfinite(epsilon) {
		return 1
	}
	return tolerance.FirstPenalty * epsilon
}

// evaluate sets the objective's value and gradient.
func (s *Shifted) evaluate(d Data) {
	_, quadratic := s.entries()
	x := s.Point.X
	s.slope, s.Value = copyOf(&s.slope, d.C, s.N), d.Offset+simd.Dot(d.C, x)
	for k, value := range d.P {
		i, j := quadratic.rows[k], quadratic.cols[k]
		factor := s.weight(i, j) * value
		s.Value += factor * x[i] * x[j]
		s.slope[i] += factor * x[j]
		s.slope[j] += factor * x[i]
	}
}

// each calls a derivative of each penalised problem, with its weight in the limit and its √ε.
func (s *Shifted) each(derive func(r *engine.Reduction, weight, root float64) (derivative.Info, error)) (derivative.Info, error) {
	all := derivative.Info{Error: s.error}
	for k, p := range s.path {
		weight := s.path.weight(k)
		info, err := derive(p.reduction, weight, math.Sqrt(p.epsilon))
		if err != nil {
			return info, err
		}
		all.Warnings, all.Error = all.Warnings|info.Warnings, all.Error+math.Abs(weight)*info.Error
		all.Residual, all.Inconsistent = max(all.Residual, info.Residual), max(all.Inconsistent, info.Inconsistent)
	}
	return all, nil
}

// Change is that of a shifted solution, or a seed for one. The parts of its point may be nil.
type Change struct {
	model.Point
	Value, Violation float64
}

// JVP sets dst to the change along a direction.
func (s *Shifted) JVP(dst *Change, d Data, scope *derivative.Scope, c engine.Call) (derivative.Info, error) {
	direction, wide := s.direction(d.Values), s.scope(scope)
	one, dx := model.Point{X: s.padded(nil), S: make([]float64, s.M)}, s.padded(nil)
	clear(dst.Y)
	clear(dst.S)
	info, err := s.each(func(r *engine.Reduction, weight, root float64) (derivative.Info, error) {
		info, err := r.JVP(one, direction, wide, c)
		simd.Scale(one.X[s.N:], root)
		simd.AddScaled(dx, weight, one.X)
		simd.AddScaled(dst.S, weight, one.S[:len(dst.S)])
		return info, err
	})
	copy(dst.X, dx)
	_, quadratic := s.entries()
	x := s.Point.X
	dst.Violation, dst.Value = simd.Dot(s.shift, dx[s.N:])/s.Violation, d.Offset+simd.Dot(s.slope, dx[:s.N])+simd.Dot(d.C, x[:len(d.C)])
	for k, change := range d.P {
		i, j := quadratic.rows[k], quadratic.cols[k]
		dst.Value += s.weight(i, j) * change * x[i] * x[j]
	}
	return info, err
}

// VJP sets the parts of dst that are not nil to the gradient.
func (s *Shifted) VJP(dst model.Values, seed Change, scope *derivative.Scope, c engine.Call) (derivative.Info, error) {
	x, wide := s.Point.X, s.scope(scope)
	one := derivative.Gradient{B: make([]float64, s.M), C: s.padded(nil)}
	if len(dst.A) > 0 {
		one.A = s.a.with(nil, 0).Values
	}
	if len(dst.P) > 0 {
		one.P = s.p.with(nil, 0).Values
	}
	clear(dst.A)
	clear(dst.B)
	for j := range dst.C {
		dst.C[j] = seed.Value * x[j]
	}
	_, quadratic := s.entries()
	for k := range dst.P {
		i, j := quadratic.rows[k], quadratic.cols[k]
		dst.P[k] = seed.Value * s.weight(i, j) * x[i] * x[j]
	}
	onX := s.padded(seed.X)
	simd.AddScaled(onX[:s.N], seed.Value, s.slope)
	return s.each(func(r *engine.Reduction, weight, root float64) (derivative.Info, error) {
		for k, shift := range s.shift {
			onX[s.N+k] = seed.Violation * root * (shift / s.Violation)
		}
		info, err := r.VJP(one, model.Point{X: onX, S: seed.S}, wide, c)
		for k := range dst.A {
			dst.A[k] += weight * one.A[s.a.places[k]]
		}
		for k := range dst.P {
			dst.P[k] += weight * one.P[s.p.places[k]]
		}
		simd.AddScaled(dst.B, weight, one.B[:len(dst.B)])
		simd.AddScaled(dst.C, weight, one.C[:len(dst.C)])
		return info, err
	})
}
