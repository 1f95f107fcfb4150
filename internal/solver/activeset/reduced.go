package activeset

import (
	"math"

	"dopt/internal/linalg/simd"
	"dopt/internal/tolerance"
)

// This file solves the reduced system of the working set W,
//
//	[ P    A_Wᵀ ] [x]   [ r1   ]
//	[ A_W   0   ] [y] = [ r2_W ],
//
// whose right-hand side is in side.

// coordinates sets along = T·r_W.
func (w *Workspace) coordinates(r []float64) {
	gathered := w.terms[:simd.Padded(w.size)]
	clear(gathered)
	for slot, i := range w.members[:w.size] {
		gathered[slot] = r[i]
	}
	simd.DotRows(w.along, nil, gathered, w.vectors(0, w.rows))
}

// applyInverse turns z = (r1, r2) into (x, y), and returns the size of the terms that make
// up x, in the norm of P.
func (w *Workspace) applyInverse(z []float64) (size float64) {
	size = w.sweepForward(z)
	if w.size > 0 {
		w.coordinates(z[w.columns:])
		simd.AddRows(w.state[w.rows:][:simd.Padded(w.size)], w.zeros, -1, w.along, 1, w.vectors(0, w.rows))
	}
	size += w.placeMultipliers(z)
	w.sweepBack(z)
	return size
}

// refine improves z until every row holds to near rounding, and returns the largest
// residual, relative to the magnitudes of its row's terms. It leaves r2 − Ax, for all rows,
// in residual, and |A||x| in terms.
func (w *Workspace) refine(z []float64, size float64) float64 {
	const mostSteps = 3
	for step := 0; ; step++ {
		w.snap(z)
		worst := w.measure(z, size)
		settled := worst <= tolerance.ClearResidual && (step > 0 || worst*w.condition <= tolerance.UnrefinedError)
		if settled || step == mostSteps || math.IsInf(worst, 1) {
			return worst
		}
		w.applyInverse(w.residual)
		simd.AddScaled(z, 1, w.residual)
	}
}

// snap sets the entries of x that the working set fixes without any sum: those on a bound,
// and all of them at a vertex whose right-hand side is zero. Zeros then come out exactly.
func (w *Workspace) snap(z []float64) {
	r2, atOrigin := w.side[w.columns:], w.size == w.n
	for slot, i := range w.members[:w.size] {
		atOrigin = atOrigin && r2[i] == 0
		if j := int(w.bounded[slot]); j >= 0 {
			z[j] = r2[i]/w.data[j*w.width+w.columns+int(i)] + 0 // never −0
		}
	}
	if atOrigin {
		clear(z[:w.n])
	}
}

// leastNormal keeps 0/0 out of a relative residual.
const leastNormal = 0x1p-1022

// measure computes the residuals at z, and returns the largest relative one, or +∞ if any
// is not finite. A row whose terms all vanish holds nothing but the rounding of the others,
// and is measured against that (Arioli, Demmel and Duff).
func (w *Workspace) measure(z []float64, size float64) (worst float64) {
	side, residual, terms := w.side, w.residual, w.terms
	if w.coupled {
		simd.DotRows(residual, terms, z, w.block(w.data, 0, w.n, 0))
	} else {
		simd.DotRows(residual, terms, z[w.columns:], w.block(w.data, 0, w.n, w.columns))
		for j, curvature := range w.diagonal[:w.n] {
			residual[j] += curvature * z[j]
			terms[j] += math.Abs(curvature * z[j])
		}
	}
	simd.SumRows(residual[w.columns:], terms[w.columns:], z, w.block(w.data, 0, w.n, w.columns))
	clear(residual[w.n:w.columns])
	simd.Combine(residual, 1, side, -1, residual)

	floor := tolerance.Rounding * w.condition * size
	for k := range w.n + w.size {
		at := k
		if k >= w.n {
			at = w.columns + int(w.members[k-w.n])
		}
		miss, scale := math.Abs(residual[at]), terms[at]+math.Abs(side[at])+floor*w.units[at]
		worst = max(worst, miss/(scale+leastNormal))
	}
	if !(worst <= math.MaxFloat64) {
		return math.Inf(1)
	}
	return worst
}

// Side returns the right-hand side of the next Differentiate, set to zero.
func (w *Workspace) Side() (r1, r2 []float64) {
	clear(w.side)
	return w.side[:w.n], w.side[w.columns:][:w.m]
}

// SubtractRows takes Aᵀ·weights from the r1 that Side returned.
func (w *Workspace) SubtractRows(weights []float64) {
	padded := w.terms[:w.rows]
	clear(padded[copy(padded, weights):])
	simd.DotRows(w.dots, nil, padded, w.block(w.data, 0, w.n, w.columns))
	simd.AddScaled(w.side[:w.n], -1, w.dots)
}

// Accuracy describes a derivative.
type Accuracy struct {
	// Residual is as in Outcome, and Error the estimate of the relative error.
	Residual, Error float64
}

// Differentiate solves the reduced system for the right-hand side in Side, and reports
// whether the result is clearly accurate. If it is not, it is for the general path.
func (w *Workspace) Differentiate() (Accuracy, bool) {
	copy(w.change, w.side)
	size := w.applyInverse(w.change)
	if size != 0 && !(size >= tolerance.SafeChange && size <= tolerance.SafeSize) {
		return Accuracy{}, false
	}
	residual := w.refine(w.change, size)
	for _, i := range w.members[:w.size] {
		w.residual[w.columns+int(i)] = 0
	}
	// The point's own rounding enters the right-hand side and the gradient, at about the same rate.
	accuracy := Accuracy{residual, w.condition*(residual+tolerance.Rounding) + w.cancellation}
	return accuracy, residual <= tolerance.ClearResidual && accuracy.Error <= tolerance.ClearError
}

// Change returns what Differentiate found, with ds = r2 − A·dx, in the workspace's own
// memory. The caller may write on it.
func (w *Workspace) Change() (dx, dy, ds []float64) {
	return w.change[:w.n], w.change[w.columns:][:w.m], w.residual[w.columns:][:w.m]
}
