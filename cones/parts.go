package cones

import (
	"math"

	"dopt/internal/conic"
)

// This file states every cone in terms of the basic cones of conic.Barrier.

func (k zero) AppendParts(parts []conic.Part) []conic.Part {
	return append(parts, conic.Part{Kind: conic.Zero, Dim: int(k)})
}

func (k nonnegative) AppendParts(parts []conic.Part) []conic.Part {
	return append(parts, conic.Part{Kind: conic.Nonnegative, Dim: int(k)})
}

func (k secondOrder) AppendParts(parts []conic.Part) []conic.Part {
	if k < 2 {
		return nonnegative(k).AppendParts(parts)
	}
	return append(parts, conic.Part{Kind: conic.SecondOrder, Dim: int(k)})
}

func (k rotatedSecondOrder) AppendParts(parts []conic.Part) []conic.Part {
	return append(parts, conic.Part{Kind: conic.SecondOrder, Dim: int(k), Image: unrotated})
}

// unrotated takes (t, r, u) to ((t + r)/√2, (t − r)/√2, u).
func unrotated(i int) conic.Combination {
	if i > 1 {
		return conic.Single(i, 1)
	}
	return conic.Combination{Rows: [2]int{0, 1}, Weights: [2]float64{1 / math.Sqrt2, float64(1-2*i) / math.Sqrt2}}
}

func (k psd) AppendParts(parts []conic.Part) []conic.Part {
	if k.order < 2 {
		return nonnegative(k.order).AppendParts(parts)
	}
	part := conic.Part{Kind: conic.PSD, Dim: k.Dim(), Order: k.order, Weight: 1}
	if k.upper {
		part.Image = func(row int) conic.Combination { return conic.Single(k.index(psd{order: k.order}.entry(row)), 1) }
	}
	return append(parts, part)
}

// AppendParts states R + iJ as [R −J; J R]/√2, in which every eigenvalue is double.
func (k hermitian) AppendParts(parts []conic.Part) []conic.Part {
	n := int(k)
	if n < 2 {
		return nonnegative(n).AppendParts(parts)
	}
	realForm := psd{order: 2 * n}
	image := func(row int) conic.Combination {
		i, j := realForm.entry(row)
		i, j = max(i, j), min(i, j)
		imaginary := i >= n && j < n
		i, j = i%n, j%n
		first, last := min(i, j), max(i, j)
		diagonal := first * (2*n - first)
		switch {
		case i == j && imaginary:
			return conic.Combination{}
		case i == j:
			return conic.Single(diagonal, 1/math.Sqrt2)
		case imaginary:
			return conic.Single(diagonal+2*(last-first), math.Copysign(1/math.Sqrt2, float64(i-j)))
		}
		return conic.Single(diagonal+2*(last-first)-1, 1/math.Sqrt2)
	}
	return append(parts, conic.Part{Kind: conic.PSD, Dim: realForm.Dim(), Order: 2 * n, Weight: 0.5, Image: image})
}

func (k exponential) AppendParts(parts []conic.Part) []conic.Part {
	return append(parts, conic.Part{Kind: conic.Exponential, Dim: 3, Dual: k.dual})
}

func (k power) AppendParts(parts []conic.Part) []conic.Part {
	return append(parts, conic.Part{Kind: conic.Power, Dim: 3, Exponents: k.barrier().Exponents, Dual: k.dual})
}

func (k *generalizedPower) AppendParts(parts []conic.Part) []conic.Part {
	return append(parts, conic.Part{Kind: conic.Power, Dim: k.dim, Exponents: k.a})
}

// AppendParts gives an inequality for t and for each finite bound, and an equality where
// two bounds are equal.
func (k *box) AppendParts(parts []conic.Part) []conic.Part {
	var equalities []conic.Combination
	inequalities := []conic.Combination{conic.Single(0, 1)}
	beyond := func(i int, bound, sign float64) conic.Combination {
		return conic.Combination{Rows: [2]int{1 + i, 0}, Weights: [2]float64{sign, -sign * bound}}
	}
	for i, lower := range k.lower {
		upper := k.upper[i]
		if lower == upper {
			equalities = append(equalities, beyond(i, lower, 1))
			continue
		}
		if !math.IsInf(lower, 0) {
			inequalities = append(inequalities, beyond(i, lower, 1))
		}
		if !math.IsInf(upper, 0) {
			inequalities = append(inequalities, beyond(i, upper, -1))
		}
	}
	listed := func(kind conic.Kind, rows []conic.Combination) conic.Part {
		return conic.Part{Kind: kind, Dim: len(rows), Image: func(i int) conic.Combination { return rows[i] }, Oblique: true}
	}
	return append(parts, listed(conic.Zero, equalities), listed(conic.Nonnegative, inequalities))
}
