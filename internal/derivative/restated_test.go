package derivative

import (
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"

	"dopt/cones"
	"dopt/internal/kkt"
	"dopt/internal/model"
	"dopt/internal/model/modeltest"
	"dopt/internal/solver"
	"dopt/internal/transform"
)

// screening is a Transform that changes the number of rows, of variables and of cones. It drops the first cone,
// whose inequalities it expects to be slack, and appends a variable w with the cost ½w².
type screening struct {
	model.Identity
	modeltest.Data
	rows int
}

func (t screening) Apply(p *model.Problem, env kkt.Env) (*model.Problem, error) {
	n := len(t.C)
	widened := func(full []float64) (wide []float64) {
		for row := range slices.Chunk(full, n) {
			wide = append(wide, padded(row)...)
		}
		return wide
	}
	d := modeltest.Data{A: widened(t.A[t.rows*n:]), B: t.B[t.rows:], C: padded(t.C), P: slices.Concat(widened(t.P), make([]float64, n), []float64{1}), Cones: t.Cones[1:]}
	next, err := model.Read(d.Input(), false, env)
	if err == nil {
		next.Origin, next.Via = p, t
	}
	return next, err
}

func padded(v []float64) []float64 {
	if v == nil {
		return nil
	}
	return append(slices.Clone(v), 0)
}

func (t screening) kept(v []float64) []float64 { return v[min(t.rows, len(v)):] }

func (t screening) Enter(at model.Point) model.Point {
	return model.Point{X: padded(at.X), Y: t.kept(at.Y), S: t.kept(at.S)}
}

func (t screening) EnterForcing(f model.Forcing) model.Forcing {
	return model.Forcing{Dual: padded(f.Dual), Primal: t.kept(f.Primal)}
}

func (t screening) LeaveChange(change model.Point, f model.Forcing) model.Point {
	n := len(t.C)
	back := model.Point{X: change.X[:n], Y: append(make([]float64, t.rows), change.Y...)}
	if change.S != nil {
		back.S = slices.Concat(f.Primal[:t.rows], change.S)
		for i := range t.rows {
			back.S[i] -= floats.Dot(t.A[i*n:][:n], back.X)
		}
	}
	return back
}

func (t screening) Leave(at model.Point) model.Point {
	return t.LeaveChange(at, model.Forcing{Primal: t.B})
}

func (t screening) Admits(at model.Point) bool { return slices.Min(t.Leave(at).S[:t.rows]) > 0 }

func (screening) Cone(k int) int { return k + 1 }

// screened puts two inequalities with this slack before a problem's rows. It returns those data and their point,
// and the problem that screening and then a scaling make of them.
func screened(t *testing.T, rng *rand.Rand, d modeltest.Data, at model.Point, slack float64) (modeltest.Data, model.Point, *model.Problem) {
	t.Helper()
	at.S, at.Y = append([]float64{slack, 1}, at.S...), append([]float64{0, 0}, at.Y...)
	d.A, d.Cones = append(modeltest.Normals(rng, 2*len(d.C)), d.A...), append([]cones.Cone{cones.Nonnegative(2)}, d.Cones...)
	d.Fit(at)
	p, err := screening{Data: d, rows: 2}.Apply(d.Problem(t), modeltest.Env)
	modeltest.Must(t, err)
	p, err = transform.NewScaling(p, slices.Repeat([]float64{16}, p.N), slices.Repeat([]float64{0.25}, p.M), 4).Apply(p, modeltest.Env)
	modeltest.Must(t, err)
	return d, at, p
}

func TestARestatementWithOtherDimensionsChangesNoResult(t *testing.T) {
	modeltest.EachPlanted(t, 2, func(t *testing.T, rng *rand.Rand, d modeltest.Data, solution model.Point) {
		d, solution, p := screened(t, rng, d, solution, 1)
		s := &model.Solution{Frame: model.Frame{Problem: p}}
		modeltest.Must(t, solver.Finish(s, solver.Proposal{Point: p.Enter(solution)}, solver.Settings{}, modeltest.Env))
		r, plain, by := prepared(t, s), reduced(t, d, 0), d.Direction(rng)
		if r.M != plain.M-2 || r.N != plain.N+1 {
			t.Fatalf("the restated problem is %d by %d, and the caller's %d by %d", r.M, r.N, plain.M, plain.N)
		}
		modeltest.Near(t, "the point", modeltest.Joined(r.Outside), modeltest.Joined(solution), 1e-10)
		modeltest.Near(t, "the value", []float64{r.Value()}, []float64{plain.Value()}, 1e-10)
		got, _ := jvp(t, r, directionOf(by))
		want, _ := jvp(t, plain, directionOf(by))
		modeltest.Near(t, "the JVP", modeltest.Joined(got), modeltest.Joined(want), 1e-9)
		mustBeAdjoint(t, rng, r, by, want)
		if !slices.Equal(r.Activity(), plain.Activity()) {
			t.Fatalf("the activity is %v, not %v", r.Activity(), plain.Activity())
		}
	})
}

func TestAPointThatATransformDoesNotAdmitIsNoSolution(t *testing.T) {
	rng := rand.New(rand.NewPCG(5, 6))
	d, solution := modeltest.Plant(rng, cones.Nonnegative(4))
	_, violating, p := screened(t, rng, d, solution, -1)
	s := &model.Solution{Frame: model.Frame{Problem: p}}
	if solver.Finish(s, solver.Proposal{Point: p.Enter(violating)}, solver.Settings{}, modeltest.Env) == nil {
		t.Error("a point that violates a dropped row was taken for the solution")
	}
}
