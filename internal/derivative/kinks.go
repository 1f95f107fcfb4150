package derivative

import (
	"math"

	"gonum.org/v1/gonum/floats"

	"dopt/internal/diagnose"
	"dopt/internal/host/memory"
	"dopt/internal/kkt"
	"dopt/internal/model"
	"dopt/internal/tolerance"
)

// suspectKinks labels as weakly active all that the point's errors could make so.
func (r *Reduced) suspectKinks() {
	doubt := memory.Get(r.M)
	defer memory.Put(doubt)
	floats.Div(floats.SubTo(doubt, r.Point.Y, r.At.Y), r.Row)
	floats.Scale(tolerance.ProjectionMargin*r.Cost, doubt)
	residual := min(max(r.Quality.Primal, r.Quality.Dual), tolerance.LargestDoubt)
	reach := tolerance.OnKink
	if r.Fitted {
		reach = tolerance.NearKink
	}
	r.weak.Label(r.At.Split, reach+tolerance.ErrorMargin*residual, nil, doubt)
}

// confirmKinks labels them again, by a Newton step, which measures the error in v. Where the
// parts of the problem have sizes of their own, that step includes their rounding, which
// tells a small part from the noise of a large one.
func (r *Reduced) confirmKinks(env kkt.Env) error {
	if r.weak.Empty() || !r.Fitted && r.Quality.Uncertainty() <= tolerance.Solved {
		return nil
	}
	var arena memory.Arena
	defer arena.Release()
	var size []float64
	noise := 0.0
	if r.Fitted {
		size, noise = floats.DivTo(arena.Get(r.M), r.Row, r.PrimalWeight), tolerance.KinkNoise
		for i, inequality := range r.Inequality {
			// An inequality's size may be that of a far bound.
			if inequality {
				size[i] = min(size[i], 1)
			}
		}
	}
	dx, dv := arena.Get(r.N), arena.Get(r.M)
	exists, err := r.newtonStep(dx, arena.Get(r.M), dv, tolerance.NewtonMargin, noise, env)
	if exists {
		r.weak.Label(r.At.Split, tolerance.OnKink, size, dv)
	}
	return err
}

// crosses reports whether a solution of the reduced system moves v through a kink.
// Making a weakly active direction pinned instead of free changes the system by
// rank one, and ⟨u, Jd⟩ by a multiple of the product of that direction's moves under
// the seed u and under d. So the one test serves the JVP and the VJP.
func (r *Reduced) crosses(change model.Point) bool {
	if r.weak.Empty() {
		return false
	}
	dv := memory.Get(r.M)
	defer memory.Put(dv)
	r.Pack(dv, change.S, change.Y)
	// Only the moves that the system solved for set the scale.
	size := 0.0
	for j, dx := range change.X {
		size = max(size, math.Abs(dx)/r.Col[j])
	}
	for i, dy := range change.Y {
		size = max(size, r.Cost*math.Abs(dy)/r.Row[i])
	}
	return r.weak.Crossing(dv) > r.noise()*size
}

// degenerate warns if a gradient that is asked for has a part on degenerate
// inequalities. It is then right only along the changes that keep them degenerate.
func (r *Reduced) degenerate(wanted moves, out kkt.Outcome) diagnose.Warnings {
	if out.Filtered {
		return 0
	}
	level := max(r.noise(), tolerance.DegenerateShare)
	if wanted.rows && out.DegenerateRows > level || wanted.columns && out.DegenerateCols > level {
		if r.Smoothing > 0 {
			// A central point has no kink, but this one is within rounding of the exact problem's.
			return diagnose.Inaccurate
		}
		return diagnose.Kink
	}
	return 0
}
