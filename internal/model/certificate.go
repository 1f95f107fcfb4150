package model

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"dopt/internal/conic"
	"dopt/internal/fault"
	"dopt/internal/host/memory"
	"dopt/internal/kkt"
	"dopt/internal/tolerance"
)

// Certificate is the error for a problem that is infeasible, if Y is set, or else unbounded.
type Certificate struct{ X, Y []float64 }

func (c *Certificate) Error() string {
	if c.Y != nil {
		return "the problem is infeasible: the certificate weighs constraints that contradict each other; check those"
	}
	return "the problem is unbounded: the certificate is a direction in which the objective falls for ever; check the objective and add bounds"
}

// Unwrap returns the kind of error.
func (c *Certificate) Unwrap() error {
	if c.Y != nil {
		return fault.ErrInfeasible
	}
	return fault.ErrUnbounded
}

// CheckRay returns a *Certificate if ray.Y, or else ray.X, proves that there is no solution.
func (p *Problem) CheckRay(ray Point, env kkt.Env) error {
	if err := fault.First(CheckOptional("y", ray.Y, p.M), CheckOptional("x", ray.X, p.N)); err != nil {
		return err
	}
	if c := p.Certify(ray, env); c != nil {
		return c
	}
	return fault.New(fault.ErrNotSolution, "the ray does not prove that the problem is infeasible or unbounded")
}

// CheckRunaway refuses a point whose x proves the problem unbounded. A solver
// can run so far along such a ray that c is lost in the rounding of Px, and no residual shows it.
func (s *Solution) CheckRunaway(env kkt.Env) error {
	if s.P == nil || s.Nonlinear() {
		return nil
	}
	for j, cost := range s.C {
		if math.Abs(cost)*s.ColUnit[j] > tolerance.Rough*s.Units.Dual {
			return nil
		}
	}
	if s.Certify(Point{X: s.Point.X}, env) != nil {
		return fault.New(fault.ErrNotSolution, "the point is not a solution: the problem is unbounded, and the objective falls for ever along %s; check the solver's status, and add bounds", s.Names.X)
	}
	return nil
}

// Certify is CheckRay for a ray of the right lengths. It returns nil if that proves nothing.
// A certificate is in the terms of the caller's problem.
func (p *Problem) Certify(ray Point, env kkt.Env) *Certificate {
	c := p.certify(ray, env)
	if c == nil {
		return nil
	}
	// A sum and a difference must each hold by itself.
	if r := p.Turning(); r != nil {
		turned, err := p.Restate(r, env)
		if err != nil {
			return nil
		}
		r.Enter(Point{X: c.X, Y: c.Y})
		return turned.Certify(Point{X: c.X, Y: c.Y}, env)
	}
	if p.Restated != nil {
		p.Restated.Leave(Point{X: c.X, Y: c.Y})
		floats.Scale(p.Restated.Cost, c.X)
		floats.Scale(p.Restated.Cost, c.Y)
	}
	return c
}

func (p *Problem) certify(ray Point, env kkt.Env) *Certificate {
	var arena memory.Arena
	defer arena.Release()
	if ray.Y != nil && slices.Contains(p.RowUnit, 0) {
		// Constant rows may contradict their cones by themselves, and all the rest is then noise.
		y := arena.Clone(ray.Y)
		dropNoise(y, p.RowUnit, math.MaxFloat64)
		if p.provesInfeasible(y, &arena, env) {
			return &Certificate{Y: slices.Clone(y)}
		}
	}
	for noise := tolerance.LeastRayNoise; noise < 2*tolerance.MostRayNoise; noise *= tolerance.RayNoiseStep {
		if ray.Y != nil {
			y := arena.Clone(ray.Y)
			dropNoise(y, p.RowUnit, noise)
			if p.provesInfeasible(y, &arena, env) {
				return &Certificate{Y: slices.Clone(y)}
			}
		}
		if ray.X != nil {
			x := arena.Clone(ray.X)
			dropNoise(x, p.ColUnit, noise)
			if p.provesUnbounded(x, &arena, env) {
				return &Certificate{X: slices.Clone(x)}
			}
		}
	}
	return nil
}

// dropNoise clears the entries that are below a part of the largest, in these units.
func dropNoise(values, units []float64, part float64) {
	most := 0.0
	for i, unit := range units {
		if unit > 0 {
			most = max(most, math.Abs(values[i])/unit)
		}
	}
	for i, unit := range units {
		if math.Abs(values[i]) < part*(most*unit) {
			values[i] = 0
		}
	}
}

// provesInfeasible moves y into K*, checks Aᵀy = 0 and bᵀy < 0, and makes bᵀy = −1.
func (p *Problem) provesInfeasible(y []float64, arena *memory.Arena, env kkt.Env) bool {
	floats.Scale(-1, y)
	p.splitRay(y, env)
	gain, gross := -floats.Dot(p.B, y), magnitudeDot(p.B, y)
	if !(gain > 0) {
		return false
	}
	residual, terms := arena.Get(p.N), arena.Zeros(p.N)
	p.A.Products(nil, residual, nil, y, p.A.All, env.Workers)
	p.A.AddMagnitudes(nil, terms, nil, magnitudes(arena.Get(p.M), y))
	floats.Scale(1/gain, y)
	return convinces(worstRatio(residual, terms), gain/gross, p.Precision.Constraints())
}

// provesUnbounded checks Px = 0, −Ax ∈ K and cᵀx < 0, and makes cᵀx = −1.
func (p *Problem) provesUnbounded(x []float64, arena *memory.Arena, env kkt.Env) bool {
	gain, gross := -floats.Dot(p.C, x), magnitudeDot(p.C, x)
	if !(gain > 0) {
		return false
	}
	outside, terms, sizes := arena.Get(p.M), arena.Zeros(p.M), magnitudes(arena.Get(p.N), x)
	p.SlackChange(outside, x, nil, env)
	p.splitRay(outside, env)
	p.A.AddMagnitudes(terms, nil, sizes, nil)
	worst := worstRatio(outside, terms)
	if p.P != nil {
		curvature, terms := arena.Zeros(p.N), arena.Zeros(p.N)
		p.P.AddProduct(curvature, x, env.Workers)
		p.P.AddMagnitudes(terms, sizes)
		worst = max(worst, worstRatio(curvature, terms))
	}
	floats.Scale(1/gain, x)
	return convinces(worst, gain/gross, p.Precision.Coarsest())
}

func convinces(residual, gain, precision float64) bool {
	return residual <= tolerance.RayResidual && gain > tolerance.RayMargin*max(residual, precision, tolerance.Exact)
}

// splitRay writes v as s − y with s in K and y in K*, and replaces v by y.
func (p *Problem) splitRay(v []float64, env kkt.Env) {
	ones := memory.Get(p.M)
	defer memory.Put(ones)
	for i := range ones {
		ones[i] = 1
	}
	it := Frame{Problem: p, Scale: kkt.Scale{Row: ones, Cost: 1}}.Project(nil, v, 0, env)
	defer it.Release()
	for k, cone := range p.Cones {
		if block, ok := cone.(conic.Packed); ok {
			lo, hi := p.Offsets[k], p.Offsets[k+1]
			keepZeroRows(block, it.Y[lo:hi], v[lo:hi])
		}
	}
	copy(v, it.Y)
}

// keepZeroRows clears the rounding that projecting leaves in the rows where a matrix was zero.
func keepZeroRows(block conic.Packed, projected, v []float64) {
	order, row := block.Packing()
	for i := range order {
		zero := true
		for j := 0; zero && j < order; j++ {
			zero = v[row(i, j)] == 0
		}
		for j := 0; zero && j < order; j++ {
			projected[row(i, j)] = 0
		}
	}
}

func magnitudes(dst, v []float64) []float64 {
	for i, value := range v {
		dst[i] = math.Abs(value)
	}
	return dst
}

func magnitudeDot(a, b []float64) (sum float64) {
	for i, value := range a {
		sum += math.Abs(value * b[i])
	}
	return sum
}

// worstRatio returns the largest residual relative to its own terms.
func worstRatio(residual, terms []float64) (worst float64) {
	for i, value := range residual {
		if value != 0 {
			worst = max(worst, math.Abs(value)/terms[i])
		}
	}
	return worst
}
