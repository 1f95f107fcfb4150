package cones

import (
	"encoding/json"
	"math"
	"math/rand/v2"
	"os"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"

	"dopt/internal/geometry"
	"dopt/internal/linalg/dense"
)

// Differences in float64 cannot see an entry of 1e-8 beside one of 1e8, so the
// answers come from testdata/extreme.py.
func TestMixedScalesAgainstHighPrecision(t *testing.T) {
	text, err := os.ReadFile("testdata/extreme.json")
	if err != nil {
		t.Fatal(err)
	}
	var table []struct {
		Kind                        string
		Parameters, V, Dv, S, Y, Ds []float64
	}
	if err := json.Unmarshal(text, &table); err != nil || len(table) == 0 {
		t.Fatalf("no table: %v", err)
	}
	for _, row := range table {
		var k, dual Cone
		switch a := row.Parameters; row.Kind {
		case "exponential":
			k, dual = Exponential(), DualExponential()
		case "power":
			k, dual = Power(a[0]), DualPower(a[0])
		case "generalized":
			k = GeneralizedPower(len(row.V), a)
		case "rotated":
			k = RotatedSecondOrder(len(row.V))
		case "box":
			k = Box(a[:len(a)/2], a[len(a)/2:])
		}
		check := func(k Cone, v, s, y, ds []float64) {
			p := project(k, v)
			for _, pair := range [][2][]float64{{p.s, s}, {p.y, y}} {
				if !(floats.Distance(pair[0], pair[1], 2) <= 1e-12*norm(pair[1])+1e-39) {
					t.Errorf("%v %v at %v: got %v, not %v", k, row.Parameters, v, pair[0], pair[1])
				}
			}
			if got := times(p.derivative(), row.Dv); !(floats.Distance(got, ds, 2) <= 1e-11) {
				t.Errorf("%v %v at %v: ds = %v, not %v", k, row.Parameters, v, got, ds)
			}
		}
		check(k, row.V, row.S, row.Y, row.Ds)
		if dual != nil {
			check(dual, scaled(-1, row.V), row.Y, row.S, moved(row.Dv, -1, row.Ds))
		}
	}
}

// A tiny weight can be all the curvature that a problem has, as for a sample far
// from the boundary in logistic regression, so it needs its own relative accuracy.
func TestExponentialWeightNearFlatFaces(t *testing.T) {
	for rho := -300.0; rho <= 300; rho += 2.5 {
		ray, normal := []float64{rho, 1, math.Exp(rho)}, []float64{-1, rho - 1, math.Exp(-rho)}
		a, b := 2/norm(ray), 3/norm(normal)
		p := project(Exponential(), moved(scaled(a, ray), -b, normal))
		// The determinant of ray, normal and h = (1, −ρ, 0) gives h's part across both.
		across := (math.Exp(-rho)*(1+rho*rho) + math.Exp(rho)) / norm(ray) / norm(normal)
		if want := b / a * across * across; len(p.D) != 2 || math.Abs(p.D[1]/min(1/want, 1e100)-1) > 1e-11 {
			t.Errorf("ρ = %v: D = %v, but the weight is %v", rho, p.D, want)
		}
	}
}

func TestLargeConesStaySparse(t *testing.T) {
	const n = 100_000
	rng := rand.New(rand.NewPCG(3, 0))
	a, lower, upper := draw(rng, n/2, 0), draw(rng, n-1, 0), make([]float64, n-1)
	for i := range a {
		a[i] = math.Abs(a[i])
	}
	floats.Scale(1/floats.Sum(a), a)
	for i := range upper {
		upper[i] = lower[i] + rng.Float64()
	}
	for _, k := range []Cone{SecondOrder(n), RotatedSecondOrder(n), GeneralizedPower(n, a), Box(lower, upper)} {
		for _, decades := range []float64{0, 8} {
			v := draw(rand.New(rand.NewPCG(4, 0)), n, decades)
			if k.String() == "box" {
				v[0] = 1e3 * norm(v)
			}
			p := project(k, v)
			if p.Len() < n/4 || len(p.Val) > 12*n {
				t.Errorf("%v: %d directions with %d entries", k, p.Len(), len(p.Val))
			}
			if decades > 0 {
				continue
			}
			// Differences must hold the pinned rows still, and have −ds·dy = Σ w(t·ds)².
			dv := draw(rng, n, 0)
			ds := differences(k, v, dv, min(1e-6, 0.1*p.margin(1)), 0)
			moves := make([]float64, p.Len())
			p.In(moves, ds)
			work := floats.Dot(ds, moved(dv, -1, ds))
			for i, d := range p.D {
				if d > 0 {
					work -= moves[i] * moves[i] / d
				} else if math.Abs(moves[i]) > 1e-6 {
					t.Fatalf("%v: a pinned direction moves by %v", k, moves[i])
				}
			}
			if math.Abs(work) > 1e-6*n {
				t.Errorf("%v: the curvature is off by %v", k, work)
			}
		}
	}
}

// Repeated eigenvalues are where a complex eigenbasis found by real means breaks.
func TestHermitianRepeatedEigenvalues(t *testing.T) {
	const n = 12
	rng := rand.New(rand.NewPCG(5, 0))
	k, identity := HermitianPSD(n), make([]float64, n*n)
	k.Interior(identity)
	// The derivative along the identity is a projector onto a random subspace.
	projector := times(project(k, draw(rng, n*n, 0)).derivative(), identity)
	rank := int(math.Round(floats.Dot(projector, identity)))
	for _, noise := range []float64{0, 1e-15, 1e-12} {
		v := moved(moved(scaled(5, projector), -3, identity), noise, draw(rng, n*n, 0))
		p, dv := project(k, v), draw(rng, n*n, 0)
		if want := [2]int{(n - rank) * (n - rank), 2 * rank * (n - rank)}; p.counts() != want {
			t.Errorf("noise %v: %v pinned and curved directions, not %v", noise, p.counts(), want)
		}
		if !floats.EqualApprox(p.s, scaled(2, projector), 1e-11) {
			t.Errorf("noise %v: s is not twice the projector", noise)
		}
		if !floats.EqualApprox(times(p.derivative(), dv), differences(k, v, dv, 1e-6, 0), 1e-8) {
			t.Errorf("noise %v: the split disagrees with differences", noise)
		}
	}
}

func TestThreeRowConesDoNotAllocate(t *testing.T) {
	for _, k := range []Cone{Exponential(), DualExponential(), Power(0.3), DualPower(0.3)} {
		s, y, v, g := make([]float64, 3), make([]float64, 3), []float64{1, -0.5, 2}, geometry.NewSplit(dense.Gonum{}, 3)
		// The average is rounded down, which leaves out the split's growth.
		if count := testing.AllocsPerRun(1000, func() { k.Project(s, y, v, g) }); count > 0 {
			t.Errorf("%v allocates %v times a projection", k, count)
		}
	}
}

// BenchmarkProject projects 10,000 random points into one split.
func BenchmarkProject(b *testing.B) {
	const count = 10_000
	for _, k := range []Cone{Exponential(), Power(0.3), RotatedSecondOrder(3), SecondOrder(3)} {
		v := draw(rand.New(rand.NewPCG(6, 0)), 3*count, 0)
		s, y := slices.Clone(v), slices.Clone(v)
		b.Run(k.String(), func(b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				g := geometry.NewSplit(dense.Gonum{}, len(v))
				for i := 0; i < len(v); i += 3 {
					g.Offset = i
					k.Project(s[i:i+3], y[i:i+3], v[i:i+3], g)
				}
				g.Release()
			}
		})
	}
}
