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
func shrinkMultipliers(s *model.Solution, env kkt.Env) error {
	var arena memory.Arena
	defer arena.Release()
	y, sizes, force, gross := arena.Zeros(s.M), arena.Zeros(s.M), arena.Get(s.N), arena.Zeros(s.N)
	for i, equality := range s.Equality {
		if equality {
			y[i], sizes[i] = s.At.Y[i], math.Abs(s.At.Y[i])
		}
	}
	s.A.Products(nil, force, nil, y, s.A.All, env.Workers)
	s.A.AddMagnitudes(nil, gross, nil, sizes)
	floats.Mul(gross, s.Col)
	if model.Largest(gross) <= tolerance.Misfit*model.Largest(floats.MulTo(arena.Get(s.N), force, s.Col)) {
		return nil
	}
	unique, err := fitMultipliers(s, gross, y, s.Inward(&arena), force, env)
	if unique || err != nil {
		return err
	}
	next := &model.Solution{Frame: s.Frame, History: s.History, Point: clone(s.At.Point)}
	defer next.Drop()
	for i, equality := range s.Equality {
		if equality {
			next.Point.Y[i] = y[i]
		}
	}
	if err := project(next, env); err != nil {
		return err
	}
	if err := descendInFit(next, env); err != nil {
		return err
	}
	Judge(next, env)
	if next.Quality.KKT() <= max(s.Quality.KKT(), tolerance.Solved) {
		s.Replace(next)
	}
	return nil
}
