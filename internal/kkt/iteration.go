package kkt

import (
	"math"

	"gonum.org/v1/gonum/floats"

	"dopt/internal/host/memory"
	"dopt/internal/linalg/simd"
	"dopt/internal/tolerance"
)

// The most steps of the iteration in Solve, in Probe and in Refine.
const solveSteps, probeSteps, refineSteps = 50, 20, 10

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
				left = advance(z, rest, steps[k], image, 1, simd.Dot(image, rest))
			}
		}
		if left <= target || left <= tolerance.Stagnation*start && left > before/2 {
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
		before, left = left, advance(z, rest, step, image, 1/length, simd.Dot(image, rest)/length)
		if it.probing && len(steps) == 1 && left > tolerance.PoorFirstStep*start && it.needsLargerDelta(z) {
			return inexact
		}
	}
	return stalled
}

// shift sets dst = Δ·z.
func (s *System) shift(dst, z []float64) {
	floats.ScaleTo(dst[:s.A.N], s.regularisation.Delta, z[:s.A.N])
	floats.ScaleTo(dst[s.A.N:], -s.regularisation.Delta, z[s.A.N:])
}

// advance scales step and image, moves z along the one and rest against the other,
// and returns the length of rest.
func advance(z, rest, step, image []float64, scale, gain float64) float64 {
	rest, step, image = rest[:len(z)], step[:len(z)], image[:len(z)]
	squares := 0.0
	for i := range z {
		s, m := scale*step[i], scale*image[i]
		r := rest[i] - gain*m
		step[i], image[i], z[i], rest[i] = s, m, z[i]+gain*s, r
		squares += r * r
	}
	return math.Sqrt(squares)
}

// precondition sets step = M⁻¹·rest and image = K·step. It refines step until the
// factors' rounding no longer hides image, and reports success.
func (it *iteration) precondition(step, image, rest []float64) bool {
	n := it.A.N
	defect := memory.Get(len(step))
	defer memory.Put(defect)
	copy(step, rest)
	it.elim.solve(step, it.env)
	rest, image, defect = rest[:len(step)], image[:len(step)], defect[:len(step)]
	for last := 0.0; ; {
		it.apply(image, step, it.env)
		var defects, images, steps float64
		delta := it.regularisation.Delta
		for i, s := range step {
			if i == n {
				delta = -delta
			}
			d := rest[i] - image[i] - delta*s
			defect[i], defects, images, steps = d, defects+d*d, images+image[i]*image[i], steps+s*s
		}
		size := math.Sqrt(defects)
		if size <= max(tolerance.DefectBesideImage*math.Sqrt(images), tolerance.DefectBesideStep*math.Sqrt(steps)) {
			return true
		}
		if !(last == 0 && size > 0 || size < last/tolerance.DefectReduction) {
			return false
		}
		last, it.refined = size, true
		it.elim.solve(defect, it.env)
		floats.Add(step, defect)
	}
}
