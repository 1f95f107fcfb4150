package core_test

import (
	"fmt"
	"log"

	"dopt/cones"
	"dopt/core"
)

// The projection of the point (3, 4) onto the unit disc.
func Example() {
	problem := core.Problem{
		A:     &core.Matrix{Values: []float64{0, 0, -1, 0, 0, -1}},
		B:     []float64{1, 0, 0},
		C:     []float64{-3, -4},
		P:     &core.Matrix{Values: []float64{1, 0, 0, 1}},
		Cones: []cones.Cone{cones.SecondOrder(3)},
	}
	reduction, err := core.Solve(problem, nil)
	if err != nil {
		log.Fatal(err)
	}
	defer reduction.Close()

	// How x moves as the radius grows.
	dx := make([]float64, 2)
	info, err := reduction.JVP(core.Point{X: dx}, core.Direction{B: []float64{1, 0, 0}}, nil)
	if err != nil || info.Warnings != 0 {
		log.Fatal(err, info.Warnings)
	}
	fmt.Printf("%.3f\n", dx)
	// Output: [0.600 0.800]
}
