package core

import (
	"errors"
	"math"
	"math/rand/v2"
	"testing"

	"gonum.org/v1/gonum/floats"

	"dopt/cones"
	"dopt/internal/conic"
)

// lyapunov is maximize t subject to tr P = 1, P ⪰ 0 and P − AᵀPA ⪰ tI for two modes A.
func lyapunov(modes []float64, d int) Problem {
	cone := cones.PSDLower(d)
	_, row := cone.(conic.Packed).Packing()
	k := cone.Dim()
	n, m := k+1, 1+3*k
	p := Problem{A: &Matrix{Values: make([]float64, m*n)}, B: make([]float64, m), C: make([]float64, n), Cones: []cones.Cone{cones.Zero(1), cone, cone, cone}}
	p.B[0], p.C[k] = 1, -1
	a := p.A.Values
	unit := func(i, j int) float64 { return map[bool]float64{true: 1, false: math.Sqrt2}[i == j] }
	for at := range d * d {
		i, j := at/d, at%d
		a[(1+row(i, j))*n+row(i, j)] = -1
		for mode := 0; mode < 2 && i <= j; mode++ {
			out, matrix := a[(1+k*(mode+1)+row(i, j))*n:], modes[mode*d*d:]
			for from := range d * d {
				u, v := from/d, from%d
				out[row(u, v)] += matrix[u*d+i] * matrix[v*d+j] * unit(i, j) / unit(u, v)
			}
			out[row(i, j)]--
			if i == j {
				out[k], a[row(i, i)] = 1, 1
			}
		}
	}
	return p
}

func TestResolveFollowsALyapunovProblemThroughLargeSteps(t *testing.T) {
	const d = 6
	rng := rand.New(rand.NewPCG(1, 6))
	modes := floats.ScaleTo(make([]float64, 2*d*d), 0.02, normals(rng, 2*d*d))
	for i := range d {
		modes[i*d+i] += 0.95
		modes[d*d+i*d+i] += 0.95
	}
	p := lyapunov(modes, d)
	r := mustReduce(t, p, Point{X: make([]float64, len(p.C)), Y: make([]float64, len(p.B))}, &Options{Polish: true, Tolerance: math.Inf(1)})
	for step := range 25 {
		modes = disturbed(rng, modes, 3e-3)
		p = lyapunov(modes, d)
		next, err := r.Resolve(p, nil)
		if err != nil {
			t.Fatalf("step %d: %v", step, err)
		}
		r.Close()
		r = next
		// The optimality conditions, checked apart from the core's own residual.
		at := solution(t, r)
		s, y := projectOnto(p.Cones, floats.SubTo(make([]float64, len(p.B)), at.S, at.Y))
		floats.Add(s, times(p.A.Values, len(p.C), at.X, false))
		near(t, "Ax + s", s, p.B, 1e-10)
		near(t, "−Aᵀy", times(p.A.Values, len(p.C), floats.ScaleTo(y, -1, y), true), p.C, 1e-10)
	}
}

func TestResolveDoesWithoutAPathThatWouldNotFit(t *testing.T) {
	rng := rand.New(rand.NewPCG(3, 6))
	o := &Options{MemoryLimit: 450_000}
	for range 3 {
		from, to := sparseLMI(rng), sparseLMI(rng)
		r := mustReduce(t, from.problem(CSC), from.Point, o)
		// A small move needs no path, and must converge.
		nearby := plant(from.cones, from.a, from.p, disturbed(rng, from.X, 1e-3), disturbed(rng, floats.SubTo(make([]float64, from.m), from.S, from.Y), 1e-3))
		next, err := r.Resolve(nearby.problem(CSC), o)
		if err != nil {
			t.Fatal(err)
		}
		near(t, "the nearby x", solution(t, next).X, nearby.X, 1e-9)
		// A large one may give up, but not for lack of memory.
		next, err = r.Resolve(to.problem(CSC), o)
		if err == nil {
			near(t, "the far x", solution(t, next).X, to.X, 1e-9)
		} else if !errors.Is(err, ErrNotConverged) {
			t.Error(err)
		}
	}
}

func TestResolveReachesAnUnrelatedProblemOnSymmetricCones(t *testing.T) {
	rng := rand.New(rand.NewPCG(2, 6))
	list := append(everyCone()[:9:9], cones.PSDLower(1))
	for range 10 {
		from, to := regular(rng, list...), regular(rng, list...)
		next, err := from.reduce(t, nil).Resolve(to.problem(RowMajor), nil)
		if err != nil {
			t.Fatal(err)
		}
		near(t, "x", solution(t, next).X, to.X, 1e-9)
	}
}
