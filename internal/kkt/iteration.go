package kkt

import (
	"math"

	"gonum.org/v1/gonum/floats"

	"dopt/internal/host/memory"
	"dopt/internal/linalg/simd"
	"dopt/internal/tolerance"
)

// The most steps of the iteration in Solve and in Probe.
const solveSteps, probeSteps = 50, 20

// ending is how minimise stopped.
type ending int

const (
	converged ending = iota
	null             // what is left lies in the null space
	stalled          // the iterations ran out
	inexact          // the factors are too inexact to tell
)

// iteration is the generalised conjugate residual method on K, preconditioned by
// M. On a well-conditioned system it is two steps of iterative refinement. It
// also resolves eigenvalues below δ, and since M⁻¹ maps K's null space to itself,
// it stops at the least-squares residual of a singular system.
type iteration struct {
	*System
	env   Env
	limit int // of steps, at most solveSteps
	// probing allows the ending inexact, since the probe can factor again.
	probing bool
	// refined records that the factors alone were not exact enough at some step.
	refined bool
}

// minimise sets z to make rest − Kz small, and replaces rest by that residual.
// At the ending null it is cleaned of what remains of K's range.
func (it *iteration) minimise(z, rest []float64, target float64) ending {
	order := len(z)
	clear(z)
	var room [2][solveSteps][]float64
	var overlapRoom [solveSteps]float64
	steps, images := room[0][:0], room[1][:0] // images are K·steps, and orthonormal
	defer func() {
		memory.Put(steps...)
		memory.Put(images...)
	}()
	history := max(4, 1<<24/(order+1))
	start := norm(rest)
	left, before := start, math.Inf(1)
	for range it.limit {
		if left > target && left <= tolerance.Reorthogonalise*start {
			// Rounding in a gain leaves a residual along its image, to which all later ones are orthogonal.
			for k, image := range images {
				left = advance(z, rest, steps[k], image, simd.Dot(image, rest))
			}
		}
		if left <= target || left <= tolerance.NullEigenvalue*start && left > before/2 {
			return converged
		}
		if it.env.Stopped() {
			break
		}
		if len(steps) == history {
			memory.Put(steps[0], images[0])
			steps, images = steps[1:], images[1:]
		}
		step, image := memory.Get(order), memory.Get(order)
		last := len(steps)
		steps, images = steps[:last+1], images[:last+1]
		steps[last], images[last] = step, image
		exact := it.precondition(step, image, rest)
		if !exact && it.probing {
			return inexact
		}
		overlaps := overlapRoom[:last]
		for k := range overlaps {
			overlaps[k] = simd.Dot(image, images[k])
			simd.AddScaled(image, -overlaps[k], images[k])
			simd.AddScaled(step, -overlaps[k], steps[k])
		}
		length := norm(image)
		if !(length > tolerance.NullEigenvalue*norm(step)) {
			if !exact {
				break
			}
			// Δ·M⁻¹ keeps the null part of rest and shrinks the other by δ/σ.
			// A large δ needs it twice, except in the probe, which makes no answer from it.
			for k, overlap := range overlaps {
				simd.AddScaled(step, overlap, steps[k])
			}
			it.shift(rest, step)
			if it.regularisation.Delta > tolerance.SmallDelta && !it.probing {
				exact = it.precondition(step, image, rest)
				if exact {
					it.shift(rest, step)
				}
			}
			return null
		}
		simd.Combine(step, 1/length, step, 0, step)
		simd.Combine(image, 1/length, image, 0, image)
		before, left = left, advance(z, rest, step, image, simd.Dot(image, rest))
	}
	return stalled
}

// shift sets dst = Δ·z.
func (s *System) shift(dst, z []float64) {
	floats.ScaleTo(dst[:s.A.N], s.regularisation.Delta, z[:s.A.N])
	floats.ScaleTo(dst[s.A.N:], -s.regularisation.Delta, z[s.A.N:])
}

// advance moves z along step and rest against its image, and returns the length of rest.
func advance(z, rest, step, image []float64, gain float64) float64 {
	simd.AddScaled(z, gain, step)
	simd.AddScaled(rest, -gain, image)
	return norm(rest)
}

// precondition sets step = M⁻¹·rest and image = K·step. It refines step until the
// factors' rounding no longer hides image, and reports success.
func (it *iteration) precondition(step, image, rest []float64) bool {
	n, delta := it.A.N, it.regularisation.Delta
	defect := memory.Get(len(step))
	defer memory.Put(defect)
	copy(step, rest)
	it.elim.solve(step, it.env)
	for last := 0.0; ; {
		it.apply(image, step, it.env)
		simd.Combine(defect, 1, rest, -1, image)
		simd.AddScaled(defect[:n], -delta, step[:n])
		simd.AddScaled(defect[n:], delta, step[n:])
		size := norm(defect)
		if size <= tolerance.DefectBesideImage*norm(image) || size <= tolerance.DefectBesideStep*norm(step) {
			return true
		}
		if !(last == 0 && size > 0 || size < last/tolerance.DefectReduction) {
			return false
		}
		last, it.refined = size, true
		it.elim.solve(defect, it.env)
		simd.AddScaled(step, 1, defect)
	}
}
