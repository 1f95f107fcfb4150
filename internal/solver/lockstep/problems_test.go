package lockstep

import (
	"math"
	"math/rand/v2"

	"dopt/cones"
	"dopt/internal/kkt"
	"dopt/internal/linalg/matrix"
	"dopt/internal/model"
)

// problem has a dense A and P by rows. Its equalities come first, and its exponential cones last.
type problem struct {
	model.Values
	equalities, inequalities, exponentials int
}

func (p *problem) structure() *model.Structure {
	m, n := len(p.B), len(p.C)
	in := model.Input{
		Names: model.ConicNames, HasA: true, HasP: p.P != nil, B: p.B, C: p.C,
		A: matrix.Input{Rows: m, Cols: n, Values: p.A}, P: matrix.Input{Rows: n, Cols: n, Values: p.P},
		Cones: []cones.Cone{cones.Zero(p.equalities), cones.Nonnegative(p.inequalities)},
	}
	for range p.exponentials {
		in.Cones = append(in.Cones, cones.Exponential())
	}
	s, err := model.Analyse(&in, kkt.Env{Workers: 1})
	if err != nil {
		panic(err)
	}
	return s
}

// addRow appends the row whose slack is b − Σ values[k]·x[first+k], and returns it.
func (p *problem) addRow(b float64, first int, values ...float64) []float64 {
	p.A, p.B = append(p.A, make([]float64, len(p.C))...), append(p.B, b)
	row := p.A[len(p.A)-len(p.C):]
	copy(row[first:], values)
	return row
}

func normal(random *rand.Rand, n int, size float64) []float64 {
	v := make([]float64, n)
	for k := range v {
		v[k] = size * random.NormFloat64()
	}
	return v
}

func dot(a, b []float64) (sum float64) {
	for k, value := range a {
		sum += value * b[k]
	}
	return sum
}

// polytope is a bounded one with an interior, and an objective whose P has this rank.
func polytope(random *rand.Rand, rank int) problem {
	const n = 10
	p := problem{Values: model.Values{C: normal(random, n, 1)}, equalities: 3, inequalities: 12 + 2*n}
	inside := normal(random, n, 1)
	for i := range 15 {
		row := normal(random, n, 1)
		p.addRow(dot(row, inside)+random.Float64()*float64(min(i/3, 1)), 0, row...)
	}
	for j, x := range inside {
		p.addRow(x+3, j, 1)
		p.addRow(3-x, j, -1)
	}
	if rank > 0 {
		p.P = make([]float64, n*n)
	}
	for range rank {
		v := normal(random, n, 0.5)
		for k := range p.P {
			p.P[k] += v[k/n] * v[k%n]
		}
	}
	return p
}

// assignment is the linear program, which is degenerate and has a redundant equality.
func assignment(random *rand.Rand) problem {
	const side = 4
	p := problem{Values: model.Values{C: normal(random, side*side, 1)}, equalities: 2 * side, inequalities: side * side}
	for i := range side {
		p.addRow(1, i*side, 1, 1, 1, 1)
		column := p.addRow(1, 0)
		for k := range side {
			column[k*side+i] = 1
		}
	}
	for j := range p.C {
		p.addRow(0, j, -1)
	}
	return p
}

// softmax maximises scoresᵀp plus the entropy. x is p, and then each t ≤ −p·log p.
func softmax(random *rand.Rand, spread float64) problem {
	const n = 6
	p := problem{Values: model.Values{C: append(normal(random, n, spread), -1, -1, -1, -1, -1, -1)}, equalities: 1, exponentials: n}
	p.addRow(1, 0, 1, 1, 1, 1, 1, 1)
	for j := range n {
		p.addRow(0, n+j, -1)
		p.addRow(0, j, -1)
		p.addRow(1, 0)
	}
	return p
}

// logistic is ridge regression with the loss t ≥ log(1 + exp(aᵀw)), stated as
// exp(aᵀw − t) ≤ u, exp(−t) ≤ v and u + v ≤ 1. x is w, and then each sample's t, u and v.
func logistic(random *rand.Rand) problem {
	const features, samples, n = 3, 6, 3 + 3*6
	p := problem{Values: model.Values{C: make([]float64, n), P: make([]float64, n*n)}, inequalities: samples, exponentials: 2 * samples}
	for j := range features {
		p.P[j*n+j] = 0.1
	}
	for t := features; t < n; t += 3 {
		p.C[t] = 1
		p.addRow(1, t+1, 1, 1)
	}
	for t := features; t < n; t += 3 {
		for k, a := range [][]float64{normal(random, features, 1), nil} {
			p.addRow(0, 0, a...)[t] = 1
			p.addRow(1, 0)
			p.addRow(0, t+1+k, -1)
		}
	}
	return p
}

// inOtherUnits multiplies each variable, each cone and the objective by a power of ten up to this one.
func inOtherUnits(random *rand.Rand, p problem, decades float64) problem {
	unit := func() float64 { return math.Pow(10, decades*(2*random.Float64()-1)) }
	n, cost, row := len(p.C), unit(), 0.0
	cols := make([]float64, n)
	for j := range cols {
		cols[j] = unit()
		p.C[j] *= cost * cols[j]
	}
	for k := range p.P {
		p.P[k] *= cost * cols[k/n] * cols[k%n]
	}
	for i := range p.B {
		if k := i - p.equalities - p.inequalities; k < 0 || k%3 == 0 {
			row = unit()
		}
		p.B[i] *= row
		for j, col := range cols {
			p.A[i*n+j] *= row * col
		}
	}
	return p
}

var families = map[string]func(*rand.Rand) problem{
	"linear":         func(r *rand.Rand) problem { return polytope(r, 0) },
	"semidefinite":   func(r *rand.Rand) problem { return polytope(r, 3) },
	"definite":       func(r *rand.Rand) problem { return polytope(r, 15) },
	"assignment":     assignment,
	"softmax":        func(r *rand.Rand) problem { return softmax(r, 1) },
	"sharp softmax":  func(r *rand.Rand) problem { return softmax(r, 3) },
	"logistic":       logistic,
	"linear, units":  func(r *rand.Rand) problem { return inOtherUnits(r, polytope(r, 0), 2) },
	"softmax, units": func(r *rand.Rand) problem { return inOtherUnits(r, softmax(r, 1), 2) },
	"far bounds": func(r *rand.Rand) problem {
		p := polytope(r, 15)
		p.B[3], p.B[4], p.B[5] = math.Inf(1), 1e20, 1e6
		return p
	},
}
