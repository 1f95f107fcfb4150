// Package modeltest makes small problems with known solutions, for the tests of the packages that work on a model.
package modeltest

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"

	"dopt/cones"
	"dopt/internal/geometry"
	"dopt/internal/kkt"
	"dopt/internal/linalg/dense"
	"dopt/internal/linalg/matrix"
	"dopt/internal/model"
)

// Env has one thread and the plain backend.
var Env = kkt.Env{Backend: dense.Gonum{}, Workers: 1}

// Data is a problem whose matrices are dense and stored by rows. P is nil for a linear objective.
type Data struct {
	A, B, C, P []float64
	Cones      []cones.Cone
}

// Input returns the data as a caller states them.
func (d Data) Input() *model.Input {
	m, n := len(d.B), len(d.C)
	return &model.Input{
		Names: model.ConicNames, HasA: true, HasP: d.P != nil, B: d.B, C: d.C, Cones: d.Cones,
		A: matrix.Input{Name: "A", Rows: m, Cols: n, Layout: matrix.RowMajor, Values: d.A},
		P: matrix.Input{Name: "P", Rows: n, Cols: n, Layout: matrix.RowMajor, Values: d.P},
	}
}

// Problem reads the data.
func (d Data) Problem(t testing.TB) *model.Problem {
	t.Helper()
	p, err := model.Read(d.Input(), false, Env)
	Must(t, err)
	return p
}

// Unsolved returns the problem as the solver takes it.
func (d Data) Unsolved(t testing.TB) *model.Solution {
	t.Helper()
	return &model.Solution{Frame: model.Frame{Problem: d.Problem(t)}}
}

// Moved returns the data plus h times a direction that has all the same parts.
func (d Data) Moved(h float64, by Data) Data {
	return Data{Add(d.A, h, by.A), Add(d.B, h, by.B), Add(d.C, h, by.C), Add(d.P, h, by.P), d.Cones}
}

// Direction returns a random change of all the data, which keeps P symmetric.
func (d Data) Direction(rng *rand.Rand) Data {
	n := len(d.C)
	by := Data{A: Normals(rng, len(d.A)), B: Normals(rng, len(d.B)), C: Normals(rng, n), P: Normals(rng, len(d.P))}
	for at := range by.P {
		by.P[at] = by.P[at%n*n+at/n]
	}
	return by
}

// Fit sets b and c so that a point whose s and y are complementary is the solution.
func (d *Data) Fit(at model.Point) {
	n := len(at.X)
	d.B, d.C = slices.Clone(at.S), make([]float64, n)
	for i, y := range at.Y {
		d.B[i] += floats.Dot(d.A[i*n:][:n], at.X)
		floats.AddScaled(d.C, -y, d.A[i*n:][:n])
	}
	for j, x := range at.X {
		floats.AddScaled(d.C, -x, d.P[j*n:][:n])
	}
}

// Plant returns a random problem and its solution. It is strictly convex, and has more variables than rows,
// so that x and y are unique.
func Plant(rng *rand.Rand, list ...cones.Cone) (Data, model.Point) {
	var at model.Point
	for _, cone := range list {
		s, y := make([]float64, cone.Dim()), make([]float64, cone.Dim())
		cone.Project(s, y, Normals(rng, cone.Dim()), geometry.NewSplit(Env.Backend, cone.Dim()))
		at.S, at.Y = append(at.S, s...), append(at.Y, y...)
	}
	n := len(at.S) + 3
	at.X = Normals(rng, n)
	d, root := Data{A: Normals(rng, len(at.S)*n), P: Diagonal(n, 1), Cones: list}, Normals(rng, n*n)
	for k := range d.P {
		d.P[k] += floats.Dot(root[k/n*n:][:n], root[k%n*n:][:n]) / float64(n)
	}
	d.Fit(at)
	return d, at
}

// EachPlanted runs a test on so many planted problems for each kind of cone.
func EachPlanted(t *testing.T, count uint64, test func(t *testing.T, rng *rand.Rand, d Data, solution model.Point)) {
	for _, cone := range []cones.Cone{
		cones.Nonnegative(3), cones.SecondOrder(4), cones.RotatedSecondOrder(4), cones.PSDLower(3), cones.HermitianPSD(2),
		cones.Exponential(), cones.DualExponential(), cones.Power(0.3), cones.DualPower(0.6),
		cones.GeneralizedPower(4, []float64{0.25, 0.75}), cones.Box([]float64{-1, 0}, []float64{1, 2}),
	} {
		t.Run(cone.String(), func(t *testing.T) {
			for seed := range count {
				rng := rand.New(rand.NewPCG(seed, 1))
				d, solution := Plant(rng, cones.Zero(1), cones.Nonnegative(2), cone)
				test(t, rng, d, solution)
			}
		})
	}
}

// Simplex returns the projection of z onto the unit simplex, and its x, which it finds by sorting.
func Simplex(z []float64) (Data, []float64) {
	n := len(z)
	d := Data{
		A: append(slices.Repeat([]float64{1}, n), Diagonal(n, -1)...), B: make([]float64, n+1),
		C: floats.ScaleTo(make([]float64, n), -1, z), P: Diagonal(n, 1), Cones: []cones.Cone{cones.Zero(1), cones.Nonnegative(n)},
	}
	d.B[0] = 1
	sum, threshold := 0.0, math.Inf(-1)
	for k, value := range slices.Backward(slices.Sorted(slices.Values(z))) {
		sum += value
		threshold = max(threshold, (sum-1)/float64(n-k))
	}
	x := make([]float64, n)
	for j, value := range z {
		x[j] = max(value-threshold, 0)
	}
	return d, x
}

// Ball returns the projection of z onto a ball around the origin, and its x.
func Ball(z []float64, radius float64) (Data, []float64) {
	n := len(z)
	d := Data{
		A: append(make([]float64, n), Diagonal(n, -1)...), B: make([]float64, n+1),
		C: floats.ScaleTo(make([]float64, n), -1, z), P: Diagonal(n, 1), Cones: []cones.Cone{cones.SecondOrder(n + 1)},
	}
	d.B[0] = radius
	return d, floats.ScaleTo(make([]float64, n), min(1, radius/floats.Norm(z, 2)), z)
}

// Diagonal returns a multiple of the identity.
func Diagonal(n int, value float64) []float64 {
	full := make([]float64, n*n)
	for j := range n {
		full[j*n+j] = value
	}
	return full
}

// Normals returns n standard normal numbers.
func Normals(rng *rand.Rand, n int) []float64 {
	values := make([]float64, n)
	for i := range values {
		values[i] = rng.NormFloat64()
	}
	return values
}

// RandomPoint returns normal numbers in the shape of a point of d.
func (d Data) RandomPoint(rng *rand.Rand) model.Point {
	return model.Point{X: Normals(rng, len(d.C)), Y: Normals(rng, len(d.B)), S: Normals(rng, len(d.B))}
}

// Add returns a + h·b.
func Add(a []float64, h float64, b []float64) []float64 {
	return floats.AddScaledTo(slices.Clone(a), a, h, b)
}

// Joined returns x, y and s as one vector.
func Joined(at model.Point) []float64 { return slices.Concat(at.X, at.Y, at.S) }

// Must ends a test at an error.
func Must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// Near ends a test unless two vectors agree to a part of the largest wanted entry, or of 1 if that is more.
func Near(t testing.TB, what string, got, want []float64, part float64) {
	t.Helper()
	if len(got) != len(want) || floats.HasNaN(got) || !(floats.Distance(got, want, math.Inf(1)) <= part*max(1, floats.Norm(want, math.Inf(1)))) {
		t.Fatalf("%s is not within %g:\n got %v\nwant %v", what, part, got, want)
	}
}
