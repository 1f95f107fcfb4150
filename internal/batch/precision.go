package batch

import (
	"slices"

	"dopt/internal/linalg/matrix"
	"dopt/internal/model"
)

// knownPrecision is that of the data, for one choice of the inputs' types.
type knownPrecision struct {
	inputs []float64
	model.Precision
}

// Precision returns that of the data, given the relative rounding of each input. A part or a row is
// as exact as the coarsest input that reaches it, and constants are exact.
func (l *Layer) Precision(inputs []float64) model.Precision {
	if known := l.precision.Load(); known != nil && slices.Equal(known.inputs, inputs) {
		return known.Precision
	}
	var p model.Precision
	for part, rounding := range [...]*float64{partA: &p.A, partB: &p.B, partC: &p.C, partP: &p.P} {
		for _, link := range l.data.links[part] {
			*rounding = max(*rounding, inputs[link.source])
		}
	}
	if p.Constraints() > 0 {
		p.Rows = make([]float64, l.Family.M)
		l.data.coarsen(p.Rows, partA, inputs, l.rowOfEntry)
		l.data.coarsen(p.Rows, partB, inputs, func(i int) int { return i })
	}
	l.precision.Store(&knownPrecision{slices.Clone(inputs), p})
	return p
}

// rowOfEntry returns the row of A's k-th value.
func (l *Layer) rowOfEntry(k int) int {
	switch l.a.Layout {
	case matrix.RowMajor:
		return k / l.Family.N
	case matrix.ColMajor:
		return k % l.Family.M
	}
	return int(l.a.RowIdx[k])
}

// coarsen raises each row's rounding to that of the sources which reach it through a target.
func (f *affine) coarsen(rows []float64, target int, sources []float64, rowOf func(entry int) int) {
	for _, l := range f.links[target] {
		reach := func(first, count int) {
			for k := first; k < first+count; k++ {
				rows[rowOf(k)] = max(rows[rowOf(k)], sources[l.source])
			}
		}
		if l.identity {
			reach(0, f.targets[target])
		}
		for _, t := range l.terms {
			reach(int(t.to), 1)
		}
		for _, s := range l.stretches {
			reach(int(s.to), int(s.length))
		}
	}
}
