package model

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"dopt/cones"
	"dopt/internal/conic"
	"dopt/internal/fault"
	"dopt/internal/host/memory"
	"dopt/internal/kkt"
	"dopt/internal/linalg/matrix"
)

// Stated returns the problem as the caller stated it.
func (p *Problem) Stated() *Problem {
	if p.Restated != nil {
		return p.original
	}
	return p
}

// Restate returns the problem that a restatement of p gives. It reads the caller's problem
// anew, so rounding does not pile up. The collector frees it. Data that would leave the
// range of float64 give ErrNotConverged.
func (p *Problem) Restate(r *Restatement, env kkt.Env) (*Problem, error) {
	if p.Restated != nil {
		r = p.Restated.then(r, p.Offsets)
	}
	from := p.Stated()
	if err := memory.Check("balancing the problem", bytesToRestate*float64(from.M+from.N+from.APattern.Len+from.storedInP()), env.MemoryLimit); err != nil {
		return nil, err
	}
	next := &Problem{Structure: from.withCones(r.cones), Restated: r, original: from, Unbounded: from.Unbounded, Rigid: from.Rigid, Precision: from.Precision}
	next.Smoothing, next.Tight = r.Cost*from.Smoothing, from.Tight
	next.B, next.C = slices.Clone(from.B), slices.Clone(from.C)
	r.Primal(next.B)
	r.Force(next.C)
	var err error
	next.A, err = next.restateConstraints(from.A, env)
	if err == nil && from.P != nil {
		var rows *matrix.Rows
		rows, err = next.store(r.objective(from.P.M), env)
		if err == nil {
			next.P = matrix.NewSymmetric(rows, from.Triangular(), &next.Arena)
		}
	}
	if err != nil || !(max(Largest(next.B), Largest(next.C)) <= matrix.Largest) {
		return nil, fault.ErrNotConverged
	}
	next.equilibrate(env)
	return next, nil
}

// bytesToRestate is what a restated problem takes for each row, variable and entry.
const bytesToRestate = 40

func (p *Problem) storedInP() int {
	if p.HasP {
		return p.PPattern.Len
	}
	return 0
}

func (p *Problem) store(in matrix.Input, env kkt.Env) (*matrix.Rows, error) {
	pattern, err := in.Pattern(&p.Arena, env.Workers)
	if err != nil {
		return nil, err
	}
	return pattern.Read(in.Name, in.Values, 1, true, &p.Arena, env.Workers)
}

// restateConstraints returns p's A from the caller's. A mere rescaling keeps the pattern, which
// then need not be analysed again.
func (p *Problem) restateConstraints(a *matrix.Rows, env kkt.Env) (*matrix.Rows, error) {
	r := p.Restated
	if len(r.turns)+len(r.shears) > 0 {
		return p.store(r.constraints(a), env)
	}
	rows := make([]matrix.Pair, a.M)
	for i, factor := range r.Row {
		rows[i] = matrix.Pair(conic.Single(i, factor))
	}
	scaled := a.Combine(rows, r.Col, &p.Arena)
	if !(floats.Sum(scaled.Squares) <= matrix.Largest*matrix.Largest) {
		return nil, fault.ErrNotConverged
	}
	return scaled, nil
}

// constraints returns W·A·Col.
func (r *Restatement) constraints(a *matrix.Rows) matrix.Input {
	// Each row of W has at most two entries. They are summed before the row's factor
	// applies, so that what cancels does so exactly.
	rows := r.combinations()
	sum, listed, columns := make([]float64, a.N), make([]bool, a.N), []int(nil)
	return matrix.Collect(a.M, a.N, func(i int, visit func(j int, value float64)) {
		for k, weight := range rows[i].Weights {
			if weight == 0 {
				continue
			}
			a.Each(rows[i].Rows[k], func(j int, value float64) {
				if !listed[j] {
					listed[j], columns = true, append(columns, j)
				}
				sum[j] += weight * value
			})
		}
		for _, j := range columns {
			visit(j, r.Row[i]*sum[j]*r.Col[j])
			sum[j], listed[j] = 0, false
		}
		columns = columns[:0]
	})
}

// combinations returns the rows of W before their factors. No row meets more than one
// pair that mixes.
func (r *Restatement) combinations() []conic.Combination {
	rows := make([]conic.Combination, len(r.Row))
	for i := range rows {
		rows[i] = conic.Single(i, 1)
	}
	for _, p := range slices.Concat(r.turns, r.shears) {
		first, second := rows[p.i].Rows[0], rows[p.j].Rows[0]
		for row, weights := range map[int][2]float64{p.i: {p.a, p.b}, p.j: {p.c, p.d}} {
			rows[row] = conic.Combination{Rows: [2]int{first, second}, Weights: weights}
			if weights[0] == 0 {
				rows[row] = conic.Single(second, weights[1])
			}
		}
	}
	return rows
}

// objective returns Cost·Col·M·Col.
func (r *Restatement) objective(m *matrix.Rows) matrix.Input {
	return matrix.Collect(m.M, m.N, func(i int, visit func(j int, value float64)) {
		m.Each(i, func(j int, value float64) { visit(j, r.Cost*r.Col[i]*value*r.Col[j]) })
	})
}

// RestateLike restates p, which is as the caller stated it, as another problem with the
// same kinds of cone was restated.
func (p *Problem) RestateLike(other *Problem, env kkt.Env) (*Problem, error) {
	like := other.Restated
	r := &Restatement{Col: like.Col, Row: slices.Clone(like.Row), Cost: like.Cost, turns: like.turns, cones: slices.Clone(p.Cones)}
	for k, cone := range p.Cones {
		if _, ok := cone.(conic.Lorentz); ok {
			r.cones[k] = like.cones[k]
		}
	}
	r.tie(p.Offsets)
	return p.Restate(r, env)
}

// Export is a restatement for another solver: one that leaves every cone of its kind.
type Export struct {
	Col  []float64
	Cost float64
	// Rows are those of W.
	Rows []conic.Combination
}

// Export returns p's restatement, with the rotated cones turned back. p must be restated.
func (p *Problem) Export() Export {
	r := p.Restated
	rows := r.combinations()
	for i := range rows {
		rows[i].Weights[0] *= r.Row[i]
		rows[i].Weights[1] *= r.Row[i]
	}
	for k, cone := range r.cones {
		if lo := p.Offsets[k]; cone != p.original.Cones[k] && cone == cones.RotatedSecondOrder(cone.Dim()) {
			sum, difference := rows[lo], rows[lo+1]
			for side := range sum.Weights {
				rows[lo].Weights[side] = (sum.Weights[side] + difference.Weights[side]) / math.Sqrt2
				rows[lo+1].Weights[side] = (sum.Weights[side] - difference.Weights[side]) / math.Sqrt2
			}
		}
	}
	return Export{r.Col, r.Cost, rows}
}
