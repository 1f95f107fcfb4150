package core

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"

	"dopt/cones"
	"dopt/internal/conic"
)

func everyCone() []cones.Cone {
	return []cones.Cone{
		cones.Zero(2), cones.Nonnegative(5), cones.SecondOrder(6), cones.SecondOrder(2), cones.SecondOrder(1),
		cones.RotatedSecondOrder(5), cones.PSDLower(4), cones.PSDUpper(3), cones.HermitianPSD(3),
		cones.Exponential(), cones.DualExponential(), cones.Power(0.3), cones.DualPower(0.6),
		cones.GeneralizedPower(5, []float64{0.2, 0.3, 0.5}), cones.Box([]float64{-1, 0, math.Inf(-1)}, []float64{0.5, 2, 1}),
	}
}

// singularGeometry puts the first cone at its apex, and gives the PSD solution repeated and
// zero eigenvalues.
func singularGeometry(rng *rand.Rand) *planted {
	list := []cones.Cone{cones.SecondOrder(4), cones.PSDLower(5)}
	v := []float64{-3, 1, 0.5, -1, 2, 0, 0, 0, 0, 2, 0, 0, 0, -1, 0, 0, -1, 0, -1}
	return plant(list, normals(rng, 19*22), gram(rng, 22, 40), normals(rng, 22), v)
}

func linearSOCP(rng *rand.Rand) *planted {
	list := slices.Repeat([]cones.Cone{cones.SecondOrder(12)}, 6)
	return plant(list, normals(rng, 72*20), nil, normals(rng, 20), normals(rng, 72))
}

// sparseLMI has one or two entries in each column of its PSD block.
func sparseLMI(rng *rand.Rand) *planted {
	const order, n = 40, 30
	cone := cones.PSDUpper(order)
	a := make([]float64, cone.Dim()*n)
	for j := range n {
		a[rng.IntN(cone.Dim())*n+j], a[rng.IntN(cone.Dim())*n+j] = 1, -2
	}
	v := make([]float64, cone.Dim())
	cone.Interior(v)
	floats.Scale(6.5, v)
	floats.Add(v, normals(rng, len(v)))
	return plant([]cones.Cone{cone}, a, gram(rng, n, 2*n), normals(rng, n), v)
}

// manyEqualities suits the null-space method, with a diagonal P.
func manyEqualities(rng *rand.Rand) *planted {
	const n = 70
	list, p := []cones.Cone{cones.Zero(40), cones.SecondOrder(9)}, make([]float64, n*n)
	for j := range n {
		p[j*n+j] = float64(j % 3)
	}
	return plant(list, normals(rng, rowsOf(list)*n), p, normals(rng, n), normals(rng, rowsOf(list)))
}

// maxCut is an SDP in standard form whose equalities fix the diagonal, at rank 3.
func maxCut(rng *rand.Rand) *planted {
	const order = 50
	cone := cones.PSDLower(order)
	n := cone.Dim()
	_, row := cone.(conic.Packed).Packing()
	a, v, low := make([]float64, (order+n)*n), normals(rng, order+n), gram(rng, order, 3)
	for i := range order {
		a[i*n+row(i, i)] = 1
		for j := range i + 1 {
			a[(order+row(i, j))*n+row(i, j)] = -1
			v[order+row(i, j)] = 0.02*v[order+row(i, j)] + math.Sqrt2*low[i*order+j]
		}
		v[order+row(i, i)] = low[i*order+i] - 1
	}
	return plant([]cones.Cone{cones.Zero(order), cone}, a, nil, normals(rng, n), v)
}

var families = map[string]func(*rand.Rand) *planted{
	"every cone":        func(rng *rand.Rand) *planted { return regular(rng, everyCone()...) },
	"QP":                func(rng *rand.Rand) *planted { return regular(rng, cones.Zero(3), cones.Nonnegative(12)) },
	"singular geometry": singularGeometry,
	"SOCP":              linearSOCP,
	"SDP":               func(rng *rand.Rand) *planted { return standardSDP(rng, cones.PSDLower(10), 10, 1) },
	"sparse SDP":        func(rng *rand.Rand) *planted { return standardSDP(rng, cones.PSDUpper(12), 12, 0.08) },
	"Hermitian SDP":     func(rng *rand.Rand) *planted { return standardSDP(rng, cones.HermitianPSD(6), 6, 1) },
	"large SDP":         func(rng *rand.Rand) *planted { return standardSDP(rng, cones.PSDLower(20), 20, 1) },
	"many equalities":   manyEqualities,
	"sparse LMI":        sparseLMI,
}

func TestDerivativesSolveTheUnreducedConditions(t *testing.T) {
	for name, family := range families {
		t.Run(name, func(t *testing.T) {
			everyWay(t, func(t *testing.T, o *Options) {
				rng := rand.New(rand.NewPCG(1, 1))
				q := family(rng)
				r := q.reduce(t, o)
				d := q.direction(rng)
				change, info := jvp(t, r, d)
				if miss := q.linearisedError(d, change); !(miss <= 1e-9) || info.Warnings != 0 {
					t.Errorf("the JVP misses by %.2g, with %+v", miss, info)
				}
				seed := Point{normals(rng, q.n), normals(rng, q.m), normals(rng, q.m)}
				gradient, info := vjp(t, r, seed)
				near(t, "the adjoint", []float64{gradient.dot(d)}, []float64{seed.dot(change)}, 1e-9)
				if got := report(t, r); got.Method != o.Method || !got.PrimalUnique || !got.DualUnique || got.WeaklyActive != 0 || info.Warnings != 0 {
					t.Errorf("report:\n%v%+v", got, info)
				}
			})
		})
	}
}

func TestSparseRowsOnConeVariablesAreRotatedByTheirNonzeros(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 1))
	q := maxCut(rng)
	r := mustReduce(t, q.problem(CSC), q.Point, nil)
	d := Direction{B: normals(rng, q.m), C: normals(rng, q.n)}
	change, info := jvp(t, r, d)
	if miss := q.linearisedError(d, change); !(miss <= 1e-9) || info.Warnings != 0 || report(t, r).Method != ConeVariables {
		t.Errorf("the JVP misses by %.2g, with %+v\n%v", miss, info, report(t, r))
	}
}

func TestLayoutsAgree(t *testing.T) {
	rng := rand.New(rand.NewPCG(2, 1))
	for _, density := range []float64{1, 0.6, 0.1} {
		q := regular(rng, cones.Nonnegative(9), cones.SecondOrder(8), cones.PSDLower(3))
		sparsify(rng, q.a, density)
		q.fitData()
		seed := Point{X: normals(rng, q.n)}
		want, _ := vjp(t, q.reduce(t, nil), seed)
		for _, layout := range []Layout{ColMajor, CSC} {
			got, _ := vjp(t, mustReduce(t, q.problem(layout), q.Point, nil), seed)
			onPattern := slices.Clone(want.A)
			for i, value := range q.a {
				if value == 0 && layout == CSC {
					onPattern[i] = 0
				} else if onPattern[i] == 0 {
					onPattern[i] = 1e-300
				}
			}
			near(t, "gA", got.A, stored(onPattern, q.n, layout).Values, 1e-9)
			near(t, "gP", got.P, want.P, 1e-9)
			near(t, "gb", got.B, want.B, 1e-9)
		}
	}
}

func TestUnsortedAndRepeatedEntriesAddUp(t *testing.T) {
	rng := rand.New(rand.NewPCG(3, 1))
	for _, density := range []float64{1, 0.15} {
		q := regular(rng, cones.Zero(4), cones.SecondOrder(14))
		sparsify(rng, q.a, density)
		q.fitData()
		p := q.problem(CSC)
		messy := &Matrix{Layout: CSC, ColPtr: []int{0}}
		for j := range q.n {
			for _, share := range []float64{0.25, 0.75} {
				for _, k := range rng.Perm(p.A.ColPtr[j+1] - p.A.ColPtr[j]) {
					at := p.A.ColPtr[j] + k
					messy.Values, messy.RowIdx = append(messy.Values, share*p.A.Values[at]), append(messy.RowIdx, p.A.RowIdx[at])
				}
			}
			messy.ColPtr = append(messy.ColPtr, len(messy.Values))
		}
		want, _ := jvp(t, mustReduce(t, p, q.Point, nil), Direction{A: p.A})
		p.A = messy
		got, _ := jvp(t, mustReduce(t, p, q.Point, nil), Direction{A: messy})
		near(t, "dx", got.X, want.X, 1e-10)
	}
}

func TestTriangleOfPStandsForTheWhole(t *testing.T) {
	rng := rand.New(rand.NewPCG(4, 1))
	q := regular(rng, cones.Nonnegative(4))
	upper := func(full []float64) *Matrix {
		values := slices.Clone(full)
		for i := range q.n {
			clear(values[i*q.n : i*q.n+i])
		}
		return stored(values, q.n, CSC)
	}
	dP := gram(rng, q.n, q.n)
	want, _ := jvp(t, q.reduce(t, nil), Direction{P: &Matrix{Values: dP}})
	p := q.problem(CSC)
	p.P = upper(q.p)
	r := mustReduce(t, p, q.Point, nil)
	for _, direction := range []*Matrix{upper(dP), {Values: dP}} {
		got, _ := jvp(t, r, Direction{P: direction})
		near(t, "dx", got.X, want.X, 1e-11)
	}
	seed := normals(rng, q.n)
	gradient, _ := vjp(t, r, Point{X: seed})
	near(t, "the adjoint", []float64{floats.Dot(gradient.P, upper(dP).Values)}, []float64{floats.Dot(seed, want.X)}, 1e-11)
}

func TestValueGradientIsTheVJPOfTheObjective(t *testing.T) {
	rng := rand.New(rand.NewPCG(5, 1))
	q := regular(rng, everyCone()...)
	r := q.reduce(t, nil)
	seed := times(q.p, q.n, q.X, false)
	floats.Add(seed, q.c)
	want, _ := vjp(t, r, Point{X: seed})
	floats.Add(want.C, q.X)
	for at := range want.P {
		want.P[at] += q.X[at/q.n] * q.X[at%q.n] / 2
	}
	got := newGradient(r.Sizes())
	if warnings, err := r.ValueGradient(got); warnings != 0 || err != nil {
		t.Fatal(warnings, err)
	}
	near(t, "the gradient", slices.Concat(got.A, got.B, got.C, got.P), slices.Concat(want.A, want.B, want.C, want.P), 1e-10)
}

func TestTinyAndHugeSeedsScaleTheGradient(t *testing.T) {
	rng := rand.New(rand.NewPCG(6, 1))
	q := linearSOCP(rng)
	r, seed := q.reduce(t, nil), normals(rng, q.n)
	want, _ := vjp(t, r, Point{X: seed})
	for _, factor := range []float64{1e-12, 1e-200, 1e140} {
		got, _ := vjp(t, r, Point{X: floats.ScaleTo(make([]float64, q.n), factor, seed)})
		near(t, "gb", floats.ScaleTo(got.B, 1/factor, got.B), want.B, 1e-11)
	}
}

func TestReducedQPHasTheSameSolutionAndDerivative(t *testing.T) {
	rng := rand.New(rand.NewPCG(7, 1))
	q := regular(rng, everyCone()...)
	r := q.reduce(t, nil)
	m, n, p := q.m, q.n, report(t, r).Pinned
	qp := ReducedQP{make([]float64, n*n), make([]float64, n), make([]float64, p*n), make([]float64, p), make([]float64, p*m), make([]float64, m*m)}
	if err := r.ReducedQP(qp); err != nil {
		t.Fatal(err)
	}
	// The pinned rows span y, and Reduce checks that x is optimal with some multiplier.
	reduced := mustReduce(t, Problem{A: &Matrix{Values: qp.E}, B: qp.F, C: qp.Linear, P: &Matrix{Values: qp.Quadratic}, Cones: []cones.Cone{cones.Zero(p)}}, Point{X: q.X}, nil)
	at := solution(t, reduced)
	near(t, "x", at.X, q.X, 1e-10)
	near(t, "C*ᵀ times the multiplier", times(qp.C, m, at.Y, true), q.Y, 1e-9)

	db, dc := normals(rng, m), normals(rng, n)
	want, _ := jvp(t, r, Direction{B: db, C: dc})
	floats.Add(dc, times(q.a, n, times(qp.H, m, db, false), true))
	got, _ := jvp(t, reduced, Direction{B: times(qp.C, m, db, false), C: dc})
	near(t, "dx", got.X, want.X, 1e-9)
}
