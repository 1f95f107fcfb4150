package barrier

import (
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"

	"dopt/internal/conic"
	"dopt/internal/geometry"
	"dopt/internal/host/memory"
)

func TestScaling3AgreesWithItsPlainTwin(t *testing.T) {
	eachFunction(t, func(t *testing.T, f withDescent, n int, rng *rand.Rand) {
		for round := 0; round < 300 && n == 3; round++ {
			s, _, _ := central(f, normal(rng, n), 0.1)
			_, y, _ := central(f, normal(rng, n), 0.1)
			dual := round%2 == 1
			if dual {
				s, y = y, s
			}
			ds, dy := normal(rng, n), normal(rng, n)
			var found [2][][]float64
			for side, k := range []conic.Scaling{NewScaling3(f, dual), NewScaling(f, n, dual, new(memory.Arena))} {
				g, point, aim, slack := geometry.NewSplit(nil, n), make([]float64, n), make([]float64, n), make([]float64, n)
				if k.Scale(floats.ScaleTo(aim, -1, s), y, point, g) || k.Scale(s, floats.ScaleTo(aim, -1, y), point, g) || !k.Scale(s, y, point, g) {
					t.Fatalf("side %d mistakes which points are inside", side)
				}
				k.Aim(aim, 0.3, 0.7, ds, dy)
				k.Unscale(slack, ds)
				longest := k.MaxStep(ds, dy, 1)
				found[side] = [][]float64{point, aim, slack, {longest}, g.D, slices.Clone(g.Val)}
			}
			for part, want := range found[1] {
				expectNear(t, "a result", found[0][part], want, 1e-9)
			}
		}
	})
}
