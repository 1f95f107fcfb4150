package sparse

import "dopt/internal/linalg/simd"

// rectangle is a panel and the gathered vector that a solve applies it to. Its methods take
// the columns from lo to hi, and the rows from first to end, which fill vector registers.
type rectangle struct {
	values, work []float64
	height       int
}

func (r rectangle) columns(lo, hi, first int) simd.Rows {
	return simd.RowsOf(r.values[lo*r.height+first:], r.height, hi-lo)
}

// subtractColumns takes the columns, each times its entry of work, from the rows' entries.
func (r rectangle) subtractColumns(lo, hi, first, end int) {
	if first < end {
		simd.AddRows(r.work[first:end], r.work[first:end], -1, r.work[lo:hi], 1, r.columns(lo, hi, first))
	}
}

// subtractRows is the transpose of subtractColumns, for at most solveWidth columns.
func (r rectangle) subtractRows(lo, hi, first, end int) {
	if first < end {
		var dots [solveWidth]float64
		simd.DotRows(dots[:], nil, r.work[first:end], r.columns(lo, hi, first))
		for c := lo; c < hi; c++ {
			r.work[c] -= dots[c-lo]
		}
	}
}

// sharedRectangle is the part of a large panel from the row tail on, which threads share.
// No sum is cut between them, so the result does not depend on their number.
type sharedRectangle struct {
	rectangle
	width, tail int
}

// tail returns the first row of a panel's shared part, or its height if it is too small for one.
func (p *panel) tail() int {
	if p.width*(p.height-p.width) < sharedValues {
		return p.height
	}
	return p.width + (p.height-p.width)%simd.Lanes
}

// forward does the rows that fill the registers from first to end.
func (r sharedRectangle) forward(first, end int) {
	for lo := 0; lo < r.width; lo += solveWidth {
		r.subtractColumns(lo, min(lo+solveWidth, r.width), r.tail+first*simd.Lanes, r.tail+end*simd.Lanes)
	}
}

// backward does the columns from first to end.
func (r sharedRectangle) backward(first, end int) {
	for lo := first; lo < end; lo += solveWidth {
		r.subtractRows(lo, min(lo+solveWidth, end), r.tail, r.height)
	}
}
