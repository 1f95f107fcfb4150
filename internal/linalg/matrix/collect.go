package matrix

import "slices"

// At returns the entry (i, j).
func (a *Rows) At(i, j int) float64 {
	idx, val := a.Row(i)
	if idx == nil {
		return val[j]
	}
	if p, found := slices.BinarySearch(idx, int32(j)); found {
		return val[p]
	}
	return 0
}

// Collect returns the m by n matrix whose rows a function visits, in a dense or a sparse
// layout as suits it. The function is called twice for each row, and visits no entry twice.
func Collect(m, n int, row func(i int, visit func(j int, value float64))) Input {
	in := Input{Rows: m, Cols: n, Layout: CSC, ColPtr: make([]int, n+1)}
	for i := range m {
		row(i, func(j int, _ float64) { in.ColPtr[j+1]++ })
	}
	for j := range n {
		in.ColPtr[j+1] += in.ColPtr[j]
	}
	if 3*in.ColPtr[n] > 2*m*n {
		in = Input{Rows: m, Cols: n, Values: make([]float64, m*n)}
		for i := range m {
			row(i, func(j int, value float64) { in.Values[i*n+j] = value })
		}
		return in
	}
	in.Values, in.RowIdx = make([]float64, in.ColPtr[n]), make([]int32, in.ColPtr[n])
	next := slices.Clone(in.ColPtr)
	for i := range m {
		row(i, func(j int, value float64) {
			in.Values[next[j]], in.RowIdx[next[j]] = value, int32(i)
			next[j]++
		})
	}
	return in
}
