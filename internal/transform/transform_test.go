package transform

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"

	"dopt/cones"
	"dopt/internal/model"
	"dopt/internal/model/modeltest"
)

func applied(t *testing.T, via model.Transform, p *model.Problem) *model.Problem {
	t.Helper()
	next, err := via.Apply(p, modeltest.Env)
	modeltest.Must(t, err)
	return next
}

func randomScaling(rng *rand.Rand, p *model.Problem) *Scaling {
	factors := modeltest.Normals(rng, p.N+p.M+1)
	for i, log := range factors {
		factors[i] = math.Exp(log)
	}
	return NewScaling(p, factors[:p.N], factors[p.N:][:p.M], factors[p.N+p.M])
}

// mustSolve checks the optimality conditions. By Moreau's theorem, s and y are complementary members of their cones
// exactly if projecting s − y gives them back.
func mustSolve(t *testing.T, p *model.Problem, at model.Point) {
	t.Helper()
	residual, terms := p.AccurateResidual(at, &p.Arena, modeltest.Env)
	sizes := slices.Concat(terms.Dual, terms.Primal)
	for k, value := range slices.Concat(residual.Dual, residual.Primal) {
		if !(math.Abs(value) <= 1e-12*sizes[k]) {
			t.Fatalf("equation %d is off by %g, and its terms are %g", k, value, sizes[k])
		}
	}
	frame := model.Frame{Problem: p}
	frame.Row, frame.Cost = ones(p.M), 1
	projected := frame.Project(at.X, modeltest.Add(at.S, -1, at.Y), 0, modeltest.Env)
	modeltest.Near(t, "the projected point", modeltest.Joined(projected.Point), modeltest.Joined(at), 1e-11)
}

// mustRestate checks what every chain of invertible transforms promises.
func mustRestate(t *testing.T, rng *rand.Rand, d modeltest.Data, solution model.Point, p *model.Problem) {
	t.Helper()
	mustSolve(t, p, p.Enter(solution))

	at := d.RandomPoint(rng)
	before, entered := modeltest.Joined(at), p.Enter(at)
	modeltest.Near(t, "a point that has entered and left", modeltest.Joined(p.Leave(entered)), before, 1e-12)
	modeltest.Near(t, "the argument of Enter", modeltest.Joined(at), before, 0)
	if only := p.Leave(p.Enter(model.Point{X: at.X})); only.Y != nil || only.S != nil {
		t.Fatal("a nil part did not stay nil")
	}

	// Residuals are right-hand sides, and a change goes back as a difference of points does.
	stated, restated := p.Stated().ResidualAt(at, &p.Arena, modeltest.Env), p.ResidualAt(entered, &p.Arena, modeltest.Env)
	forcing := model.Forcing{Dual: stated.Dual, Primal: stated.Primal}
	got := p.EnterForcing(forcing)
	modeltest.Near(t, "the right-hand side", slices.Concat(got.Dual, got.Primal), slices.Concat(restated.Dual, restated.Primal), 1e-12)
	to := p.Enter(solution)
	step := model.Point{X: modeltest.Add(to.X, -1, entered.X), Y: modeltest.Add(to.Y, -1, entered.Y), S: modeltest.Add(to.S, -1, entered.S)}
	modeltest.Near(t, "the change", modeltest.Joined(p.LeaveChange(step, forcing)), modeltest.Add(modeltest.Joined(solution), -1, before), 1e-12)
}

func TestScalingsKeepTheSolutionAndCompose(t *testing.T) {
	modeltest.EachPlanted(t, 5, func(t *testing.T, rng *rand.Rand, d modeltest.Data, solution model.Point) {
		p := d.Problem(t)
		first, second := randomScaling(rng, p), randomScaling(rng, p)
		once := applied(t, first, p)
		mustRestate(t, rng, d, solution, once)
		twice := applied(t, second, once)
		mustRestate(t, rng, d, solution, twice)
		at := d.RandomPoint(rng)
		modeltest.Near(t, "a point under the merged scaling", modeltest.Joined(twice.Enter(at)), modeltest.Joined(second.Enter(first.Enter(at))), 1e-12)
		if twice.Origin != p {
			t.Fatal("two scalings did not become one")
		}
	})
}

func TestScalingLosesNoBitOfAPolyhedralProblem(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	d, at := modeltest.Plant(rng, cones.Zero(2), cones.Nonnegative(6))
	p := d.Problem(t)
	scaled := applied(t, randomScaling(rng, p), p)
	modeltest.Near(t, "the point", modeltest.Joined(scaled.Leave(scaled.Enter(at))), modeltest.Joined(at), 0)
	scaled.EachEntry(func(i, j int, value float64) {
		if fraction, _ := math.Frexp(value / d.A[i*p.N+j]); fraction != 0.5 {
			t.Fatalf("entry (%d, %d) went from %v to %v", i, j, d.A[i*p.N+j], value)
		}
	})
}

// sumAndDifference plants a second-order cone of four rows, whose first row and one other share an entry.
func sumAndDifference(rng *rand.Rand, other int) (modeltest.Data, model.Point) {
	d, solution := modeltest.Plant(rng, cones.SecondOrder(4), cones.Nonnegative(2))
	d.A[other*len(d.C)] = d.A[0]
	d.Fit(solution)
	return d, solution
}

func TestRotationKeepsTheSolutionAloneAndInAChain(t *testing.T) {
	rng := rand.New(rand.NewPCG(3, 4))
	for trial := range 20 {
		d, solution := sumAndDifference(rng, 1+trial%2*2)
		p := d.Problem(t)
		rotation := NewRotation(p)
		if rotation == nil {
			t.Fatal("a sum and a difference were not seen")
		}
		rotated := applied(t, rotation, p)
		mustRestate(t, rng, d, solution, rotated)
		chain := applied(t, randomScaling(rng, rotated), rotated)
		mustRestate(t, rng, d, solution, chain)

		other, otherSolution := sumAndDifference(rng, 1+trial%2*2)
		repeated, err := Repeat(other.Problem(t), chain, modeltest.Env)
		modeltest.Must(t, err)
		mustSolve(t, repeated, chain.Enter(otherSolution))
	}
	if d, _ := modeltest.Plant(rng, cones.SecondOrder(4)); NewRotation(d.Problem(t)) != nil {
		t.Error("a cone with unrelated rows was rotated")
	}
}

func TestBalancingUndoesMixedUnits(t *testing.T) {
	rng := rand.New(rand.NewPCG(5, 6))
	for range 10 {
		d, solution := modeltest.Plant(rng, cones.Zero(2), cones.Nonnegative(4))
		n := len(d.C)
		for i := range d.B {
			unit := math.Pow(10, float64(4*i-10))
			floats.Scale(unit, d.A[i*n:][:n])
			solution.S[i], solution.Y[i] = solution.S[i]*unit, solution.Y[i]/unit
		}
		d.Fit(solution)
		p, err := Balanced(d.Problem(t), modeltest.Env)
		if err != nil || p == nil {
			t.Fatalf("nothing was balanced, and the error is %v", err)
		}
		mustSolve(t, p, p.Enter(solution))
		if spread := math.Sqrt(slices.Max(p.A.Squares) / slices.Min(p.A.Squares)); spread > 100 {
			t.Fatalf("the rows' lengths still differ by a factor of %g", spread)
		}
	}
}

// The sparsemax of (0.75, 0.25, mask) is (0.75, 0.25, 0), and the last bound's multiplier is −mask.
func TestClipChangesOnlyAProhibitiveCostAndItsMultiplier(t *testing.T) {
	const mask = -0x1p40
	d, x := modeltest.Simplex([]float64{0.75, 0.25, mask})
	solution := model.Point{X: x, Y: []float64{0, 0, 0, -mask}, S: append([]float64{0}, x...)}
	stated := d.Problem(t)
	mustSolve(t, stated, solution)
	p := applied(t, NewClip(stated, 1), stated)
	if !slices.Equal(p.C[:2], d.C[:2]) || !(p.C[2] > 1 && p.C[2] < 1e4) || !slices.Equal(stated.C, d.C) {
		t.Fatalf("the costs went from %v to %v", stated.C, p.C)
	}
	entered := p.Enter(solution)
	mustSolve(t, p, entered)
	modeltest.Near(t, "the point", modeltest.Joined(p.Leave(entered)), modeltest.Joined(solution), 0)
	if !p.Admits(entered) || p.Admits(model.Point{X: x, Y: make([]float64, 4), S: solution.S}) {
		t.Error("a point must be admitted exactly if the bound holds its variable")
	}
	if d, _ = modeltest.Simplex([]float64{0.75, 0.25, -100}); NewClip(d.Problem(t), 1) != nil {
		t.Error("an ordinary cost was clipped")
	}
}
