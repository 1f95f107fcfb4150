package corpus

import (
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"dopt/cones"
	"dopt/core"
	"dopt/internal/geometry"
	"dopt/internal/linalg/dense"
)

func normals(rng *rand.Rand, n int) []float64 {
	values := make([]float64, n)
	for i := range values {
		values[i] = rng.NormFloat64()
	}
	return values
}

// positives draws numbers between ½ and 1½.
func positives(rng *rand.Rand, n int) []float64 {
	values := make([]float64, n)
	for i := range values {
		values[i] = 0.5 + rng.Float64()
	}
	return values
}

func sparsify(rng *rand.Rand, values []float64, density float64) []float64 {
	for i := range values {
		if rng.Float64() > density {
			values[i] = 0
		}
	}
	return values
}

// gram returns a random positive semidefinite matrix of order n and the given rank.
func gram(rng *rand.Rand, n, rank int) []float64 {
	var out mat.Dense
	factor := mat.NewDense(n, rank, normals(rng, n*rank))
	out.Mul(factor, factor.T())
	return scaled(1/float64(rank), out.RawMatrix().Data)
}

func diagonal(values []float64) []float64 {
	n := len(values)
	out := make([]float64, n*n)
	for j, value := range values {
		out[j*n+j] = value
	}
	return out
}

func filled(n int, value float64) []float64 { return slices.Repeat([]float64{value}, n) }

func largest(v []float64) float64 { return floats.Norm(v, math.Inf(1)) }

func scaled(factor float64, v []float64) []float64 {
	return floats.ScaleTo(make([]float64, len(v)), factor, v)
}

// moved returns v + h·d.
func moved(v []float64, h float64, d []float64) []float64 {
	return floats.AddScaledTo(make([]float64, len(v)), v, h, d)
}

func rowsOf(list []cones.Cone) (m int) {
	for _, cone := range list {
		m += cone.Dim()
	}
	return m
}

// project splits v into s − y, with s in the cones, y in their duals, and sᵀy = 0.
func project(list []cones.Cone, v []float64) (s, y []float64, split *geometry.Split) {
	s, y = make([]float64, len(v)), make([]float64, len(v))
	split = geometry.NewSplit(dense.Gonum{}, len(v))
	for _, cone := range list {
		lo, hi := split.Offset, split.Offset+cone.Dim()
		cone.Project(s[lo:hi], y[lo:hi], v[lo:hi], split)
		split.Offset = hi
	}
	return s, y, split
}

// difference differentiates f at v along d, by central differences of the fourth order.
func difference(f func([]float64) []float64, v, d []float64) []float64 {
	h := 1e-4 / largest(d)
	near, far := moved(f(moved(v, h, d)), -1, f(moved(v, -h, d))), moved(f(moved(v, 2*h, d)), -1, f(moved(v, -2*h, d)))
	return scaled(1/(12*h), moved(scaled(8, near), -1, far))
}

// dataFor returns the b and c with which a point satisfies the two linear conditions of
// optimality. They are linear in the point, so a change of the point gives a change of the data.
func (q *Case) dataFor(at core.Point) (b, c []float64) {
	n := len(at.X)
	b, c = slices.Clone(at.S), make([]float64, n)
	for i := range b {
		row := q.A[i*n:][:n]
		b[i] += floats.Dot(row, at.X)
		floats.AddScaled(c, -at.Y[i], row)
	}
	if q.P != nil {
		for j := range c {
			c[j] -= floats.Dot(q.P[j*n:][:n], at.X)
		}
	}
	return b, c
}

// plant returns the problem that x and the two parts of v solve. It claims no uniqueness.
func plant(list []cones.Cone, a, p, x, v []float64) *Case {
	q := &Case{A: a, P: p, Cones: list}
	q.X = x
	q.S, q.Y, _ = project(list, v)
	q.B, q.C = q.dataFor(q.Point)
	return q
}

// change returns the change of the solution in which x and v = s − y move as given.
func (q *Case) change(dx, dv []float64) core.Point {
	ds := difference(func(v []float64) []float64 {
		s, _, split := project(q.Cones, v)
		split.Release()
		return s
	}, moved(q.S, -1, q.Y), dv)
	return core.Point{X: dx, S: ds, Y: moved(ds, -1, dv)}
}

// plantChange claims that x is unique, and sets the direction along which the solution changes as given.
func (q *Case) plantChange(change core.Point) *Case {
	q.Unit, q.DX = filled(len(q.X), 1), change.X
	q.DB, q.DC = q.dataFor(change)
	return q
}

func (q *Case) plantRandomChange(rng *rand.Rand) *Case {
	return q.plantChange(q.change(normals(rng, len(q.X)), normals(rng, len(q.S))))
}

// clearOfKinks reports whether the projection is smooth enough at the solution for differences.
func (q *Case) clearOfKinks() bool {
	_, _, split := project(q.Cones, moved(q.S, -1, q.Y))
	extreme := func(d float64) bool { return d > 0 && d < 1e-8 || d > 1e8 }
	return split.Weak(1e-2, make([]float64, len(q.S))).Empty() && !slices.ContainsFunc(split.D, extreme)
}

// uniqueness reports whether x and y are plainly unique, by an SVD of the linearised conditions.
func (q *Case) uniqueness() (primal, dual bool) {
	if !q.clearOfKinks() {
		return false, false
	}
	n, size := len(q.X), len(q.X)+len(q.S)
	jacobian, dy := mat.NewDense(size, size, nil), mat.NewDense(size-n, size, nil)
	for k := range size {
		unit := make([]float64, size)
		unit[k] = 1
		change := core.Point{X: unit[:n], S: unit[n:], Y: unit[n:]}
		if k >= n {
			change = q.change(unit[:n], unit[n:])
		}
		jacobian.SetCol(k, slices.Concat(q.dataFor(change)))
		dy.SetCol(k, change.Y)
	}
	var svd mat.SVD
	var right, image mat.Dense
	svd.Factorize(jacobian, mat.SVDThinV)
	svd.VTo(&right)
	image.Mul(dy, &right)
	primal, dual = true, true
	for k, value := range svd.Values(nil) {
		switch {
		case value < 1e-10:
			primal = primal && largest(mat.Col(nil, k, &right)[:n]) < 1e-7
			dual = dual && largest(mat.Col(nil, k, &image)) < 1e-7
		case value < 1e-4:
			return false, false
		}
	}
	return primal, dual
}

// Residual returns how far a point is from the optimality conditions, relative to its size.
func (q *Case) Residual(at core.Point) float64 {
	at.S, at.Y, _ = project(q.Cones, moved(at.S, -1, at.Y))
	b, c := q.dataFor(at)
	return max(largest(moved(b, -1, q.B)), largest(moved(c, -1, q.C))) / max(1, largest(at.X), largest(at.Y))
}
