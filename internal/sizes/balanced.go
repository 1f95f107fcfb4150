package sizes

import (
	"cmp"
	"math"
	"slices"

	"dopt/internal/host/memory"
	"dopt/internal/linalg/scaling"
	"dopt/internal/model"
	"dopt/internal/tolerance"
)

// Balanced is the sizes of every part of a problem, once each cone has been mapped onto itself so
// that its s and y are alike.
type Balanced struct {
	Sizes
	// Objective is the size of the objective's terms.
	Objective float64
	// Factors holds those of the cones' automorphisms, in the rows of the cones that have several.
	Factors []float64
}

// Balance returns them for a point with this residual. An equation without data that holds well is a
// part of the problem in its own right here. The ties are those of the cones' rows.
func Balance(f model.Frame, at model.Point, r *model.Residual, ties []scaling.Tie, arena *memory.Arena) Balanced {
	terms := Terms(f.Problem, at, arena)
	t := newPropagation(f, at, terms, arena)
	for i, sum := range terms.Primal {
		t.ownPrimal[i] = t.ownPrimal[i] || math.Abs(r.Primal[i]) < tolerance.Suspect*sum
	}
	for j, sum := range terms.Dual {
		t.ownDual[j] = t.ownDual[j] || math.Abs(r.Dual[j]) < tolerance.Suspect*sum
	}
	for _, group := range f.Groups {
		// A curved cone's own s sets its geometry, so that sizes its rows unless it is their rounding.
		lo, hi := group[0], group[1]
		if s := model.Largest(at.S[lo:hi]); s > 0 && model.Largest(at.Y[lo:hi]) > 0 {
			for i := lo; i < hi; i++ {
				terms.Primal[i] = min(terms.Primal[i], s+terms.Primal[i]*tolerance.Exact/tolerance.Negligible)
			}
		}
	}
	t.propagate()
	t.sizeObjective()
	var factors []float64
	if len(f.Groups) > 0 {
		factors = t.balanceCones(ties, arena)
	}
	t.fillGaps()
	return Balanced{t.Sizes, t.Objective, factors}
}

// sizeObjective gives the objective a size if no product has, as when the solution has x = 0 or y = 0.
// The sizes then give one, or else the frame.
func (t *propagation) sizeObjective() {
	if t.Objective > 0 {
		return
	}
	for j, x := range t.X {
		if product := x * t.Dual[j]; product < Unknown {
			t.Objective = max(t.Objective, product)
		}
	}
	t.Objective = cmp.Or(t.Objective, 1/t.frame.Cost)
}

// balanceCones sizes the rows of each cone by an automorphism that makes s and y alike, and
// propagates those sizes. It returns the automorphism's factors.
func (t *propagation) balanceCones(ties []scaling.Tie, arena *memory.Arena) (factors []float64) {
	f := t.frame
	part, factors := arena.Zeros(f.M), arena.Zeros(f.M)
	for _, group := range f.Groups {
		lo, hi := group[0], group[1]
		if hi-lo > 1 && !slices.Contains(f.Leading[lo+1:hi], true) {
			t.mergeRows(lo, hi)
		}
		size := t.conePart(lo, hi)
		for i := lo; i < hi; i++ {
			part[i], factors[i] = size, 1
			if f.Leading[i] {
				factors[i] = t.leadingFactor(i, size)
			}
		}
	}
	for _, tie := range ties {
		factors[tie.Node] *= math.Pow(factors[tie.To], tie.Power)
	}
	for i, size := range part {
		if size > 0 {
			t.terms.Primal[i], t.ownPrimal[i] = max(t.terms.Primal[i], math.Sqrt(size)/factors[i]), true
			part[i] = math.Sqrt(size) * factors[i]
		}
	}
	t.knownY = part
	t.propagate()
	return factors
}

// mergeRows lets the first row of a cone that is scaled as a whole stand for all its rows.
func (t *propagation) mergeRows(lo, hi int) {
	primal, y := 0.0, Unknown
	for i := lo; i < hi; i++ {
		y = min(y, t.Y[i])
		if t.ownPrimal[i] {
			primal = max(primal, t.Primal[i])
		}
	}
	if primal > 0 {
		t.Primal[lo] = primal
	} else {
		t.Primal[lo] = slices.Min(t.Primal[lo:hi])
	}
	t.Y[lo] = max(y, model.Largest(t.at.Y[lo:hi]))
}

// conePart returns a cone's part of the objective: the least that one of its leading rows, or
// the rest of its rows together, leave room for, but no less than it has.
func (t *propagation) conePart(lo, hi int) float64 {
	room, rest, actual := t.Objective, 0.0, tolerance.LeastPart*t.Objective
	for i := lo; i < hi; i++ {
		product := t.Primal[i] * t.Y[i]
		if t.frame.Leading[i] {
			room = min(room, product)
		} else if product < Unknown {
			rest = max(rest, product)
		}
		if t.frame.Leading[i] && t.ownPrimal[i] {
			actual = max(actual, math.Abs(t.at.S[i]*t.at.Y[i]))
		}
	}
	if rest > 0 {
		room = min(room, rest)
	}
	return max(room, actual)
}

// leadingFactor returns the factor that makes a leading row's s and y alike. Of the two, the one
// that is nearer to its size keeps it, and the other gets what the cone's part leaves.
func (t *propagation) leadingFactor(i int, part float64) float64 {
	s, y, sSize, ySize := math.Abs(t.at.S[i]), math.Abs(t.at.Y[i]), t.Primal[i], t.Y[i]
	switch {
	case sSize == Unknown && ySize == Unknown && y > 0:
		return y / math.Sqrt(part)
	case sSize == Unknown && ySize == Unknown:
		return t.frame.Row[i] / math.Sqrt(t.frame.Cost)
	case ySize == Unknown || sSize != Unknown && s/sSize >= y/ySize:
		ySize = max(y, part/sSize)
	default:
		sSize = max(s, part/ySize)
	}
	return math.Sqrt(ySize) / math.Sqrt(sSize)
}

// fillGaps sizes what no equation has reached: by its conjugate, so that their product is
// the objective's size, or else by the frame.
func (t *propagation) fillGaps() {
	f := t.frame
	fill := func(first, second *float64, unit float64) {
		if *first == Unknown && *second == Unknown {
			*first = unit * math.Sqrt(t.Objective*f.Cost)
		}
		if *first == Unknown {
			*first = t.Objective / *second
		} else if *second == Unknown {
			*second = t.Objective / *first
		}
		if lift := math.Sqrt(tolerance.LeastPart * t.Objective / *first / *second); lift > 1 {
			*first, *second = lift**first, lift**second
		}
	}
	for j, col := range f.Col {
		fill(&t.X[j], &t.Dual[j], col)
		t.Dual[j] = max(t.Dual[j], t.terms.Dual[j])
	}
	for i, row := range f.Row {
		fill(&t.Primal[i], &t.Y[i], 1/row)
		t.Primal[i] = max(t.Primal[i], t.terms.Primal[i])
	}
}
