package core

import (
	"math"

	"gonum.org/v1/gonum/floats"

	"dopt/internal/host/memory"
	"dopt/internal/kkt"
	"dopt/internal/linalg/matrix"
)

// recoverMultipliers sets the point's y from its x and s.
//
// Moving s a little way out of its cone pins the directions normal to the face that
// s lies on. y is the combination of those that comes closest to stationarity,
// which the reduced system gives if P is replaced by the identity. How far to move
// depends on the accuracy of x, so the distances are tried in turn.
func (r *Reduction) recoverMultipliers(env kkt.Env) error {
	var arena memory.Arena
	defer arena.Release()
	inward, v, y, dx := arena.Get(r.m), arena.Get(r.m), arena.Get(r.m), arena.Get(r.n)
	for k, cone := range r.cones {
		cone.Interior(inward[r.offsets[k]:r.offsets[k+1]])
	}
	force := r.residualAt(Point{X: r.point.X}, &arena, env).dual
	metric := &matrix.Symmetric{Diagonal: arena.Get(r.n)}
	for j, col := range r.Col {
		metric.Diagonal[j] = 1 / (r.Cost * col * col)
	}
	best := math.Inf(1)
	for distance := 1e-9; distance < 1e-2 && best > distance; distance *= 100 {
		floats.AddScaled(floats.MulTo(v, r.point.S, r.Row), -distance, inward)
		face := r.project(r.point.X, v, 0, env)
		model := r.model(face.split, 0)
		model.P = metric
		system, err := factorModel(model, env)
		face.release()
		if err != nil {
			return err
		}
		_, err = system.Solve(dx, y, force, nil, env)
		system.Release()
		if err != nil {
			return err
		}
		// dx is what y leaves of the force. A larger distance must gain much to count.
		if left := largest(floats.DivTo(dx, dx, r.Col)); left < best/10 {
			best = left
			copy(r.point.Y, y)
			r.warnings &^= YGuessed
			if !system.DualUnique {
				r.warnings |= YGuessed
			}
		}
	}
	return nil
}
