package model

import "math"

// SoleEntry returns the only nonzero entry of a row of A and its column, which is else −1.
func (p *Problem) SoleEntry(i int) (column int, entry float64) {
	column = -1
	columns, values := p.A.Row(i)
	for k, value := range values {
		switch {
		case value == 0:
		case column >= 0:
			return -1, 0
		case columns == nil:
			column, entry = k, value
		default:
			column, entry = int(columns[k]), value
		}
	}
	return column, entry
}

// WithinBound returns the number that is nearest to b/entry and has entry·x ≤ b exactly.
func WithinBound(entry, b float64) float64 {
	x := b/entry + 0 // never −0
	if math.FMA(entry, x, -b) > 0 {
		return math.Nextafter(x, math.Copysign(math.Inf(1), -entry))
	}
	return x
}

// HoldBounds moves x by its rounding, so that every inequality on a single variable holds exactly,
// and one whose slack is zero holds as an equality.
func (p *Problem) HoldBounds(at Point) {
	for _, active := range [2]bool{true, false} {
		for i, inequality := range p.Inequality {
			if !inequality || p.Rigid[i] && (p.Tight == nil || !p.Tight[i]) || active && (at.S[i] != 0 || at.Y[i] == 0) {
				continue
			}
			if j, entry := p.SoleEntry(i); j >= 0 && (active || math.FMA(entry, at.X[j], -p.B[i]) > 0) {
				at.X[j] = WithinBound(entry, p.B[i])
			}
		}
	}
}
