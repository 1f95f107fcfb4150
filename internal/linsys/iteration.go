package linsys

import (
	"gonum.org/v1/gonum/floats"

	"dopt/internal/memory"
)

const (
	epsilon = 0x1p-53
	// K counts as singular along a direction that it shrinks by more than this.
	nullLevel = 1e-13
)

// ending is how minimise stopped.
type ending int

const (
	converged ending = iota
	null             // what is left lies in the null space
	stalled          // the iterations ran out
	drowned          // the factors are too inexact to tell
)

// iteration is the generalised conjugate residual method on K, preconditioned by
// M. On a well-conditioned system it is two steps of iterative refinement. It
// also resolves eigenvalues below δ, and since M⁻¹ maps K's null space to itself,
// it stops at the least-squares residual of a singular system.
type iteration struct {
	*System
	env   Env
	limit int // of iterations
	// giveUp allows the ending drowned.
	giveUp bool
}

// minimise sets z to make rest − Kz small, and replaces rest by that residual.
// At the ending null it is cleaned of what remains of K's range.
func (it *iteration) minimise(z, rest []float64, target float64) ending {
	order := len(z)
	clear(z)
	shift := memory.Get(order)
	var steps, images [][]float64 // images are K·steps, and orthonormal
	defer func() {
		memory.Put(shift)
		memory.Put(steps...)
		memory.Put(images...)
	}()
	history := max(4, 1<<24/(order+1))
	for range it.limit {
		if norm(rest) <= target {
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
		steps, images = append(steps, step), append(images, image)
		exact := it.precondition(step, image, shift, rest)
		if !exact && it.giveUp {
			return drowned
		}
		for k := range len(steps) - 1 {
			overlap := floats.Dot(image, images[k])
			floats.AddScaled(image, -overlap, images[k])
			floats.AddScaled(step, -overlap, steps[k])
		}
		length := norm(image)
		if !(length > nullLevel*norm(step)) {
			if !exact {
				break
			}
			// Δ·M⁻¹ keeps the null part of rest and shrinks the other by δ/σ.
			copy(rest, shift)
			return null
		}
		floats.Scale(1/length, image)
		floats.Scale(1/length, step)
		gain := floats.Dot(image, rest)
		floats.AddScaled(z, gain, step)
		floats.AddScaled(rest, -gain, image)
	}
	return stalled
}

// precondition sets step = M⁻¹·rest, image = K·step and shift = Δ·step. It refines
// step until the factors' rounding no longer hides image, and reports success.
func (it *iteration) precondition(step, image, shift, rest []float64) bool {
	n := it.A.N
	defect := memory.Get(len(step))
	defer memory.Put(defect)
	copy(step, rest)
	it.elim.solve(step, it.env)
	for last := 0.0; ; {
		it.apply(image, step, it.env)
		floats.ScaleTo(shift[:n], it.rung.delta, step[:n])
		floats.ScaleTo(shift[n:], -it.rung.delta, step[n:])
		floats.Sub(floats.SubTo(defect, rest, image), shift)
		size := norm(defect)
		if size <= max(0.1*norm(image), 0.3*nullLevel*norm(step)) {
			return true
		}
		if !(last == 0 && size > 0 || size < last/3) {
			return false
		}
		last = size
		it.elim.solve(defect, it.env)
		floats.Add(step, defect)
	}
}
