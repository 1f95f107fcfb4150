package solver

import (
	"math"

	"gonum.org/v1/gonum/floats"

	"dopt/internal/host/memory"
	"dopt/internal/kkt"
	"dopt/internal/linalg/matrix"
	"dopt/internal/model"
	"dopt/internal/tolerance"
)

// recoverMultipliers sets the point's y from its x and s.
//
// Moving s a little way out of its cone pins the directions normal to the face that
// s lies on. y is the combination of those that comes closest to stationarity,
// which the reduced system gives if P is replaced by the identity. How far to move
// depends on the accuracy of x, so the distances are tried in turn.
func recoverMultipliers(s *model.Solution, env kkt.Env) error {
	var arena memory.Arena
	defer arena.Release()
	inward, v, y, dx := s.Inward(&arena), arena.Get(s.M), arena.Get(s.M), arena.Get(s.N)
	force := s.ResidualAt(model.Point{X: s.Point.X}, &arena, env).Dual
	best := math.Inf(1)
	for distance := tolerance.NearestFace; distance < tolerance.FarthestFace && best > distance; distance *= tolerance.FaceStep {
		floats.AddScaled(floats.MulTo(v, s.Point.S, s.Row), -distance, inward)
		unique, err := fitMultipliers(s, dx, y, v, force, env)
		if err != nil {
			return err
		}
		// dx is what y leaves of the force. A larger distance must gain much to count.
		if left := model.Largest(floats.DivTo(dx, dx, s.Col)); left < best/tolerance.FaceGain {
			best = left
			copy(s.Point.Y, y)
			s.Guessed = !unique
		}
	}
	return nil
}

// fitMultipliers sets y to the least combination of the directions pinned at v whose Aᵀy is
// nearest to a force, and dx to the rest. It reports whether no other combination does as well.
func fitMultipliers(s *model.Solution, dx, y, v, force []float64, env kkt.Env) (unique bool, err error) {
	metric := &matrix.Symmetric{Diagonal: memory.Get(s.N)}
	defer memory.Put(metric.Diagonal)
	for j, col := range s.Col {
		metric.Diagonal[j] = 1 / (s.Cost * col * col)
	}
	face := s.Project(s.Point.X, v, 0, env)
	m := s.Model(face.Split, 0)
	m.P = metric
	system, err := model.Factor(m, env)
	face.Release()
	if err != nil {
		return false, err
	}
	defer system.Release()
	_, err = system.Solve(dx, y, force, nil, env)
	return system.DualUnique, err
}

// shrinkMultipliers polishes again from the least multipliers of the equalities, if these
// cancel. Redundant equalities let a solver's multipliers drift to any size, and their
// rounding then hides the other terms of stationarity.
func (c *search) shrinkMultipliers(s *model.Solution) error {
	env := c.env
	var arena memory.Arena
	defer arena.Release()
	y, force := arena.Zeros(s.M), arena.Get(s.N)
	for i, equality := range s.Equality {
		if equality {
			y[i] = s.At.Y[i]
		}
	}
	if model.Largest(floats.DivTo(arena.Get(s.M), y, s.Row))*s.Cost <= tolerance.Misfit {
		return nil
	}
	s.A.Products(nil, force, nil, y, s.A.All, env.Workers)
	unique, err := fitMultipliers(s, arena.Get(s.N), y, s.Inward(&arena), force, env)
	if unique || err != nil {
		return ignoreFailure(err)
	}
	from := s.At.Clone()
	for i, equality := range s.Equality {
		if equality {
			from.Y[i] = y[i]
		}
	}
	next := &model.Solution{Frame: s.Frame}
	defer next.Drop()
	if _, err := c.finishFrom(next, s.Problem, from, nil, tolerance.Corrections); err != nil || next.At == nil {
		return err
	}
	if next.Quality.KKT() <= max(s.Quality.KKT(), tolerance.Solved) {
		s.Replace(next)
	}
	return nil
}
