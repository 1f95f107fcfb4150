package interior_test

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"

	"dopt/cones"
	"dopt/internal/corpus"
	"dopt/internal/fault"
	"dopt/internal/host/memory"
	"dopt/internal/kkt"
	"dopt/internal/linalg/dense"
	"dopt/internal/linalg/matrix"
	"dopt/internal/model"
	"dopt/internal/solver/interior"
)

// These tests run the method alone, so no Newton step or second attempt can hide a fault in it.

// eachCase runs a test on the first seeds of the corpus's generators, named as family/variant.
func eachCase(t *testing.T, seeds int, test func(*testing.T, *corpus.Case), names ...string) {
	generators := corpus.Generators()
	for _, name := range names {
		k := slices.IndexFunc(generators, func(g corpus.Generator) bool { return g.Family+"/"+g.Variant == name })
		if k < 0 {
			t.Fatalf("the corpus has no generator %s", name)
		}
		for seed := range seeds {
			t.Run(fmt.Sprint(name, "/", seed), func(t *testing.T) { test(t, generators[k].Draw(seed)) })
		}
	}
}

func frameOf(t *testing.T, q *corpus.Case) model.Frame {
	m, n := len(q.B), len(q.C)
	p, err := model.Read(&model.Input{
		Names: model.ConicNames, HasA: true, HasP: q.P != nil, B: q.B, C: q.C, Cones: q.Cones,
		A: matrix.Input{Rows: m, Cols: n, Values: q.A}, P: matrix.Input{Rows: n, Cols: n, Values: q.P},
	}, false, environment(kkt.Auto))
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(p.Release)
	p.Smoothing = q.Smoothing
	return p.FrameFor(model.Units{Primal: 1, Dual: 1})
}

func environment(elimination kkt.Method) kkt.Env {
	return kkt.Env{Backend: dense.Gonum{}, Method: elimination, Workers: 1}
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func newMethod(t *testing.T, q *corpus.Case, env kkt.Env) *interior.Method {
	m, err := interior.New(frameOf(t, q), env)
	must(t, err)
	t.Cleanup(m.Release)
	return m
}

// follow starts the method, and stops after the first predictor at which done holds.
func follow(t *testing.T, q *corpus.Case, elimination kkt.Method, done func(*interior.Method) bool) *interior.Method {
	t.Helper()
	m := newMethod(t, q, environment(elimination))
	must(t, m.Start())
	for must(t, m.Predict()); !done(m); must(t, m.Predict()) {
		if m.Iterations == 30 {
			t.Fatalf("the method has not arrived: %+v", m.Progress)
		}
		must(t, m.Correct())
	}
	return m
}

func pointFrom(write func(model.Point), q *corpus.Case) model.Point {
	at := model.Point{X: make([]float64, len(q.C)), Y: make([]float64, len(q.B)), S: make([]float64, len(q.B))}
	write(at)
	return at
}

func distance(got, want []float64) float64 { return floats.Distance(got, want, math.Inf(1)) }

func TestThePathLeadsToTheSolutionOnEveryElimination(t *testing.T) {
	eachCase(t, 3, func(t *testing.T, q *corpus.Case) {
		for _, elimination := range []kkt.Method{kkt.Condensed, kkt.ConeVariables, kkt.Sparse} {
			m := follow(t, q, elimination, func(m *interior.Method) bool { return m.Error() < 1e-8 })
			// On a curved cone, the error of an iterate can be the root of its gap.
			at := pointFrom(m.Current, q)
			if off := max(distance(at.X, q.X), distance(at.S, q.S)); !(off < 2e-3) {
				t.Errorf("with the elimination %d, x and s are off by %.1e", elimination, off)
			}
		}
	}, "sizes/linear,origin", "sizes/second_order,origin", "sizes/nonsymmetric,origin", "sizes/psd,origin",
		"matrix/standard_form", "matrix/nearest", "matrix/cliques", "degenerate/assignment", "control/growth=0.9")
}

func TestTheLimitHasThePlantedActiveSet(t *testing.T) {
	eachCase(t, 5, func(t *testing.T, q *corpus.Case) {
		m := follow(t, q, kkt.Auto, func(m *interior.Method) bool { return m.Error() < 1e-6 })
		current, limit := pointFrom(m.Current, q), pointFrom(m.Limit, q)
		if before, after := distance(current.X, q.X), distance(limit.X, q.X); !(after < before/10) {
			t.Errorf("the limit is off by %.1e, and the iterate by %.1e", after, before)
		}
		for i := q.Cones[0].Dim(); i < len(q.B); i++ {
			if (limit.S[i] == 0) != (q.S[i] == 0) || (limit.Y[i] == 0) != (q.Y[i] == 0) {
				t.Errorf("row %d has s = %g and y = %g, for the planted %g and %g", i, limit.S[i], limit.Y[i], q.S[i], q.Y[i])
			}
		}
	}, "degenerate/assignment", "degenerate/shortest_path", "sizes/simplex,size=1e+00")
}

func TestTheIterateGrowsAlongARayIfThereIsNoSolution(t *testing.T) {
	eachCase(t, 10, func(t *testing.T, q *corpus.Case) {
		m := follow(t, q, kkt.Auto, func(m *interior.Method) bool { return min(m.Infeasibility, m.Unboundedness) < 1e-8 })
		ray, n := pointFrom(m.Current, q), len(q.C)
		image, gain := ray.S, -floats.Dot(q.C, ray.X) // Ax + s
		for at, value := range q.A {
			image[at/n] += value * ray.X[at%n]
		}
		if errors.Is(q.NoSolution, fault.ErrInfeasible) {
			image, gain = make([]float64, n), -floats.Dot(q.B, ray.Y) // Aᵀy
			for at, value := range q.A {
				image[at%n] += value * ray.Y[at/n]
			}
		}
		if miss := floats.Norm(image, math.Inf(1)); !(miss < 1e-6*gain) {
			t.Errorf("the ray misses by %.1e, and gains %.1e", miss, gain)
		}
	}, "infeasible/any", "unbounded/linear")
}

func TestThePathEndsAtTheCentralPointAndCanStartThere(t *testing.T) {
	eachCase(t, 5, func(t *testing.T, q *corpus.Case) {
		m := follow(t, q, kkt.Auto, func(m *interior.Method) bool { return m.Offset < 1e-6 })
		if off := distance(pointFrom(m.Limit, q).X, q.X); !(off < 1e-7) {
			t.Errorf("x is off by %.1e", off)
		}
		m = newMethod(t, q, environment(kkt.Auto))
		m.StartAt(model.Point(q.Point), q.Smoothing)
		must(t, m.Predict())
		if !(m.Offset < 1e-9) {
			t.Errorf("the central point has the offset %.1e", m.Offset)
		}
	}, "smoothing/any,mu=1e-02", "smoothing/any,mu=1e+02", "smoothing/transport,mu=1e-02")
}

// The small cone has all 820 variables in its rows. Only if the large one is eliminated, whatever
// the cones' order, is there no dense matrix of that order.
func TestAMatrixVariableIsEliminatedThoughAnotherConeFollowsIt(t *testing.T) {
	const order, n = 40, 820
	q := &corpus.Case{A: make([]float64, (n+3)*n), B: make([]float64, n+3), C: make([]float64, n), Cones: []cones.Cone{cones.PSDLower(order), cones.PSDLower(2)}}
	for j := range n {
		q.A[j*n+j] = -1
		for i := n; i < n+3; i++ {
			q.A[i*n+j] = math.Sin(float64(i * j))
		}
	}
	env := environment(kkt.Auto)
	env.MemoryLimit = 8 * n * n / 2
	must(t, newMethod(t, q, env).Start())
}

func TestTheMethodHeedsTheMemoryLimitAndCancellation(t *testing.T) {
	eachCase(t, 1, func(t *testing.T, q *corpus.Case) {
		env := environment(kkt.Auto)
		env.MemoryLimit = 1000
		var shortage *memory.Shortage
		if _, err := interior.New(frameOf(t, q), env); !errors.As(err, &shortage) {
			t.Errorf("1,000 bytes give %v", err)
		}
		env.MemoryLimit, env.Cancelled = 0, func() bool { return true }
		if err := newMethod(t, q, env).Start(); !errors.Is(err, kkt.ErrCancelled) {
			t.Errorf("a cancelled start gives %v", err)
		}
	}, "matrix/max_cut")
}
