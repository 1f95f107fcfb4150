package matrix

import (
	"slices"

	"dopt/internal/linalg/recent"
)

// Describes reports whether p is the pattern of in, which need not have been checked.
func (p *Pattern) Describes(in Input) bool {
	if p.Layout != in.Layout || p.Rows != in.Rows || p.Cols != in.Cols || p.Len != len(in.Values) {
		return false
	}
	if p.Layout != CSC {
		return true
	}
	if p.rowOf != nil {
		own := recent.Key{Ptr: p.valuePtr, Idx: p.rowOf}
		return own.Equal(&recent.Key{Ptr: in.ColPtr, Idx: in.RowIdx})
	}
	if len(in.RowIdx) != p.Len || !slices.Equal(p.valuePtr, in.ColPtr) {
		return false
	}
	rows := in.RowIdx
	for _, r := range p.runs {
		if rows[0] != r.first || r.count > 1 && consecutive(rows[:r.count]) != int(r.count) {
			return false
		}
		rows = rows[r.count:]
	}
	return true
}
