package model

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"dopt/cones"
	"dopt/internal/conic"
	"dopt/internal/linalg/scaling"
)

// Restatement is a change of variables that keeps the problem the same: x = Col∘x′,
// s′ = W·s, and the objective times Cost, so that y = Wᵀy′/Cost. W maps each cone onto
// itself, or a second-order cone onto its rotated form. It is never changed.
type Restatement struct {
	Col, Row []float64
	Cost     float64
	// W applies the turns, then the shears, and then multiplies by Row.
	turns, shears []pair
	// cones are those of the restated problem.
	cones []cones.Cone
}

// pair replaces rows i and j by (a·i + b·j, c·i + d·j).
type pair struct {
	i, j       int
	a, b, c, d float64
}

func (p pair) apply(v []float64) {
	v[p.i], v[p.j] = p.a*v[p.i]+p.b*v[p.j], p.c*v[p.i]+p.d*v[p.j]
}

func (p pair) transposed() pair { return pair{p.i, p.j, p.a, p.c, p.b, p.d} }

func (p pair) inverse() pair {
	det := p.a*p.d - p.b*p.c
	return pair{p.i, p.j, p.d / det, -p.b / det, -p.c / det, p.a / det}
}

// Primal replaces s, or anything in its space, by W·s.
func (r *Restatement) Primal(s []float64) {
	r.forwards(s, func(p pair) pair { return p })
	floats.Mul(s, r.Row)
}

// PrimalBack undoes Primal.
func (r *Restatement) PrimalBack(s []float64) {
	floats.Div(s, r.Row)
	r.backwards(s, pair.inverse)
}

// Dual replaces y by y′.
func (r *Restatement) Dual(y []float64) {
	r.forwards(y, func(p pair) pair { return p.inverse().transposed() })
	floats.Scale(r.Cost, floats.DivTo(y, y, r.Row))
}

// DualBack undoes Dual.
func (r *Restatement) DualBack(y []float64) {
	floats.Scale(1/r.Cost, floats.MulTo(y, y, r.Row))
	r.backwards(y, pair.transposed)
}

// Force replaces c, or anything in its space, by c′.
func (r *Restatement) Force(c []float64) { floats.Scale(r.Cost, floats.MulTo(c, c, r.Col)) }

func (r *Restatement) forwards(v []float64, form func(pair) pair) {
	for _, list := range [2][]pair{r.turns, r.shears} {
		for _, p := range list {
			form(p).apply(v)
		}
	}
}

func (r *Restatement) backwards(v []float64, form func(pair) pair) {
	for _, list := range [2][]pair{r.shears, r.turns} {
		for _, p := range slices.Backward(list) {
			form(p).apply(v)
		}
	}
}

// Enter restates a point in place. Its parts may be nil.
func (r *Restatement) Enter(at Point) {
	if at.X != nil {
		floats.Div(at.X, r.Col)
	}
	if at.Y != nil {
		r.Dual(at.Y)
	}
	if at.S != nil {
		r.Primal(at.S)
	}
}

// Leave undoes Enter.
func (r *Restatement) Leave(at Point) {
	if at.X != nil {
		floats.Mul(at.X, r.Col)
	}
	if at.Y != nil {
		r.DualBack(at.Y)
	}
	if at.S != nil {
		r.PrimalBack(at.S)
	}
}

// Rescaling returns the restatement of p by the factors of x, of the rows and of the
// objective. It keeps the slices, and overwrites the factors of rows that are tied.
func (p *Problem) Rescaling(col, row []float64, cost float64) *Restatement {
	r := &Restatement{Col: col, Row: row, Cost: cost, cones: p.Cones}
	r.tie(p.Offsets)
	return r
}

// tie makes W an automorphism, keeping the factors of the heads.
func (r *Restatement) tie(offsets []int) {
	ties := tiesOf(r.cones, offsets, 0)
	for _, t := range ties {
		r.Row[t.Node] = 1
	}
	for _, t := range ties {
		r.Row[t.Node] *= math.Pow(r.Row[t.To], t.Power)
	}
	for k, cone := range r.cones {
		if sheared, ok := cone.(conic.Sheared); ok {
			row, from, over := sheared.Shear()
			lo := offsets[k]
			r.shears = append(r.shears, pair{lo + row, lo + from, 1, math.Log(r.Row[lo+over] / r.Row[lo+from]), 0, 1})
		}
	}
}

// tiesOf lists the ties of all the cones, with the rows numbered from first.
func tiesOf(list []cones.Cone, offsets []int, first int) (ties []scaling.Tie) {
	for k, cone := range list {
		add := func(row, to int, power float64) {
			ties = append(ties, scaling.Tie{Node: int32(first + offsets[k] + row), To: int32(first + offsets[k] + to), Power: power})
		}
		switch cone := cone.(type) {
		case conic.Tied:
			cone.Ties(add)
		case conic.Rowwise:
		default:
			for row := 1; row < offsets[k+1]-offsets[k]; row++ {
				add(row, 0, 1)
			}
		}
	}
	return ties
}

// then returns r followed by a rescaling of the problem that r gives.
func (r *Restatement) then(next *Restatement, offsets []int) *Restatement {
	both := &Restatement{
		Col: floats.MulTo(make([]float64, len(r.Col)), r.Col, next.Col), Row: floats.MulTo(make([]float64, len(r.Row)), r.Row, next.Row),
		Cost: r.Cost * next.Cost, turns: r.turns, cones: r.cones,
	}
	both.tie(offsets)
	return both
}

// Turning returns the restatement that puts second-order cones in their rotated form
// wherever the data are a sum and a difference in disguise, as in (t + 1, t − 1, 2x) for
// x² ≤ t. It returns nil if there is no such cone, or if p is restated already.
func (p *Problem) Turning() *Restatement {
	if p.Restated != nil {
		return nil
	}
	r := &Restatement{Cost: 1, cones: slices.Clone(p.Cones)}
	for k, cone := range p.Cones {
		lo, hi := p.Offsets[k], p.Offsets[k+1]
		if _, ok := cone.(conic.Lorentz); !ok || hi-lo < 3 {
			continue
		}
		if !p.cancels(lo, lo+1) {
			if !p.cancels(lo, hi-1) {
				continue
			}
			r.turns = append(r.turns, pair{lo + 1, hi - 1, 0, 1, 1, 0})
		}
		r.turns, r.cones[k] = append(r.turns, pair{lo, lo + 1, 1, 1, 0.5, -0.5}), cones.RotatedSecondOrder(hi-lo)
	}
	if r.turns == nil {
		return nil
	}
	r.Col, r.Row = slices.Repeat([]float64{1}, p.N), slices.Repeat([]float64{1}, p.M)
	return r
}

// cancels reports whether two rows have an entry of one size, in A or in b.
func (p *Problem) cancels(i, k int) (found bool) {
	p.A.Each(i, func(j int, value float64) { found = found || math.Abs(p.A.At(k, j)) == math.Abs(value) })
	return found || p.B[i] != 0 && math.Abs(p.B[i]) == math.Abs(p.B[k])
}
