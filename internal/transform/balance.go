package transform

import (
	"cmp"
	"math"
	"slices"

	"dopt/internal/conic"
	"dopt/internal/host/memory"
	"dopt/internal/kkt"
	"dopt/internal/linalg/scaling"
	"dopt/internal/model"
	"dopt/internal/tolerance"
)

// Balanced returns p with its cones rotated and its data as near to 1 as they can come, whatever their
// units were. It returns nil if they are near 1 already.
func Balanced(p *model.Problem, env kkt.Env) (_ *model.Problem, err error) {
	if rotation := NewRotation(p); rotation != nil {
		if p, err = rotation.Apply(p, env); err != nil {
			return nil, err
		}
	}
	entries := p.Stored() - p.APattern.Len + p.N + p.A.SampleSize(p.A.All)
	if err := memory.Check("balancing the problem", scaling.BytesPerEntry*float64(entries), env.MemoryLimit); err != nil {
		return nil, err
	}
	// The nodes are the variables, the rows, and the constant that b and c multiply.
	n, one := p.N, p.N+p.M
	g := scaling.NewGraph(one + 1)
	for i, b := range p.B {
		p.A.Sample(i, len(p.A.All.Dense), func(j int, value float64) { g.Add(n+i, j, value) })
		g.Add(n+i, one, b)
	}
	for j, c := range p.C {
		g.Add(j, one, c)
	}
	if p.P != nil {
		p.P.Sample(g.Add)
	}
	if g.Spread() <= tolerance.OrdinaryEntry {
		return nil, nil
	}
	g.Ties = tiesOf(p.Cones, p.Offsets, n)
	logs := g.Fit()
	factors := func(logs []float64, shift float64) []float64 {
		values := make([]float64, len(logs))
		for i, log := range logs {
			values[i] = scaling.Factor(log + shift)
		}
		return values
	}
	return NewScaling(p, factors(logs[:n], -logs[one]), factors(logs[n:one], logs[one]), scaling.Factor(2*logs[one])).Apply(p, env)
}

// ByEqualities returns p in the units that its equalities suggest: each variable is as large as the least of the
// b that it has a part in. A marginal of 1e-20 then leaves as much room as one of 1. It returns nil if those
// entries of b are all of a size.
func ByEqualities(p *model.Problem, env kkt.Env) (*model.Problem, error) {
	col, row, least, most := slices.Repeat([]float64{math.Inf(1)}, p.N), make([]float64, p.M), math.Inf(1), 0.0
	for i, b := range p.B {
		if size := math.Abs(b) * p.RowUnit[i]; p.Equality[i] && size > 0 {
			least, most = min(least, size), max(most, size)
			p.A.Each(i, func(j int, value float64) { col[j] = min(col[j], math.Abs(b/value)) })
		}
	}
	if !(most > tolerance.Misfit*least) {
		return nil, nil
	}
	for j := range col {
		col[j] = min(col[j], most*p.ColUnit[j])
	}
	p.A.AddMagnitudes(row, nil, col, nil)
	for i, terms := range row {
		row[i] = 1 / cmp.Or(terms, math.Abs(p.B[i]), 1)
	}
	return NewScaling(p, col, row, 1).Apply(p, env)
}

// Export is a balanced problem's units, for another solver. They leave every cone of its kind.
type Export struct {
	Col  []float64
	Cost float64
	// Rows are those of W.
	Rows []conic.Combination
}

// ExportOf returns that of a problem from Balanced. Its rotated cones are rotated back.
func ExportOf(balanced *model.Problem) Export {
	t, origin := balanced.Via.(*Scaling), balanced.Origin
	rows := t.rows()
	rotation, ok := origin.Via.(*Rotation)
	if !ok {
		return Export{t.Col, t.Cost, rows}
	}
	mixed := rotation.pairs.combinations(origin.M)
	for _, k := range rotation.rotated {
		lo := origin.Offsets[k]
		for i := lo; i < origin.Offsets[k+1]; i++ {
			rows[i] = conic.Combination{Rows: mixed[i].Rows, Weights: [2]float64{t.Row[i] * mixed[i].Weights[0], t.Row[i] * mixed[i].Weights[1]}}
		}
		sum, difference := rows[lo], rows[lo+1]
		for side := range sum.Weights {
			rows[lo].Weights[side] = (sum.Weights[side] + difference.Weights[side]) / math.Sqrt2
			rows[lo+1].Weights[side] = (sum.Weights[side] - difference.Weights[side]) / math.Sqrt2
		}
	}
	return Export{t.Col, t.Cost, rows}
}

// Repeat restates p, which is as the caller stated it, as another problem with the same kinds of cone
// was restated. It returns nil if that took a transform which depends on the data.
func Repeat(p, like *model.Problem, env kkt.Env) (*model.Problem, error) {
	if like.Origin == nil {
		return p, nil
	}
	p, err := Repeat(p, like.Origin, env)
	if p == nil {
		return nil, err
	}
	switch t := like.Via.(type) {
	case *Rotation:
		return t.Apply(p, env)
	case *Scaling:
		// The ties follow p's own exponents.
		return NewScaling(p, slices.Clone(t.Col), slices.Clone(t.Row), t.Cost).Apply(p, env)
	}
	return nil, nil
}
