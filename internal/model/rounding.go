package model

import (
	"math"

	"dopt/internal/host/memory"
	"dopt/internal/tolerance"
)

// A degenerate linear program has whole regions in which every variable is zero. A computed
// solution holds rounding there, and so may b, if it is itself a computed difference. Such
// rows can support themselves by chance, or contradict each other, in units that mean nothing.
// They are told from a small part of the problem by a gap: their terms are mere rounding beside
// the rows that share their variables. A rough point holds its own error in such regions instead,
// which only an equation without data can consist of.

// handOnPastRounding is handOn, except that equations which consist of rounding take their
// sizes from their neighbours too.
func (t *terms) handOnPastRounding() {
	f := t.frame
	primal, dual, _ := f.parts(&t.at.Residual, f.largestWeight())
	noise := max(tolerance.MereRounding, min(tolerance.NoiseMargin*max(primal, dual), tolerance.LargestNoise))
	var rows, cols []int
	for i, sum := range t.primal {
		if t.ownPrimal[i] && (f.Equality[i] || f.Inequality[i]) && math.Abs(f.B[i])*f.Row[i] < tolerance.MereRounding && sum*f.Row[i] < noise {
			rows, t.ownPrimal[i] = append(rows, i), false
		}
	}
	// In a larger cone, the rows off the heads can be noise beside the rest of that cone.
	for _, group := range f.Groups {
		size := Largest(t.at.S[group[0]:group[1]])
		for i := group[0]; i < group[1]; i++ {
			if t.ownPrimal[i] && !f.Heads[i] && math.Abs(f.B[i]) < tolerance.MereRounding*size && t.primal[i] < noise*size {
				rows, t.ownPrimal[i] = append(rows, i), false
			}
		}
	}
	// A cost may be prohibitive on purpose, so no other cost is rounding beside it.
	for j, sum := range t.dual {
		if t.ownDual[j] && f.C[j] == 0 && sum*f.Cost*f.Col[j] < noise {
			cols, t.ownDual[j] = append(cols, j), false
		}
	}
	if len(rows)+len(cols) == 0 {
		t.handOn(tolerance.UnitSweeps)
		return
	}
	t.handOn(tolerance.RoundingSweeps)
	restored := false
	restore := func(suspects []int, sums, sizes []float64, own []bool) {
		for _, i := range suspects {
			own[i] = sizes[i] == unknown || sums[i] > tolerance.NoiseGap*noise*sizes[i]
			restored = restored || own[i]
		}
	}
	leastPrimal, leastDual := t.leastTerms()
	defer memory.Put(leastPrimal, leastDual)
	restore(rows, t.primal, leastPrimal, t.ownPrimal)
	restore(cols, t.dual, leastDual, t.ownDual)
	if restored {
		t.handOn(tolerance.RoundingSweeps)
	}
}

// leastTerms returns, for each equation, the least size that one of its variables gives it. An
// equation is no noise if any of its variables is as small in earnest.
func (t *terms) leastTerms() (primal, dual []float64) {
	f := t.frame
	primal, dual = memory.Get(f.M), memory.Get(f.N)
	copy(primal, t.Primal)
	copy(dual, t.Dual)
	for i := range f.M {
		f.A.Each(i, func(j int, value float64) {
			if value != 0 {
				primal[i], dual[j] = min(primal[i], math.Abs(value)*t.X[j]), min(dual[j], math.Abs(value)*t.Y[i])
			}
		})
	}
	return primal, dual
}
