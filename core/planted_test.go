package core

import (
	"fmt"
	"math"
	"math/rand/v2"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"dopt/cones"
	"dopt/internal/geometry"
	"dopt/internal/linalg/dense"
	"dopt/internal/model"
)

var methods = []Method{Condensed, ConeVariables, Sparse}

// planted is a problem built around a known solution, with dense row-major A and P.
type planted struct {
	m, n       int
	a, p, b, c []float64
	cones      []cones.Cone
	Point
}

func normals(rng *rand.Rand, n int) []float64 {
	values := make([]float64, n)
	for i := range values {
		values[i] = rng.NormFloat64()
	}
	return values
}

func rowsOf(list []cones.Cone) (m int) {
	for _, cone := range list {
		m += cone.Dim()
	}
	return m
}

func projectOnto(list []cones.Cone, v []float64) (s, y []float64) {
	s, y, _ = splitAt(list, v)
	return s, y
}

func splitAt(list []cones.Cone, v []float64) (s, y []float64, split *geometry.Split) {
	s, y = make([]float64, len(v)), make([]float64, len(v))
	split = geometry.NewSplit(dense.Gonum{}, len(v))
	for _, cone := range list {
		lo, hi := split.Offset, split.Offset+cone.Dim()
		cone.Project(s[lo:hi], y[lo:hi], v[lo:hi], split)
		split.Offset = hi
	}
	return s, y, split
}

// times returns a·x, or aᵀ·x, for a row-major matrix with so many columns.
func times(a []float64, cols int, x []float64, transposed bool) []float64 {
	out := make([]float64, len(a)/cols)
	if transposed {
		out = make([]float64, cols)
	}
	for at, value := range a {
		if i, j := at/cols, at%cols; transposed {
			out[j] += value * x[i]
		} else {
			out[i] += value * x[j]
		}
	}
	return out
}

// gram returns a random positive semidefinite matrix of order n and the given rank.
func gram(rng *rand.Rand, n, rank int) []float64 {
	var out mat.Dense
	factor := mat.NewDense(n, rank, normals(rng, n*rank))
	out.Mul(factor, factor.T())
	out.Scale(1/float64(rank), &out)
	return out.RawMatrix().Data
}

// plant sets b and c so that x and the two parts of v solve the problem.
func plant(list []cones.Cone, a, p, x, v []float64) *planted {
	q := &planted{m: len(v), n: len(x), a: a, p: p, cones: list}
	q.X = x
	q.S, q.Y = projectOnto(list, v)
	q.fitData()
	return q
}

// fitData sets b and c so that the planted point is the solution.
func (q *planted) fitData() {
	q.b, q.c = times(q.a, q.n, q.X, false), times(q.a, q.n, q.Y, true)
	floats.Add(q.b, q.S)
	if q.p != nil {
		floats.Add(q.c, times(q.p, q.n, q.X, false))
	}
	floats.Scale(-1, q.c)
}

// regular returns a problem with a unique solution: P is definite and A is wide.
func regular(rng *rand.Rand, list ...cones.Cone) *planted {
	m := rowsOf(list)
	n := m + 3
	return plant(list, normals(rng, m*n), gram(rng, n, 2*n), normals(rng, n), normals(rng, m))
}

// standardSDP returns min ⟨C, Z⟩ subject to equalities and Z ⪰ 0, with a solution of
// half rank, and so many equalities that it is nondegenerate.
func standardSDP(rng *rand.Rand, cone cones.Cone, order int, density float64) *planted {
	n := cone.Dim()
	equalities := n / 2
	a := sparsify(rng, normals(rng, equalities*n), density)
	a = append(a, make([]float64, n*n)...)
	for j := range n {
		a[(equalities+j)*n+(j+3)%n] = -0.5 - rng.Float64()
	}
	list := []cones.Cone{cones.Zero(equalities), cone}
	for {
		q := plant(list, a, nil, normals(rng, n), normals(rng, equalities+n))
		_, _, split := splitAt(list[1:], floats.SubTo(make([]float64, n), q.S[equalities:], q.Y[equalities:]))
		if pinned := floats.Count(func(d float64) bool { return d == 0 }, split.D); pinned+order <= n-equalities && n-split.Len()+order <= equalities {
			return q
		}
	}
}

func sparsify(rng *rand.Rand, values []float64, density float64) []float64 {
	for i := range values {
		if rng.Float64() > density {
			values[i] = 0
		}
	}
	return values
}

// stored returns a row-major matrix in another layout. CSC leaves the zeros out.
func stored(values []float64, cols int, layout Layout) *Matrix {
	if values == nil {
		return nil
	}
	if layout == RowMajor {
		return &Matrix{Values: values}
	}
	out := &Matrix{Layout: layout, ColPtr: []int{0}}
	for j := range cols {
		for i := range len(values) / cols {
			if value := values[i*cols+j]; value != 0 || layout == ColMajor {
				out.Values, out.RowIdx = append(out.Values, value), append(out.RowIdx, int32(i))
			}
		}
		out.ColPtr = append(out.ColPtr, len(out.Values))
	}
	return out
}

func (q *planted) problem(layout Layout) Problem {
	return Problem{A: stored(q.a, q.n, layout), B: q.b, C: q.c, P: stored(q.p, q.n, layout), Cones: q.cones}
}

func (q *planted) reduce(t testing.TB, o *Options) *Reduction {
	t.Helper()
	return mustReduce(t, q.problem(RowMajor), q.Point, o)
}

func mustReduce(t testing.TB, p Problem, at Point, o *Options) *Reduction {
	t.Helper()
	r, err := Reduce(p, at, o)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(r.Close)
	return r
}

func (q *planted) direction(rng *rand.Rand) Direction {
	return Direction{A: &Matrix{Values: normals(rng, q.m*q.n)}, B: normals(rng, q.m), C: normals(rng, q.n), P: &Matrix{Values: gram(rng, q.n, q.n)}}
}

// knownDirection returns a change of b and c that is solved by a random change of x and v.
func (q *planted) knownDirection(rng *rand.Rand) (Direction, Point) {
	dv := normals(rng, q.m)
	change := Point{X: normals(rng, q.n), S: q.projectionChange(dv)}
	change.Y = floats.SubTo(dv, change.S, dv)
	moved := *q
	moved.Point = change
	moved.fitData()
	return Direction{B: moved.b, C: moved.c}, change
}

// projectionChange differentiates the projection at the solution by differences.
func (q *planted) projectionChange(dv []float64) []float64 {
	h, out := 1e-4/math.Max(largest(dv), 1e-300), make([]float64, q.m)
	for step, weight := range map[float64]float64{1: 8, -1: -8, 2: -1, -2: 1} {
		v := floats.SubTo(make([]float64, q.m), q.S, q.Y)
		floats.AddScaled(v, step*h, dv)
		s, _ := projectOnto(q.cones, v)
		floats.AddScaled(out, weight/(12*h), s)
	}
	return out
}

// linearisedError returns how far a change misses the unreduced linearised conditions.
func (q *planted) linearisedError(d Direction, change Point) float64 {
	moved := *q
	moved.Point = change
	moved.fitData()
	floats.Sub(moved.b, d.B)
	floats.Sub(moved.c, d.C)
	if d.A != nil {
		floats.Add(moved.b, times(d.A.Values, q.n, q.X, false))
		floats.Sub(moved.c, times(d.A.Values, q.n, q.Y, true))
		floats.Sub(moved.c, times(d.P.Values, q.n, q.X, false))
	}
	ds := q.projectionChange(floats.SubTo(make([]float64, q.m), change.S, change.Y))
	floats.Sub(ds, change.S)
	return max(largest(moved.b), largest(moved.c), largest(ds)) / max(1, largest(change.X), largest(change.Y), largest(change.S))
}

func newPoint(size Sizes) Point {
	return Point{make([]float64, size.N), make([]float64, size.M), make([]float64, size.M)}
}

func newGradient(size Sizes) Gradient {
	return Gradient{make([]float64, size.A), make([]float64, size.M), make([]float64, size.N), make([]float64, size.P)}
}

func jvp(t testing.TB, r *Reduction, d Direction) (Point, SolveInfo) {
	t.Helper()
	change := newPoint(r.Sizes())
	info, err := r.JVP(change, d, nil)
	if err != nil {
		t.Fatal(err)
	}
	return change, info
}

func vjp(t testing.TB, r *Reduction, seed Point) (Gradient, SolveInfo) {
	t.Helper()
	gradient := newGradient(r.Sizes())
	info, err := r.VJP(gradient, seed, nil)
	if err != nil {
		t.Fatal(err)
	}
	return gradient, info
}

func report(t testing.TB, r *Reduction) Report {
	t.Helper()
	out, err := r.Report()
	if err != nil {
		t.Fatal(err)
	}
	return out
}

func solution(t testing.TB, r *Reduction) Point {
	t.Helper()
	at := newPoint(r.Sizes())
	if _, err := r.Solution(at); err != nil {
		t.Fatal(err)
	}
	return at
}

func (p Point) dot(other Point) float64 {
	return floats.Dot(p.X, other.X) + floats.Dot(p.Y, other.Y) + floats.Dot(p.S, other.S)
}

func (g Gradient) dot(d Direction) float64 {
	sum := floats.Dot(g.B, d.B) + floats.Dot(g.C, d.C)
	if d.A != nil {
		sum += floats.Dot(g.A, d.A.Values)
	}
	if d.P != nil {
		sum += floats.Dot(g.P, d.P.Values)
	}
	return sum
}

// distance is the largest difference, relative to want unless that is below 1.
func distance(got, want []float64) float64 {
	return largest(floats.SubTo(make([]float64, len(want)), got, want)) / max(1, largest(want))
}

func near(t testing.TB, what string, got, want []float64, tol float64) {
	t.Helper()
	if d := distance(got, want); !(d <= tol) {
		t.Errorf("%s is off by %.2g", what, d)
	}
}

// everyWay runs a test with each elimination on each back end.
func everyWay(t *testing.T, test func(t *testing.T, o *Options)) {
	defer dense.Use(dense.Current())
	backends := []dense.Backend{dense.Gonum{}}
	if system := dense.System(); system.Name() != "gonum" {
		backends = append(backends, system)
	}
	for k, backend := range backends {
		dense.Use(backend)
		for _, method := range methods {
			t.Run(fmt.Sprintf("%v on %s", method, [...]string{"gonum", "host"}[k]), func(t *testing.T) { test(t, &Options{Method: method}) })
		}
	}
}

var largest = model.Largest
