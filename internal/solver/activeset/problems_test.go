package activeset

import (
	"math"
	"math/rand/v2"

	"dopt/internal/linalg/matrix"
)

// qp is a dense problem by rows, whose first rows are equalities.
type qp struct {
	m, n, equalities int
	a, b, c, p       []float64
}

func gaussian(random *rand.Rand, n int) []float64 {
	values := make([]float64, n)
	for i := range values {
		values[i] = random.NormFloat64()
	}
	return values
}

// randomQP is feasible, with P = LLᵀ/n + shift·I for an L of this rank.
func randomQP(random *rand.Rand, n, equalities, inequalities, rank int, shift float64) qp {
	m := equalities + inequalities
	q := qp{m, n, equalities, gaussian(random, m*n), make([]float64, m), gaussian(random, n), make([]float64, n*n)}
	root, inside := gaussian(random, n*rank), gaussian(random, n)
	for i := range n {
		q.p[i*n+i] = shift
		for j := range n {
			for k := range rank {
				q.p[i*n+j] += root[i*rank+k] * root[j*rank+k] / float64(n)
			}
		}
	}
	for i := range m {
		for j, x := range inside {
			q.b[i] += q.a[i*n+j] * x
		}
		if i >= equalities {
			q.b[i] += random.Float64()
		}
	}
	return q
}

// variedQP draws its sizes, and has a dense, diagonal or semidefinite P, and some bounds.
func variedQP(random *rand.Rand) qp {
	n := 1 + random.IntN(14)
	equalities, rank, shift := random.IntN(n/2+1), n, 0.1
	switch random.IntN(3) {
	case 0:
		rank = 0
	case 1:
		rank, shift = n-equalities, 0
	}
	q := randomQP(random, n, equalities, random.IntN(3*n), rank, shift)
	for i := equalities; i < q.m; i++ {
		if random.IntN(12) == 0 {
			q.b[i] = math.Inf(1)
		}
	}
	return q
}

func (q qp) shape() *Shape {
	equality := make([]bool, q.m)
	for i := range q.equalities {
		equality[i] = true
	}
	return NewShape(matrix.DensePattern(q.m, q.n), matrix.DensePattern(q.n, q.n), false, equality)
}

func (q qp) solveIn(w *Workspace, start []float64) Outcome {
	w.SetA(q.a)
	w.SetP(q.p)
	return w.Solve(q.b, q.c, start, &Limits{})
}

func (q qp) solve() (*Workspace, Outcome) {
	w := q.shape().Workspace()
	return w, q.solveIn(w, nil)
}

// rescaled has the variables x/columns, and its rows and its objective multiplied.
func (q qp) rescaled(rows, columns []float64, cost float64) qp {
	r := qp{q.m, q.n, q.equalities, make([]float64, q.m*q.n), make([]float64, q.m), make([]float64, q.n), make([]float64, q.n*q.n)}
	for j, unit := range columns {
		r.c[j] = cost * unit * q.c[j]
		for i, other := range columns {
			r.p[i*q.n+j] = cost * (other * unit) * q.p[i*q.n+j]
		}
		for i, factor := range rows {
			r.a[i*q.n+j], r.b[i] = factor*unit*q.a[i*q.n+j], factor*q.b[i]
		}
	}
	return r
}

// violation is the largest error in the optimality conditions, by plain loops.
func (q qp) violation(x, y, s []float64) (worst float64) {
	for j := range q.n {
		sum, size := q.c[j], math.Abs(q.c[j])
		for k := range q.n {
			sum, size = sum+q.p[j*q.n+k]*x[k], size+math.Abs(q.p[j*q.n+k]*x[k])
		}
		for i := range q.m {
			sum, size = sum+q.a[i*q.n+j]*y[i], size+math.Abs(q.a[i*q.n+j]*y[i])
		}
		worst = max(worst, math.Abs(sum)/size)
	}
	for i := range q.m {
		if s[i] < 0 || i >= q.equalities && y[i] < 0 || s[i] != 0 && (y[i] != 0 || i < q.equalities) {
			return math.Inf(1)
		}
		if math.IsInf(q.b[i], 1) && s[i] == q.b[i] {
			continue
		}
		sum, size := s[i]-q.b[i], math.Abs(q.b[i])
		for j := range q.n {
			sum, size = sum+q.a[i*q.n+j]*x[j], size+math.Abs(q.a[i*q.n+j]*x[j])
		}
		worst = max(worst, math.Abs(sum)/size)
	}
	return worst
}
