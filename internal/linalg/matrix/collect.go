package matrix

import "slices"

// Collect returns the sparse matrix whose entries each visits, in any order. It calls each twice.
func Collect(rows, cols int, each func(visit func(i, j int, value float64))) Input {
	a := Input{Rows: rows, Cols: cols, Layout: CSC, ColPtr: make([]int, cols+1)}
	each(func(_, j int, _ float64) { a.ColPtr[j+1]++ })
	for j := range cols {
		a.ColPtr[j+1] += a.ColPtr[j]
	}
	next := slices.Clone(a.ColPtr)
	a.Values, a.RowIdx = make([]float64, a.ColPtr[cols]), make([]int32, a.ColPtr[cols])
	each(func(i, j int, value float64) {
		a.Values[next[j]], a.RowIdx[next[j]] = value, int32(i)
		next[j]++
	})
	return a
}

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
