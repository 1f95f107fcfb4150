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
	inward, v, y, dx := arena.Get(s.M), arena.Get(s.M), arena.Get(s.M), arena.Get(s.N)
	for k, cone := range s.Cones {
		cone.Interior(inward[s.Offsets[k]:s.Offsets[k+1]])
	}
	force := s.ResidualAt(model.Point{X: s.Point.X}, &arena, env).Dual
	metric := &matrix.Symmetric{Diagonal: arena.Get(s.N)}
	for j, col := range s.Col {
		metric.Diagonal[j] = 1 / (s.Cost * col * col)
	}
	best := math.Inf(1)
	for distance := tolerance.NearestFace; distance < tolerance.FarthestFace && best > distance; distance *= tolerance.FaceStep {
		floats.AddScaled(floats.MulTo(v, s.Point.S, s.Row), -distance, inward)
		face := s.Project(s.Point.X, v, 0, env)
		m := s.Model(face.Split, 0)
		m.P = metric
		system, err := model.Factor(m, env)
		face.Release()
		if err != nil {
			return err
		}
		_, err = system.Solve(dx, y, force, nil, env)
		unique := system.DualUnique
		system.Release()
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
