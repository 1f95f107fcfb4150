package verdict

import (
	"math"

	"gonum.org/v1/gonum/floats"

	"dopt/internal/conic"
	"dopt/internal/geometry"
	"dopt/internal/host/memory"
	"dopt/internal/kkt"
	"dopt/internal/linalg/matrix"
	"dopt/internal/model"
	"dopt/internal/tolerance"
)

// A solver leaves a ray right to its tolerance, and noise where it is zero. The least change that makes
// its equations hold mends both, if each entry changes in proportion to its size. The correction then
// cancels an entry that is noise.

// ray is a candidate for a certificate while it is corrected.
type ray struct {
	*model.Problem
	env   kkt.Env
	arena memory.Arena
	// level is the relative residual that rounding explains.
	level float64
}

func newRay(p *model.Problem, env kkt.Env) *ray {
	env.Method = kkt.Auto
	r := &ray{Problem: p, env: env, level: tolerance.Exact}
	if len(p.Groups) > 0 {
		r.level = tolerance.NullEigenvalue
	}
	return r
}

// split writes v as s − y with s in K and y in K*. The caller releases the result.
func (r *ray) split(v []float64) *model.Iterate {
	ones := r.arena.Get(r.M)
	for i := range ones {
		ones[i] = 1
	}
	it := model.Frame{Problem: r.Problem, Scale: kkt.Scale{Row: ones, Cost: 1}}.Project(nil, v, 0, r.env)
	for k, cone := range r.Cones {
		if block, ok := cone.(conic.Packed); ok {
			lo, hi := r.Offsets[k], r.Offsets[k+1]
			keepZeroRows(block, it.Y[lo:hi], v[lo:hi])
		}
	}
	return it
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

// addCorrection adds it to values, and clears the entries that it all but cancels.
func addCorrection(values, correction []float64) {
	for i, value := range values {
		values[i] += correction[i]
		if math.Abs(values[i]) < tolerance.Suspect*math.Abs(value) {
			values[i] = 0
		}
	}
}

// reciprocals replaces each size by its reciprocal, and a zero by 1.
func reciprocals(sizes []float64) []float64 {
	for i, size := range sizes {
		sizes[i] = 1
		if size > 0 {
			sizes[i] = 1 / size
		}
	}
	return sizes
}

// solve sets dx and dy from a reduced system with a diagonal or absent P, and reports whether it could.
func (r *ray) solve(m kkt.Model, dx, dy, r1, r2 []float64) bool {
	m.A, m.Rigid, m.Cost = r.A, r.Rigid, 1
	system, err := model.Factor(m, r.env)
	if err != nil {
		return false
	}
	defer system.Release()
	_, err = system.Solve(dx, dy, r1, r2, r.env)
	return err == nil && model.Largest(dx)+model.Largest(dy) < math.Inf(1)
}

// provesInfeasible corrects y, and reports whether it then lies in K* with Aᵀy = 0 and bᵀy < 0.
func provesInfeasible(p *model.Problem, y []float64, env kkt.Env) bool {
	r := newRay(p, env)
	defer r.arena.Release()
	floats.Scale(1/model.Largest(y), y)
	for step := 0; model.Largest(y) < math.Inf(1); step++ {
		floats.Scale(-1, y)
		inside := r.split(y)
		copy(y, inside.Y)
		inside.Release()
		if !Contradicts(p, y) {
			return false
		}
		force := matrix.NewSums(p.N, nil, &r.arena)
		p.A.SubtractProducts(nil, &force, nil, y, env.Workers)
		force.Round()
		if ratio(force.High, force.Terms) <= r.level {
			return true
		}
		if step == tolerance.Corrections || !r.correctMultipliers(y, force.High, force.Terms) {
			return false
		}
	}
	return false
}

// correctMultipliers takes the least step that cancels −Aᵀy, whose terms are given.
func (r *ray) correctMultipliers(y, force, terms []float64) bool {
	split, size := geometry.NewSplit(r.env.Backend, r.M), model.Magnitudes(r.arena.Get(r.M), y)
	defer split.Release()
	for i, value := range y {
		size[i] = 1
		if value != 0 {
			size[i] = math.Abs(value)
			split.Curved(1, i)
		}
	}
	dy := r.arena.Get(r.M)
	if !r.solve(kkt.Model{Split: split, Scale: kkt.Scale{Col: reciprocals(terms), Row: size}}, r.arena.Get(r.N), dy, force, nil) {
		return false
	}
	addCorrection(y, dy)
	return true
}

// provesUnbounded corrects x, and reports whether it then has Px = 0, −Ax in K and cᵀx < 0.
func provesUnbounded(p *model.Problem, x []float64, env kkt.Env) bool {
	if p.P != nil {
		// These directions have Px = 0 among their constraints.
		directions, err := p.Recession(env)
		if err != nil {
			return false
		}
		defer directions.Release()
		directions.Precision = model.Precision{A: p.Precision.A, C: p.Precision.Objective()}
		p = directions
	}
	r := newRay(p, env)
	defer r.arena.Release()
	floats.Scale(1/model.Largest(x), x)
	held := r.arena.Flags(p.M)
	for step := 0; model.Largest(x) < math.Inf(1) && falls(p, x); step++ {
		slack := matrix.NewSums(p.M, nil, &r.arena)
		p.A.SubtractProducts(&slack, nil, x, nil, env.Workers)
		slack.Round()
		outside := r.split(slack.High)
		done := ratio(outside.Y, slack.Terms) <= r.level
		failed := !done && (step == tolerance.Corrections || !r.correctDirection(x, outside.Y, slack.Terms, held))
		outside.Release()
		if done || failed {
			return done
		}
	}
	return false
}

// correctDirection takes the least step that brings −Ax back from outside the cones. A row that has
// been outside is held on the boundary from then on.
func (r *ray) correctDirection(x, outside, terms []float64, held []bool) bool {
	split := geometry.NewSplit(r.env.Backend, r.M)
	defer split.Release()
	for i, miss := range outside {
		held[i] = held[i] || miss != 0 || r.Equality[i]
		if held[i] {
			split.Axis(geometry.Pinned, i)
		}
	}
	col, metric := model.Magnitudes(r.arena.Get(r.N), x), r.arena.Get(r.N)
	for j, size := range col {
		col[j] = max(size, 1/tolerance.SafeToSquare)
		metric[j] = 1 / (col[j] * col[j])
	}
	dx, miss := r.arena.Get(r.N), floats.ScaleTo(r.arena.Get(r.M), -1, outside)
	m := kkt.Model{P: &matrix.Symmetric{Diagonal: metric}, Split: split, Scale: kkt.Scale{Col: col, Row: reciprocals(terms)}}
	if !r.solve(m, dx, r.arena.Get(r.M), r.arena.Zeros(r.N), miss) {
		return false
	}
	for j, value := range x {
		if value == 0 {
			dx[j] = 0
		}
	}
	addCorrection(x, dx)
	return true
}
