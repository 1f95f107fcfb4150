package core

import (
	"errors"
	"flag"
	"fmt"
	"math/rand/v2"
	"testing"
	"time"

	"gonum.org/v1/gonum/floats"

	"dopt/cones"
)

var solveCount = flag.Int("solve.count", 300, "how many random problems the solver's tests try")

// expectOptimal checks the optimality conditions apart from the core's own residual.
func (q *planted) expectOptimal(t *testing.T, at Point, within float64) {
	t.Helper()
	found := *q
	found.X = at.X
	found.S, found.Y = projectOnto(q.cones, floats.SubTo(make([]float64, q.m), at.S, at.Y))
	found.settle()
	size := max(1, largest(at.X), largest(at.Y))
	near(t, "Ax + s", found.b, q.b, within*size)
	near(t, "−Px − Aᵀy", found.c, q.c, within*size)
}

// The problems are sparse, singular or weakly active, and their solutions need not be unique.
func TestSolveFindsPlantedSolutions(t *testing.T) {
	failures, rough, iterations := 0, 0, 0
	for seed := range *solveCount {
		rng := rand.New(rand.NewPCG(13, uint64(seed)))
		q, _ := wild(rng)
		r, err := Solve(q.problem(Layout(seed%3)), &Options{Method: Method(seed / 3 % 4)})
		if errors.Is(err, ErrNotConverged) {
			failures++
			t.Log(seed, q.cones, err)
			continue
		} else if err != nil {
			t.Fatal(seed, err)
		}
		found := report(t, r)
		iterations += found.Iterations
		within := 1e-9
		if found.KKTResidual > 1e-11 {
			rough, within = rough+1, 1e-3
			t.Log(seed, q.cones, found.KKTResidual, found.Iterations)
		}
		t.Run(fmt.Sprint(seed), func(t *testing.T) { q.expectOptimal(t, solution(t, r), within) })
		r.Close()
	}
	t.Logf("%d failures, %d short of rounding, %.2f iterations each", failures, rough, float64(iterations)/float64(*solveCount))
	if 100*failures > *solveCount || 10*rough > *solveCount {
		t.Error("that is too many")
	}
}

// Matrix cones on a few variables each are eliminated into the sparse matrix, where their
// cliques overlap each other and P.
func TestEliminationsOfMatrixConesAgree(t *testing.T) {
	rng := rand.New(rand.NewPCG(5, 13))
	for _, other := range []cones.Cone{cones.Nonnegative(5), cones.Exponential(), cones.SecondOrder(9)} {
		q := regular(rng, cones.Zero(2), other, cones.PSDLower(4), cones.PSDUpper(5), cones.HermitianPSD(3))
		for k := 2; k < len(q.cones); k++ {
			for i := rowsOf(q.cones[:k]); i < rowsOf(q.cones[:k+1]); i++ {
				clear(q.a[i*q.n:][:5*k])
				clear(q.a[i*q.n+5*k+12 : (i+1)*q.n])
			}
		}
		q.settle()
		// The starting point comes from one unrefined solve, so it shows any error in the matrix.
		start := func(method Method) Point {
			return solution(t, mustSolve(t, q.problem(CSC), &Options{Method: method, TimeLimit: time.Nanosecond}))
		}
		near(t, fmt.Sprint("the first x with ", other), start(Sparse).X, start(Condensed).X, 1e-5)
		near(t, fmt.Sprint("x with ", other), solution(t, mustSolve(t, q.problem(CSC), &Options{Method: Sparse})).X, q.X, 1e-8)
	}
}
