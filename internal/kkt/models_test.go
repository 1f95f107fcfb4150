package kkt

import (
	"math"
	"math/big"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/blas/blas64"
	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"dopt/internal/geometry"
	"dopt/internal/host/memory"
	"dopt/internal/linalg/dense"
	"dopt/internal/linalg/matrix"
)

// rotation is a stored orthonormal basis, one direction to a row.
type rotation struct{ q *mat.Dense }

func newRotation(rng *rand.Rand, dim int) rotation {
	var qr mat.QR
	var q mat.Dense
	qr.Factorize(mat.NewDense(dim, dim, normals(rng, dim*dim)))
	qr.QTo(&q)
	return rotation{&q}
}

func (r rotation) Dim() int                    { return r.q.RawMatrix().Rows }
func (rotation) Weak(float64, []float64) []int { return nil }
func (r rotation) Flops(count int) float64     { return float64(2 * count * r.Dim()) }

func (r rotation) In(dst, src []float64, lo int) {
	for k := range dst {
		dst[k] = floats.Dot(r.q.RawRowView(lo+k), src)
	}
}

func (r rotation) Out(dst, src []float64, lo int) {
	clear(dst)
	for k, value := range src {
		floats.AddScaled(dst, value, r.q.RawRowView(lo+k))
	}
}

// bulkRotation claims to be so costly that sparse columns are rotated by their nonzeros.
type bulkRotation struct{ rotation }

func (bulkRotation) Flops(int) float64 { return 1e9 }

func (r bulkRotation) InColumns(dst, src blas64.General, lo, _ int) {
	rotateDense(dst, r.rotation, src, lo, 1)
}

func (r bulkRotation) InSparse(dst []float64, idx []int32, val []float64, lo int) {
	clear(dst)
	for k := range dst {
		for p, i := range idx {
			dst[k] += r.q.At(lo+k, int(i)) * val[p]
		}
	}
}

func normals(rng *rand.Rand, n int) []float64 {
	values := make([]float64, n)
	for i := range values {
		values[i] = rng.NormFloat64()
	}
	return values
}

// recipe describes a random model. Its rows come in the order of the fields.
type recipe struct {
	name    string
	n       int
	density float64
	hessian string // "none", "diagonal" or "coupled"
	// The numbers of equalities, of copies of them, and of curved rows of their own.
	pinned, repeated, curved int
	// The sizes of a cone with skew directions, of one with a deflation, of a matrix cone,
	// and of a matrix cone on the first variables.
	skew, deflated, block, variables int
	bulk                             bool
	unused                           int // the last variables, which appear nowhere
}

var recipes = []recipe{
	{name: "no rows", n: 5, density: 1, hessian: "coupled"},
	{name: "two variables", n: 2, density: 1, hessian: "diagonal", pinned: 1},
	{name: "linear", n: 12, density: 1, hessian: "none", pinned: 4, curved: 20},
	{name: "sparse QP", n: 40, density: 0.08, hessian: "coupled", pinned: 6, curved: 20},
	{name: "null space", n: 40, density: 1, hessian: "diagonal", pinned: 33, curved: 5},
	{name: "dense cones", n: 14, density: 1, hessian: "coupled", pinned: 2, curved: 3, skew: 3, deflated: 5, block: 6},
	{name: "sparse cones", n: 40, density: 0.06, hessian: "diagonal", pinned: 2, skew: 3, deflated: 5, block: 10, bulk: true},
	{name: "cone variables", n: 14, density: 1, hessian: "diagonal", pinned: 3, deflated: 3, variables: 10},
	{name: "sparse cone variables", n: 30, density: 0.05, hessian: "coupled", pinned: 3, curved: 4, variables: 15, bulk: true},
}

// example is a model beside the dense matrices that it was made from.
type example struct {
	Model
	a, p []float64
}

func moderateWeights(rng *rand.Rand) func() float64 {
	return func() float64 { return math.Exp(rng.NormFloat64()) }
}

// build makes a model. The seed decides its patterns, and rng its values. If interior is
// set, every direction of the matrix cones is curved.
func (r recipe) build(seed uint64, rng *rand.Rand, weight func() float64, interior bool) example {
	pattern := rand.New(rand.NewPCG(seed, 7))
	m, n, used := r.pinned+r.repeated+r.curved+r.skew+r.deflated+r.block+r.variables, r.n, r.n-r.unused
	e := example{a: make([]float64, m*n), p: make([]float64, n*n)}
	for i := range m - r.variables {
		for j := range used {
			if pattern.Float64() < r.density {
				e.a[i*n+j] = rng.NormFloat64()
			}
		}
		e.a[i*n+used-1-i%used] += 3
	}
	copy(e.a[r.pinned*n:], e.a[:r.repeated*n])
	for j := range r.variables {
		e.a[(m-r.variables+j)*n+j] = -2
	}
	r.fillHessian(e.p, pattern, rng)

	var arena memory.Arena // left to the collector
	e.A, _ = matrix.DensePattern(m, n).Read("A", e.a, 1, false, &arena, 1)
	if r.hessian != "none" {
		rows, _ := matrix.DensePattern(n, n).Read("P", e.p, 1, false, &arena, 1)
		e.P = matrix.NewSymmetric(rows, false, &arena)
	}
	e.Scale = Scale{Col: slices.Repeat([]float64{0.5}, n), Row: slices.Repeat([]float64{0.25}, m), Cost: 3}
	e.Rigid = make([]bool, m)
	r.fillSplit(&e.Model, rng, weight, interior)
	return e
}

func (r recipe) fillHessian(p []float64, pattern, rng *rand.Rand) {
	n, used := r.n, r.n-r.unused
	for j := 0; j < used && r.hessian != "none"; j++ {
		p[j*n+j] = 1
		for i := r.variables; i < j && r.hessian == "coupled"; i++ {
			if pattern.Float64() < r.density {
				value := 0.3 * rng.Float64()
				p[i*n+j], p[j*n+i], p[i*n+i], p[j*n+j] = value, value, p[i*n+i]+value, p[j*n+j]+value
			}
		}
	}
}

func (r recipe) fillSplit(m *Model, rng *rand.Rand, weight func() float64, interior bool) {
	g := geometry.NewSplit(dense.Gonum{}, m.A.M)
	m.Split = g
	endCone := func(dim int) {
		m.Groups = append(m.Groups, [2]int{g.Offset, g.Offset + dim})
		g.Offset += dim
	}
	for range r.pinned + r.repeated {
		g.Axis(geometry.Pinned, 0)
		g.Offset++
	}
	for range r.curved {
		g.Axis(weight(), 0)
		g.Offset++
	}
	for range r.skew {
		direction := normals(rng, r.skew)
		floats.Scale(1/norm(direction), direction)
		g.Direction(weight(), direction)
	}
	endCone(r.skew)
	if r.deflated > 0 {
		f, shared := normals(rng, r.deflated), weight()
		floats.Scale(1/norm(f), f)
		g.Direction(weight(), f)
		for i := range f {
			g.Axis(shared, i)
		}
		g.Deflate(f)
		endCone(r.deflated)
	}
	for _, dim := range []int{r.block, r.variables} {
		if dim == 0 {
			continue
		}
		weights, stored := make([]float64, dim), newRotation(rng, dim)
		for i := range weights {
			weights[i] = weight()
		}
		if !interior {
			weights[0], weights[1], weights = geometry.Pinned, geometry.Pinned, weights[:dim-2]
		}
		if r.bulk {
			g.Rotate(bulkRotation{stored}, weights)
		} else {
			g.Rotate(stored, weights)
		}
		endCone(dim)
	}
}

// dense returns K for a scale and a D, and the map T·Row that takes r2 to its rows.
func (e example) dense(scale Scale, d []float64) (k, t [][]float64) {
	m, n := e.A.M, e.A.N
	for range n + len(d) {
		k = append(k, make([]float64, n+len(d)))
	}
	for i := range n {
		for j := range n {
			k[i][j] = scale.Cost * scale.Col[i] * e.p[i*n+j] * scale.Col[j]
		}
	}
	for r := range d {
		unit, row := make([]float64, len(d)), make([]float64, m)
		unit[r] = 1
		e.Split.Out(row, unit)
		floats.Mul(row, scale.Row)
		t = append(t, row)
		for j := range n {
			for i := range m {
				k[n+r][j] += row[i] * e.a[i*n+j] * scale.Col[j]
			}
			k[j][n+r] = k[n+r][j]
		}
		k[n+r][n+r] = -d[r]
	}
	return k, t
}

// reference returns dx and dy, joined, as a dense solver finds them in the given scale.
func (e example) reference(scale Scale, d, r1, r2 []float64, solve func(k [][]float64, rhs []float64) []float64) []float64 {
	n := e.A.N
	k, t := e.dense(scale, d)
	rhs := floats.MulTo(make([]float64, n), r1, scale.Col)
	floats.Scale(scale.Cost, rhs)
	for _, row := range t {
		rhs = append(rhs, floats.Dot(row, r2))
	}
	z, answer := solve(k, rhs), make([]float64, n+e.A.M)
	floats.MulTo(answer[:n], z[:n], scale.Col)
	for r, row := range t {
		floats.AddScaled(answer[n:], z[n+r]/scale.Cost, row)
	}
	return answer
}

// exactly solves by Gaussian elimination with so many digits that no scaling matters.
func exactly(k [][]float64, rhs []float64) []float64 {
	n, rows := len(rhs), make([][]*big.Float, len(rhs))
	for i := range rows {
		for _, value := range append(slices.Clone(k[i]), rhs[i]) {
			rows[i] = append(rows[i], big.NewFloat(value).SetPrec(320))
		}
	}
	var factor, term big.Float
	for j := range n {
		for i := j + 1; i < n; i++ {
			if term.Abs(rows[i][j]).Cmp(factor.Abs(rows[j][j])) > 0 {
				rows[i], rows[j] = rows[j], rows[i]
			}
		}
		for i, row := range rows {
			if i == j || row[j].Sign() == 0 {
				continue
			}
			factor.Quo(row[j], rows[j][j])
			for c := j; c <= n; c++ {
				row[c].Sub(row[c], term.Mul(&factor, rows[j][c]))
			}
		}
	}
	z := make([]float64, n)
	for i, row := range rows {
		z[i], _ = term.Quo(row[n], row[i]).Float64()
	}
	return z
}

// leastNorm returns the least-squares solution of least norm.
func leastNorm(k [][]float64, rhs []float64) []float64 {
	var svd mat.SVD
	var z mat.VecDense
	svd.Factorize(mat.NewDense(len(k), len(k), slices.Concat(k...)), mat.SVDFull)
	svd.SolveVecTo(&z, mat.NewVecDense(len(rhs), rhs), svd.Rank(1e-12))
	return z.RawVector().Data
}
