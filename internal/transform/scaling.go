package transform

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"dopt/cones"
	"dopt/internal/conic"
	"dopt/internal/fault"
	"dopt/internal/kkt"
	"dopt/internal/linalg/matrix"
	"dopt/internal/linalg/scaling"
	"dopt/internal/model"
)

// Scaling is a change of units: x = Col∘x′, s′ = W·s, and the objective times Cost, so that
// y = Wᵀy′/Cost. W maps each cone onto itself. It applies the shears, and then multiplies by Row.
//
// The factors are powers of two, so the scaled data are the caller's to the last bit. Only those that
// an exponential or power cone ties to others are not.
type Scaling struct {
	model.Identity
	Col, Row []float64
	Cost     float64
	shears   mixing
}

// NewScaling returns the scaling of p by about these factors. It keeps the slices, and overwrites them.
func NewScaling(p *model.Problem, col, row []float64, cost float64) *Scaling {
	t := &Scaling{Col: col, Row: row, Cost: powerOfFour(cost)}
	for _, factors := range [2][]float64{col, row} {
		for i, factor := range factors {
			factors[i] = powerOfFour(factor)
		}
	}
	ties := tiesOf(p.Cones, p.Offsets, 0)
	for _, tie := range ties {
		row[tie.Node] = 1
	}
	for _, tie := range ties {
		row[tie.Node] *= math.Pow(row[tie.To], tie.Power)
	}
	for k, cone := range p.Cones {
		if sheared, ok := cone.(conic.Sheared); ok {
			i, from, over := sheared.Shear()
			lo := p.Offsets[k]
			t.shears = append(t.shears, pair{lo + i, lo + from, 1, math.Log(row[lo+over] / row[lo+from]), 0, 1})
		}
	}
	return t
}

// powerOfFour returns the nearest one, whose square root is exact too.
func powerOfFour(factor float64) float64 {
	_, exponent := math.Frexp(factor)
	return math.Ldexp(1, exponent&^1)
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

// Apply returns the scaled problem. If p is itself scaled, the two scalings become one.
func (t *Scaling) Apply(p *model.Problem, env kkt.Env) (*model.Problem, error) {
	if last, ok := p.Via.(*Scaling); ok {
		return NewScaling(p.Origin, times(last.Col, t.Col, 1), times(last.Row, t.Row, 1), last.Cost*t.Cost).Apply(p.Origin, env)
	}
	if err := checkRoom(p, env); err != nil {
		return nil, err
	}
	next := p.Derived(t, nil)
	data := t.EnterForcing(model.Forcing{Dual: p.C, Primal: p.B})
	next.B, next.C, next.Smoothing = data.Primal, data.Dual, t.Cost*p.Smoothing
	if p.P != nil {
		next.P = p.P.Scaled(t.Cost, t.Col, &next.Arena)
		if !(model.Largest(next.P.Diagonal) <= matrix.Largest) {
			return nil, fault.ErrNotConverged
		}
	}
	return combineRows(next, t.rows(), t.Col, env)
}

// rows returns those of W.
func (t *Scaling) rows() []conic.Combination {
	rows := t.shears.combinations(len(t.Row))
	for i, factor := range t.Row {
		rows[i].Weights[0] *= factor
		rows[i].Weights[1] *= factor
	}
	return rows
}

// times returns weight·a∘b, which is nil if a is.
func times(a, b []float64, weight float64) []float64 {
	if a == nil {
		return nil
	}
	product := floats.MulTo(make([]float64, len(a)), a, b)
	floats.Scale(weight, product)
	return product
}

// over is times with a divided by b.
func over(a, b []float64, weight float64) []float64 {
	if a == nil {
		return nil
	}
	quotient := floats.DivTo(make([]float64, len(a)), a, b)
	floats.Scale(weight, quotient)
	return quotient
}

func (t *Scaling) primal(s []float64) []float64 {
	return times(t.shears.primal(slices.Clone(s)), t.Row, 1)
}

// Enter scales a point.
func (t *Scaling) Enter(at model.Point) model.Point {
	return model.Point{X: over(at.X, t.Col, 1), Y: over(t.shears.dual(slices.Clone(at.Y)), t.Row, t.Cost), S: t.primal(at.S)}
}

// Leave undoes Enter.
func (t *Scaling) Leave(at model.Point) model.Point {
	return model.Point{X: times(at.X, t.Col, 1), Y: t.shears.dualBack(times(at.Y, t.Row, 1/t.Cost)), S: t.shears.primalBack(over(at.S, t.Row, 1))}
}

// EnterForcing scales a right-hand side as c and b are scaled.
func (t *Scaling) EnterForcing(f model.Forcing) model.Forcing {
	return model.Forcing{Dual: times(f.Dual, t.Col, t.Cost), Primal: t.primal(f.Primal)}
}

// LeaveChange is Leave, which is linear.
func (t *Scaling) LeaveChange(change model.Point, _ model.Forcing) model.Point {
	return t.Leave(change)
}

// LeaveBarrier undoes the constant by which an automorphism shifts a barrier.
func (t *Scaling) LeaveBarrier(value float64, at model.Point) float64 {
	for i, row := range t.Row {
		value += at.S[i] * at.Y[i] * math.Log(row)
	}
	for _, shear := range t.shears {
		value += at.Y[shear.i] * shear.b * at.S[shear.j]
	}
	return value / t.Cost
}
