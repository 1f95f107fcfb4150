package model

import (
	"math"

	"dopt/internal/tolerance"
)

// A computed b or c often holds rounding where it should be zero. Taken at its word, such an entry would make a
// tiny part of the problem, which need have no solution. It is told by being rounding both beside the largest
// entry and beside 1. It then gives its equation no size, and is as uncertain as it is large.

// noise marks those entries of b and of c. A half is nil if it has none.
type noise struct{ rows, columns []bool }

func (p *Problem) findNoise() {
	mark := func(values, units []float64) (marks []bool) {
		most := -1.0
		for i, value := range values {
			if value = math.Abs(value); value == 0 || value >= tolerance.KinkNoise {
				continue
			}
			if most < 0 {
				most = largestScaled(values, units)
			}
			if value*units[i] < tolerance.KinkNoise*most {
				if marks == nil {
					marks = p.Arena.Flags(len(values))
				}
				marks[i] = true
			}
		}
		return marks
	}
	p.noise = noise{mark(p.B, p.RowUnit), mark(p.C, p.ColUnit)}
}

func largestScaled(values, units []float64) (most float64) {
	for i, value := range values {
		most = max(most, math.Abs(value)*units[i])
	}
	return most
}

// HasNoise reports whether some entry of b or c is only rounding.
func (p *Problem) HasNoise() bool { return p.noise.rows != nil || p.noise.columns != nil }

// RowHasData reports whether b[i] is neither zero nor mere rounding.
func (p *Problem) RowHasData(i int) bool {
	return p.B[i] != 0 && (p.noise.rows == nil || !p.noise.rows[i])
}

// ColumnHasData is RowHasData for c[j].
func (p *Problem) ColumnHasData(j int) bool {
	return p.C[j] != 0 && (p.noise.columns == nil || !p.noise.columns[j])
}
