package kkt

import (
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"

	"dopt/internal/linalg/dense"
	"dopt/internal/tolerance"
)

// The iteration in core's tests would hide a poor factorisation, so one solve is checked here.
func TestSaddleSolvesItsSystemByEitherMethod(t *testing.T) {
	rng, env := rand.New(rand.NewPCG(1, 1)), Env{Backend: dense.System(), Workers: 2}
	for _, size := range [][3]int{{90, 70, 50}, {40, 40, 0}, {40, 40, 9}, {50, 33, 0}} {
		n, e := size[0], make([]float64, size[1]+size[2])
		for _, i := range rng.Perm(len(e))[:size[2]] {
			e[i] = 0.1 + 5*rng.Float64()
		}
		rows, diagonal, f, g := normals(rng, len(e)*n), normals(rng, n), normals(rng, n), normals(rng, len(e))
		floats.Mul(diagonal, diagonal)
		for _, r := range []regularisation{tolerance.Unregularised, {Gamma: 1, Exact: true}, {Gamma: 1e3, Exact: true}} {
			var s saddle
			s.reset(n, e, r)
			copy(s.diagonal, diagonal)
			for i := range e {
				floats.ScaleTo(s.row(i), s.root[i], rows[i*n:(i+1)*n])
			}
			err := s.factor(env)
			if err != nil {
				t.Fatal(size, r, err)
			}
			z, nu := slices.Clone(f), slices.Clone(g)
			s.solve(z, nu, env.Backend)
			first, second := floats.MulTo(make([]float64, n), diagonal, z), make([]float64, len(e))
			for i := range e {
				floats.AddScaled(first, nu[i], rows[i*n:(i+1)*n])
				second[i] = floats.Dot(rows[i*n:(i+1)*n], z) - e[i]*nu[i]
			}
			if !floats.EqualApprox(first, f, 1e-7) || !floats.EqualApprox(second, g, 1e-7) {
				t.Errorf("sizes %v, regularisation %v: the residuals are %g and %g", size, r, floats.Distance(first, f, 2), floats.Distance(second, g, 2))
			}
		}
	}
}
