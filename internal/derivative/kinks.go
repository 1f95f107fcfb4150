package derivative

import (
	"math"

	"gonum.org/v1/gonum/floats"

	"dopt/internal/diagnose"
	"dopt/internal/host/memory"
	"dopt/internal/kkt"
	"dopt/internal/model"
	"dopt/internal/tolerance"
	"dopt/internal/verdict"
)

// suspectKinks labels what the point's residual and its projection suggest, for a report that has no factors.
func (r *Reduced) suspectKinks() {
	doubt := memory.Get(r.M)
	defer memory.Put(doubt)
	floats.Div(floats.SubTo(doubt, r.Point.Y, r.At.Y), r.Row)
	floats.Scale(tolerance.ErrorMargin*r.Cost, doubt)
	residual := min(max(r.Quality.Primal, r.Quality.Dual), tolerance.Inaccurate)
	r.weak.Label(r.At.Split, tolerance.KinkNoise+tolerance.ErrorMargin*residual, nil, doubt)
}

// confirmKinks labels them by the verdict, unless every kink is far beyond what the point's error and
// the data's uncertainty can reach.
func (r *Reduced) confirmKinks(env kkt.Env) error {
	size := 1.0
	for i, y := range r.At.Y {
		size = max(size, math.Abs(y)*r.Cost/r.Row[i])
	}
	reach := tolerance.ErrorMargin * (r.Quality.Uncertainty() + size*(tolerance.KinkNoise+r.Precision.Coarsest())) * max(1, r.System.InverseNorm)
	if r.Smoothing > 0 || r.weak.Empty() && !r.System.Rescaled() && !r.At.Split.HasKinkWithin(reach) {
		return nil
	}
	if err := r.judge(env); err != nil {
		return err
	}
	return verdict.Kinks(&r.weak, &r.Solution, env)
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
	// A cone whose s vanishes is small in a point's own units, so its move counts against its own size.
	for _, group := range r.Groups {
		lo, hi := group[0], group[1]
		if own := model.Largest(r.At.V[lo:hi]); r.Fitted && own > tolerance.Negligible && own < 1 {
			floats.Scale(1/own, dv[lo:hi])
		}
	}
	// Only the moves that the system solved for set the scale.
	var primal, dual float64
	for j, dx := range change.X {
		primal = max(primal, math.Abs(dx)/r.Col[j])
	}
	for i, dy := range change.Y {
		dual = max(dual, r.Cost*math.Abs(dy)/r.Row[i])
	}
	size := max(primal, dual)
	if r.Polished && r.System.Regular() && model.Flat(r.At.Split) {
		// Where x or y vanishes its unit is arbitrary, so the move of one must not hide that of the other.
		size = max(min(primal, dual), tolerance.Suspect*size)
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
