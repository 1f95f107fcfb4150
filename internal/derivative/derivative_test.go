package derivative

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"

	"dopt/cones"
	"dopt/internal/diagnose"
	"dopt/internal/model"
	"dopt/internal/model/modeltest"
	"dopt/internal/solver"
)

func prepared(t *testing.T, s *model.Solution) *Reduced {
	t.Helper()
	r := &Reduced{Solution: *s}
	r.Prepare()
	modeltest.Must(t, r.Factor(modeltest.Env))
	return r
}

func reduced(t *testing.T, d modeltest.Data, smoothing float64) *Reduced {
	t.Helper()
	s := d.Unsolved(t)
	s.Smoothing = smoothing
	modeltest.Must(t, solver.Cold(s, solver.Settings{}, modeltest.Env))
	return prepared(t, s)
}

func jvp(t *testing.T, r *Reduced, d *Direction) (model.Point, diagnose.Warnings) {
	t.Helper()
	change := r.Outside.Clone()
	info, err := r.JVP(change, d, nil, modeltest.Env)
	modeltest.Must(t, err)
	return change, info.Warnings
}

func directionOf(by modeltest.Data) *Direction {
	in := by.Input()
	return &Direction{A: in.A, P: in.P, HasA: true, HasP: true, B: by.B, C: by.C}
}

func roomFor(d modeltest.Data) Gradient {
	return Gradient{slices.Clone(d.A), slices.Clone(d.B), slices.Clone(d.C), slices.Clone(d.P)}
}

func (g Gradient) along(by modeltest.Data) float64 {
	return floats.Dot(slices.Concat(g.A, g.B, g.C, g.P), slices.Concat(by.A, by.B, by.C, by.P))
}

// mustBeAdjoint checks that ⟨seed, JVP(direction)⟩ = ⟨VJP(seed), direction⟩ for a random seed.
func mustBeAdjoint(t *testing.T, rng *rand.Rand, r *Reduced, by modeltest.Data, change model.Point) {
	t.Helper()
	seed, g := by.RandomPoint(rng), roomFor(by)
	info, err := r.VJP(g, seed, nil, modeltest.Env)
	modeltest.Must(t, err)
	modeltest.Near(t, "the VJP along the direction", []float64{g.along(by)}, []float64{floats.Dot(modeltest.Joined(seed), modeltest.Joined(change))}, 1e-9)
	if info.Warnings != 0 {
		t.Fatalf("the VJP has the warnings %b", info.Warnings)
	}
}

func TestDerivativesAgreeWithDifferencesAndWithEachOther(t *testing.T) {
	const h = 1e-6
	modeltest.EachPlanted(t, 3, func(t *testing.T, rng *rand.Rand, d modeltest.Data, _ model.Point) {
		for _, smoothing := range []float64{0, 0.1} {
			by := d.Direction(rng)
			r, ahead, behind := reduced(t, d, smoothing), reduced(t, d.Moved(h, by), smoothing), reduced(t, d.Moved(-h, by), smoothing)
			want := modeltest.Add(modeltest.Joined(ahead.Outside), -1, modeltest.Joined(behind.Outside))
			floats.Scale(0.5/h, want)
			change, warnings := jvp(t, r, directionOf(by))
			modeltest.Near(t, "the JVP", modeltest.Joined(change), want, 1e-6)
			if warnings|r.Warnings != 0 {
				t.Fatalf("the point has the warnings %b, and the JVP %b", r.Warnings, warnings)
			}
			mustBeAdjoint(t, rng, r, by, change)

			g := roomFor(d)
			_, err := r.ValueGradient(g, nil, modeltest.Env)
			modeltest.Must(t, err)
			modeltest.Near(t, "the value's slope", []float64{g.along(by)}, []float64{(ahead.Value() - behind.Value()) / (2 * h)}, 1e-6)
		}
	})
}

// On its support, x moves as z does, less the mean of that move. A masked score changes nothing.
func TestSparsemaxHasItsClosedFormJacobian(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	for _, mask := range []float64{0, -10, -1e9, -math.MaxFloat32} {
		z, dc := modeltest.Normals(rng, 8), modeltest.Normals(rng, 8)
		floats.Scale(0.3, z)
		z[2] = mask
		d, x := modeltest.Simplex(z)
		support := make([]float64, len(x))
		for j, value := range x {
			if value > 0 {
				support[j] = 1
			}
		}
		want := floats.ScaleTo(make([]float64, len(x)), floats.Dot(support, dc)/floats.Sum(support), support)
		floats.Sub(want, floats.MulTo(support, support, dc))
		change, warnings := jvp(t, reduced(t, d, 0), &Direction{C: dc})
		modeltest.Near(t, "dx", change.X, want, 1e-12)
		if warnings != 0 {
			t.Errorf("with a score of %g, the warnings are %b", mask, warnings)
		}
	}
}

// Outside the ball, dx = radius/|z|·(I − uuᵀ)·dz + u·d(radius), where u = z/|z|.
func TestProjectionOntoABallHasItsClosedFormJacobian(t *testing.T) {
	rng := rand.New(rand.NewPCG(3, 4))
	for _, share := range []float64{1e-3, 0.5, 0.999} {
		z, dc := modeltest.Normals(rng, 5), modeltest.Normals(rng, 5)
		length := floats.Norm(z, 2)
		d, _ := modeltest.Ball(z, share*length)
		u := floats.ScaleTo(make([]float64, 5), 1/length, z)
		want := modeltest.Add(floats.ScaleTo(make([]float64, 5), -share, dc), 1+share*floats.Dot(u, dc), u)
		change, _ := jvp(t, reduced(t, d, 0), &Direction{B: []float64{1, 0, 0, 0, 0, 0}, C: dc})
		modeltest.Near(t, "dx", change.X, want, 1e-11)
	}
}

// x = max(z, 0), at z = (0, 1).
func TestAKinkWarnsOnlyTheDirectionsThatCrossIt(t *testing.T) {
	r := reduced(t, modeltest.Data{A: modeltest.Diagonal(2, -1), B: []float64{0, 0}, C: []float64{0, -1}, P: modeltest.Diagonal(2, 1), Cones: []cones.Cone{cones.Nonnegative(2)}}, 0)
	if _, warnings := jvp(t, r, &Direction{C: []float64{1, 0}}); warnings != diagnose.Kink {
		t.Errorf("across the kink, the warnings are %b", warnings)
	}
	change, warnings := jvp(t, r, &Direction{C: []float64{0, 1}})
	modeltest.Near(t, "dx", change.X, []float64{0, -1}, 1e-14)
	if warnings != 0 {
		t.Errorf("along the kink, the warnings are %b", warnings)
	}
}

func TestARepeatedEqualityHasADerivativeOnlyWhileItsCopiesAgree(t *testing.T) {
	r := reduced(t, modeltest.Data{A: []float64{1, 1, 1, 1}, B: []float64{2, 2}, C: []float64{1, 0}, P: modeltest.Diagonal(2, 1), Cones: []cones.Cone{cones.Zero(2)}}, 0)
	dx := make([]float64, 2)
	for second, want := range map[float64]diagnose.Warnings{1: 0, 0: diagnose.NoDerivative} {
		info, err := r.JVP(model.Point{X: dx}, &Direction{B: []float64{1, second}}, nil, modeltest.Env)
		modeltest.Must(t, err)
		modeltest.Near(t, "the least-squares dx", dx, []float64{(1 + second) / 4, (1 + second) / 4}, 1e-10)
		if info.Warnings != want {
			t.Errorf("with db = (1, %g), the warnings are %b", second, info.Warnings)
		}
	}
}
