package core

import (
	"fmt"
	"math/rand/v2"
	"testing"
	"time"

	"dopt/cones"
)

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
		q.fitData()
		// The starting point comes from one unrefined solve, so it shows any error in the matrix.
		start := func(method Method) Point {
			return solution(t, mustSolve(t, q.problem(CSC), &Options{Method: method, TimeLimit: time.Nanosecond}))
		}
		near(t, fmt.Sprint("the first x with ", other), start(Sparse).X, start(Condensed).X, 1e-5)
		near(t, fmt.Sprint("x with ", other), solution(t, mustSolve(t, q.problem(CSC), &Options{Method: Sparse})).X, q.X, 1e-8)
	}
}
