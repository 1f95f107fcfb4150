package activeset

import (
	"math"

	"dopt/internal/linalg/simd"
	"dopt/internal/tolerance"
)

// prepare brings the factors up to date with A and P, and leaves the equalities alone in
// the working set. It reports whether the method applies.
func (w *Workspace) prepare() bool {
	if w.staleP || w.staleA {
		// The penalty depends on A.
		if w.staleP || w.penalised {
			w.penalised = false
			w.definite = w.factorP() || w.penalise() && w.factorP()
		} else if w.definite {
			w.factorA()
		}
		w.factored = w.definite && w.measureRows() && w.addEqualities()
		w.staleP, w.staleA = false, false
	}
	w.size = len(w.equalities)
	return w.factored
}

// factorP computes U and Mᵀ = U⁻ᵀAᵀ together, row by row, and reports whether the matrix is
// well positive definite. A penalised one is already in the place of U.
func (w *Workspace) factorP() bool {
	w.triangle, w.conditionP = w.coupled || w.penalised, 1
	for j, curvature := range w.diagonal[:w.n] {
		if w.penalised {
			curvature = w.factor[j*w.width+j]
		}
		if !within(curvature, tolerance.SafeSize) {
			return false
		}
		w.units[j] = math.Sqrt(curvature)
	}
	if !w.triangle {
		for j := range w.n {
			w.pivots[j] = 1 / w.units[j]
		}
		w.factorA()
		return true
	}
	source := w.data
	if w.penalised {
		source = w.factor
	}
	for j := range w.n {
		first, start := j&^(simd.Lanes-1), j*w.width
		row := w.factor[start+first : start+w.width]
		w.eliminate(source, j, first)
		pivot, curvature := row[j-first], w.units[j]*w.units[j]
		if !(pivot*tolerance.ClearCondition > curvature) {
			return false
		}
		w.pivots[j] = 1 / math.Sqrt(pivot)
		simd.Scale(row, w.pivots[j])
	}
	w.conditionP = w.estimateCondition()
	return w.conditionP <= tolerance.ClearCondition
}

// eliminate sets row j of factor, from this column on, to that of source less the earlier rows'
// share. It is called for each j in turn. The share of earlier panels is taken for a whole
// panel of rows at its first.
func (w *Workspace) eliminate(source []float64, j, column int) {
	first, start, width := j&^(simd.Lanes-1), j*w.width+column, w.width-column
	if first == 0 || first+simd.Lanes > w.n {
		simd.AddRows(w.factor[start:][:width], source[start:], -1, w.factor[j:], w.width, w.block(w.factor, 0, j, column))
		return
	}
	if j == first {
		simd.SubtractPanel(w.factor[start:], source[start:], width, w.factor[j:], w.block(w.factor, 0, j, column))
		return
	}
	row := w.factor[start:][:width]
	simd.AddRows(row, row, -1, w.factor[first*w.width+j:], w.width, w.block(w.factor, first, j-first, column))
}

// factorA computes Mᵀ alone, to the same bits as factorP does.
func (w *Workspace) factorA() {
	for j := range w.n {
		start := j*w.width + w.columns
		row := w.factor[start:][:w.rows]
		if w.triangle {
			w.eliminate(w.data, j, w.columns)
			simd.Scale(row, w.pivots[j])
		} else {
			simd.AddRows(row, w.zeros, 1, w.pivots[j:], 0, w.block(w.data, j, 1, w.columns))
		}
	}
}

// estimateCondition estimates the norm of the inverse of the factored matrix, scaled to a
// unit diagonal. The pivots alone can miss it by any factor. So, as LINPACK does, it solves
// Uᵀz = ±units, and takes each sign so that z grows.
func (w *Workspace) estimateCondition() float64 {
	z, sum := w.residual[:w.columns], 0.0
	clear(z)
	for first := 0; first < w.n; first += simd.Lanes {
		last := min(first+simd.Lanes, w.n)
		for j := first; j < last; j++ {
			value := z[j]
			for k := first; k < j; k++ {
				value -= w.factor[k*w.width+j] * z[k]
			}
			z[j] = (value + math.Copysign(w.units[j], value)) * w.pivots[j]
			sum += z[j] * z[j]
		}
		if last < w.n {
			simd.AddRows(z[last:], z[last:], -1, z[first:], 1, w.block(w.factor, first, last-first, last))
		}
	}
	return sum
}

// penalise puts P + Σ penalty·aaᵀ, over the equalities, in the place of U. That changes
// neither the solution nor the multipliers, and is definite if P is so on the equalities.
func (w *Workspace) penalise() bool {
	if len(w.equalities) == 0 || !w.semidefinite() {
		return false
	}
	w.penalised = true
	w.choosePenalties()
	weighted := w.residual[:simd.Padded(int(w.equalities[len(w.equalities)-1])+1)]
	for j := range w.n {
		first, start := j&^(simd.Lanes-1), j*w.width
		row := w.factor[start:][:w.width]
		copy(row[w.columns:], w.data[start+w.columns:])
		copy(weighted, row[w.columns:])
		simd.Mul(weighted, w.penalty)
		simd.DotRows(row[first:], nil, weighted, w.block(w.data, first, w.n-first, w.columns))
		if w.coupled {
			simd.AddScaled(row[first:w.n], 1, w.data[start+first:])
		} else {
			row[j] += w.diagonal[j]
		}
	}
	return true
}

// semidefinite reports whether P is so but for rounding, by a Cholesky factorisation with
// a slightly larger diagonal. The penalty could hide that the objective is not convex.
func (w *Workspace) semidefinite() bool {
	for j, curvature := range w.diagonal[:w.n] {
		if !(curvature >= 0) {
			return false
		}
		if !w.coupled {
			continue
		}
		first, start := j&^(simd.Lanes-1), j*w.width
		row := w.factor[start+first : start+w.columns]
		simd.AddRows(row, w.data[start+first:], -1, w.factor[j:], w.width, w.block(w.factor, 0, j, first))
		pivot := row[j-first] + tolerance.WorkingSetNoise*curvature
		switch {
		case pivot > 0:
			simd.Scale(row, 1/math.Sqrt(pivot))
		case !allZero(w.data[start:][:w.n]):
			return false
		}
	}
	return true
}

// choosePenalties gives each equality as much curvature as its variables have. Variables
// that have none take theirs from these equalities, and pass it on in the next round.
func (w *Workspace) choosePenalties() {
	const rounds = 8
	curvature := w.dots[:w.n]
	copy(curvature, w.diagonal)
	clear(w.penalty)
	for range rounds {
		complete := true
		for _, i := range w.equalities {
			if w.penalty[i] != 0 {
				continue
			}
			softness := 0.0
			for j, own := range curvature {
				if a := w.data[j*w.width+w.columns+int(i)]; a != 0 && own > 0 {
					softness += a * a / own
				}
			}
			if softness > 0 {
				w.penalty[i] = 1 / softness
			}
			complete = complete && softness > 0
		}
		if complete {
			return
		}
		for j, own := range curvature {
			if own != 0 {
				continue
			}
			for _, i := range w.equalities {
				a := w.data[j*w.width+w.columns+int(i)]
				curvature[j] += w.penalty[i] * a * a
			}
		}
	}
}

// measureRows finds the norms of M's rows, and reports whether all are finite.
func (w *Workspace) measureRows() bool {
	norms := w.units[w.columns:]
	simd.SquareRows(norms, w.block(w.factor, 0, w.n, w.columns))
	for i, square := range norms[:w.m] {
		if !(square <= tolerance.SafeToSquare) {
			return false
		}
		norms[i], w.inverse[i] = math.Sqrt(square), 0
		if square*tolerance.SafeToSquare >= 1 {
			w.inverse[i] = 1 / norms[i]
		}
	}
	return true
}

// sweepForward turns z = (r1, r2) into (u, r2 − Mu), where Uᵀu = r1. It returns the sum of
// the magnitudes of u.
func (w *Workspace) sweepForward(z []float64) (size float64) {
	if w.penalised {
		w.addPenalty(z)
	}
	if !w.triangle {
		for j, pivot := range w.pivots[:w.n] {
			z[j] *= pivot
			size += math.Abs(z[j])
		}
		simd.AddRows(z[w.columns:], z[w.columns:], -1, z, 1, w.block(w.factor, 0, w.n, w.columns))
		return size
	}
	for first := 0; first < w.n; first += simd.Lanes {
		last, next := min(first+simd.Lanes, w.n), first+simd.Lanes
		for j := first; j < last; j++ {
			value := z[j]
			for k := first; k < j; k++ {
				value -= w.factor[k*w.width+j] * z[k]
			}
			z[j] = value * w.pivots[j]
			size += math.Abs(z[j])
		}
		simd.AddRows(z[next:], z[next:], -1, z[first:], 1, w.block(w.factor, first, last-first, next))
	}
	return size
}

// addPenalty adds Σ penalty·r2·a, over the equalities, to r1.
func (w *Workspace) addPenalty(z []float64) {
	weighted := w.terms[:w.rows]
	clear(weighted)
	for _, i := range w.equalities {
		weighted[i] = w.penalty[i] * z[w.columns+int(i)]
	}
	simd.DotRows(w.dots, nil, weighted, w.block(w.data, 0, w.n, w.columns))
	simd.AddScaled(z[:w.n], 1, w.dots)
}

// sweepBack turns z = (u, y) into (x, y), where Ux = u − Mᵀy.
func (w *Workspace) sweepBack(z []float64) {
	if !w.triangle {
		simd.DotRows(w.dots, nil, z[w.columns:], w.block(w.factor, 0, w.n, w.columns))
		for j, pivot := range w.pivots[:w.n] {
			z[j] = (z[j] - w.dots[j]) * pivot
		}
		return
	}
	for first := w.columns - simd.Lanes; first >= 0; first -= simd.Lanes {
		last, next := min(first+simd.Lanes, w.n), first+simd.Lanes
		simd.DotRows(w.dots[first:], nil, z[next:], w.block(w.factor, first, last-first, next))
		for j := last - 1; j >= first; j-- {
			value, row := z[j]-w.dots[j], w.factor[j*w.width:]
			for k := j + 1; k < last; k++ {
				value -= row[k] * z[k]
			}
			z[j] = value * w.pivots[j]
		}
	}
}
