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

// refine is the verdict on z, in the method's own memory. It corrects z from residuals in double-double until
// what the last correction may have missed is negligible, and returns that relative error. It is +∞ if the
// corrections do not get there. It leaves r2 − Ax, for all rows, in slack.
func (w *Workspace) refine(z, slack []float64) float64 {
	correction := w.sums.High
	for range tolerance.Corrections {
		w.snap(z)
		least := w.measure(z)
		copy(slack, correction[w.columns:])
		missed := tolerance.Rounding * w.condition * w.applyInverse(correction)
		w.snapChange(correction)
		simd.AddScaled(z, 1, correction)
		simd.AddRows(slack, slack, -1, correction, 1, w.block(w.data, 0, w.n, w.columns))
		if missed == 0 || missed <= tolerance.Negligible*least {
			return missed / max(least, math.SmallestNonzeroFloat64)
		}
	}
	return math.Inf(1)
}

// snap sets the entries of x that the working set fixes without any sum: those on a bound,
// and all of them at a vertex whose right-hand side is zero. Zeros then come out exactly.
func (w *Workspace) snap(z []float64) {
	r2 := w.side[w.columns:]
	w.atOrigin = w.size == w.n
	for slot, i := range w.members[:w.size] {
		w.atOrigin = w.atOrigin && r2[i] == 0
		if j := int(w.bounded[slot]); j >= 0 {
			z[j] = r2[i]/w.data[j*w.width+w.columns+int(i)] + 0 // never −0
		}
	}
	if w.atOrigin {
		clear(z[:w.n])
	}
}

// snapChange keeps a correction off those entries.
func (w *Workspace) snapChange(correction []float64) {
	for _, j := range w.bounded[:w.size] {
		if j >= 0 {
			correction[j] = 0
		}
	}
	if w.atOrigin {
		clear(correction[:w.n])
	}
}

// measure sets the sums to the residuals at z. It returns the size of the smallest equation with data, as a
// length in the norm of P, against which an error counts.
func (w *Workspace) measure(z []float64) (least float64) {
	sums := &w.sums
	sums.Start(w.side)
	if w.coupled {
		sums.SubtractDots(0, z, w.block(w.data, 0, w.n, 0))
	} else {
		sums.SubtractDots(0, z[w.columns:], w.block(w.data, 0, w.n, w.columns))
		for j, curvature := range w.diagonal[:w.n] {
			sums.Subtract(j, curvature, z[j])
		}
	}
	sums.SubtractRows(w.columns, w.rows, z, w.block(w.data, 0, w.n, w.columns))
	if w.infiniteBounds {
		for i, high := range sums.High {
			if math.IsInf(high, 1) {
				sums.Low[i] = 0
			}
		}
	}
	sums.Round()

	least = math.MaxFloat64
	for j, force := range w.side[:w.n] {
		if force != 0 && sums.Terms[j] < least*w.units[j] {
			least = sums.Terms[j] / w.units[j]
		}
	}
	for _, i := range w.members[:w.size] {
		if at := w.columns + int(i); w.side[at] != 0 && sums.Terms[at]*w.inverse[i] < least {
			least = sums.Terms[at] * w.inverse[i]
		}
	}
	return least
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

// Differentiate solves the reduced system for the right-hand side in Side. It returns an estimate of the
// relative error, and whether the verdict accepts the result. If it does not, that is for the general path.
func (w *Workspace) Differentiate() (estimate float64, ok bool) {
	copy(w.change, w.side)
	if size := w.applyInverse(w.change); !(size <= tolerance.SafeSize) {
		return 0, false
	}
	w.infiniteBounds = false
	estimate = w.refine(w.change, w.slackChange)
	for _, i := range w.members[:w.size] {
		w.slackChange[i] = 0
	}
	// The rounding of the right-hand side is as large as that of the data, and no correction removes it.
	return estimate + tolerance.Rounding*w.condition, estimate <= tolerance.Negligible
}

// Change returns what Differentiate found, with ds = r2 − A·dx, in the workspace's own
// memory. The caller may write on it.
func (w *Workspace) Change() (dx, dy, ds []float64) {
	return w.change[:w.n], w.change[w.columns:][:w.m], w.slackChange[:w.m]
}
