package model_test

import (
	"errors"
	"math"
	"math/big"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"gonum.org/v1/gonum/floats"

	"dopt/cones"
	"dopt/internal/host/memory"
	"dopt/internal/kkt"
	"dopt/internal/model"
	"dopt/internal/model/modeltest"
)

var env = modeltest.Env

// The residual is affine, so at the solution plus a change it is −(P·dx + Aᵀdy) and −(A·dx + ds).
func TestResidualsAreThoseOfTheOptimalityConditions(t *testing.T) {
	modeltest.EachPlanted(t, 3, func(t *testing.T, rng *rand.Rand, d modeltest.Data, solution model.Point) {
		change, want := d.RandomPoint(rng), d
		want.Fit(change)
		floats.Scale(-1, want.B)
		at := model.Point{X: modeltest.Add(solution.X, 1, change.X), Y: modeltest.Add(solution.Y, 1, change.Y), S: modeltest.Add(solution.S, 1, change.S)}
		var arena memory.Arena
		defer arena.Release()
		p := d.Problem(t)
		plain := p.ResidualAt(at, &arena, env)
		accurate, _ := p.AccurateResidual(at, &arena, env)
		modeltest.Near(t, "the plain residual", slices.Concat(plain.Dual, plain.Primal), slices.Concat(want.C, want.B), 1e-13)
		modeltest.Near(t, "the accurate residual", slices.Concat(accurate.Dual, accurate.Primal), slices.Concat(want.C, want.B), 1e-13)
	})
}

func TestAccurateResidualSeesBehindTermsThatCancel(t *testing.T) {
	const large = 0x1p70
	d := modeltest.Data{A: []float64{1, 1, 1}, B: []float64{8}, C: []float64{1, 0, 0}, P: modeltest.Diagonal(3, 1), Cones: []cones.Cone{cones.Nonnegative(1)}}
	at := model.Point{X: []float64{large, 3, -large}, Y: []float64{-large}, S: []float64{1}}
	residual, terms := d.Problem(t).AccurateResidual(at, new(memory.Arena), env)
	if residual.Primal[0] != 4 || residual.Dual[0] != -1 || terms.Primal[0] != 2*large || terms.Dual[0] != 2*large {
		t.Errorf("the residual is %v, with the terms %v", residual, terms)
	}
}

func TestQualityIgnoresTheUnitsOfRowsAndOfTheObjective(t *testing.T) {
	quality := func(t *testing.T, d modeltest.Data, at model.Point) float64 {
		p := d.Problem(t)
		residual := p.ResidualAt(at, &p.Arena, env)
		_, q := p.FrameFor(p.UnitsAt(at, false, env)).Assess(at, &residual, env)
		return q.KKT()
	}
	modeltest.EachPlanted(t, 3, func(t *testing.T, rng *rand.Rand, d modeltest.Data, at model.Point) {
		if exact := quality(t, d, at); !(exact < 1e-13) {
			t.Fatalf("the solution has the residual %g", exact)
		}
		at.X = modeltest.Add(at.X, 1e-5, modeltest.Normals(rng, len(at.X)))
		before := quality(t, d, at)
		const cost, row = 1e7, 1e-5
		floats.Scale(cost, d.C)
		floats.Scale(cost, d.P)
		floats.Scale(cost, at.Y)
		floats.Scale(row, d.A[3*len(d.C):]) // the last cone
		floats.Scale(row, d.B[3:])
		floats.Scale(row, at.S[3:])
		floats.Scale(1/row, at.Y[3:])
		if after := quality(t, d, at); !(before > 1e-7 && before < 1e-3 && math.Abs(after/before-1) < 1e-6) {
			t.Fatalf("an error of 1e-5 has the residual %g, and %g in other units", before, after)
		}
	})
}

func TestWithinBoundIsTheLastNumberThatHoldsIt(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	holds := func(entry, x, b float64) bool {
		return new(big.Float).SetPrec(200).Mul(big.NewFloat(entry), big.NewFloat(x)).Cmp(big.NewFloat(b)) <= 0
	}
	for range 1000 {
		entry, b := math.Ldexp(rng.NormFloat64(), rng.IntN(60)-30), rng.NormFloat64()
		x := model.WithinBound(entry, b)
		if !holds(entry, x, b) || holds(entry, math.Nextafter(x, entry*math.Inf(1)), b) {
			t.Fatalf("for %v·x ≤ %v it is %v", entry, b, x)
		}
	}
}

func TestHoldBoundsMovesOnlyActiveAndViolatedVariables(t *testing.T) {
	d, _ := modeltest.Simplex(make([]float64, 3))
	at := model.Point{X: []float64{1e-17, -1e-17, 1}, Y: []float64{1, 2, 0, 0}, S: []float64{0, 0, 1e-17, 1}}
	d.Problem(t).HoldBounds(at)
	modeltest.Near(t, "x", at.X, []float64{0, 0, 1}, 0)
}

func TestReadNamesWhatIsWrong(t *testing.T) {
	for want, spoil := range map[string]func(*modeltest.Data){
		"A[":                 func(d *modeltest.Data) { d.A[1] = math.NaN() },
		"b[0]":               func(d *modeltest.Data) { d.B[0] = math.Inf(1) }, // an equality
		"b[1]":               func(d *modeltest.Data) { d.B[1] = math.Inf(-1) },
		"c[1]":               func(d *modeltest.Data) { d.C[1] = math.NaN() },
		"not convex":         func(d *modeltest.Data) { d.P[0] = -5 },
		"cones add up to 1 ": func(d *modeltest.Data) { d.Cones = d.Cones[:1] },
		"cones[1] is nil":    func(d *modeltest.Data) { d.Cones[1] = nil },
	} {
		d, _ := modeltest.Simplex([]float64{1, 2})
		spoil(&d)
		if _, err := model.Read(d.Input(), false, env); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("the error is %v, which lacks %q", err, want)
		}
	}
}

func TestAnInfiniteBoundLeavesNoResidual(t *testing.T) {
	d, x := modeltest.Simplex([]float64{1, 2})
	d.B[2] = math.Inf(1)
	p := d.Problem(t)
	residual := p.ResidualAt(model.Point{X: x}, &p.Arena, env)
	if residual.Primal[2] != 0 || !slices.Equal(p.Bounds(), d.B) || !math.IsInf(d.B[2], 1) {
		t.Errorf("the residual is %v, the bounds are %v, and the caller's are %v", residual.Primal, p.Bounds(), d.B)
	}
}

// P curves up along (1, 1) and down along (1, −1).
func TestConvexityCountsOnlyAlongTheEqualities(t *testing.T) {
	for _, row := range [][]float64{{1, 1}, {1, -1}} {
		d := modeltest.Data{A: row, B: []float64{1}, C: []float64{0, 0}, P: []float64{1, 2, 2, 1}, Cones: []cones.Cone{cones.Zero(1)}}
		err := d.Problem(t).CheckConvex(env)
		if convex := row[1] < 0; convex && err != nil || !convex && !errors.Is(err, kkt.ErrIndefinite) {
			t.Errorf("with the equality %v the error is %v", row, err)
		}
	}
}
