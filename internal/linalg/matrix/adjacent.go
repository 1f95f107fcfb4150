package matrix

import "dopt/internal/linalg/simd"

// shortRow is the length up to which a call for each dense row costs as much as its
// arithmetic, so that rows which lie together are best taken together.
const shortRow = 256

// adjacent returns how many of the listed dense rows, from the first on, lie together both in
// the matrix and in its storage, up to what fills the nearest cache, and their values.
func (a *Rows) adjacent(rows []int32) simd.Rows {
	first, count := rows[0], 1
	for most := min(len(rows), max(4, 3072/a.N)); count < most; count++ {
		if i := rows[count]; i != first+int32(count) || a.slot[i] != a.slot[first]+int32(count) {
			break
		}
	}
	return simd.RowsOf(a.dense[int(a.slot[first])*a.N:], a.N, count)
}

// shortProducts is denseProducts by runs of rows.
func (a *Rows) shortProducts(ax, aty, x, y []float64, rows []int32) {
	bulk := a.N &^ (simd.Lanes - 1)
	for len(rows) > 0 {
		run, first := a.adjacent(rows), rows[0]
		if ax != nil {
			dots := ax[first:][:run.Count()]
			simd.DotRows(dots, nil, x[:bulk], run)
			for j := bulk; j < a.N; j++ {
				for q := range dots {
					dots[q] += run.Values[q*a.N+j] * x[j]
				}
			}
		}
		if len(aty) > 0 {
			addRun(aty, y[first:], run)
		}
		rows = rows[run.Count():]
	}
}

// addRun adds a weighted sum of a run's rows to dst.
func addRun(dst, weights []float64, run simd.Rows) {
	bulk := len(dst) &^ (simd.Lanes - 1)
	simd.AddRows(dst[:bulk], dst, 1, weights, 1, run)
	for j := bulk; j < len(dst); j++ {
		for q, weight := range weights[:run.Count()] {
			dst[j] += run.Values[q*run.Stride()+j] * weight
		}
	}
}

// AddRows adds to dst the listed rows, each times its weight.
func (a *Rows) AddRows(dst []float64, rows []int32, weights []float64) {
	for len(rows) > 0 {
		count := 1
		if idx, val := a.Row(int(rows[0])); idx != nil {
			for p, j := range idx {
				dst[j] += weights[0] * val[p]
			}
		} else {
			run := a.adjacent(rows)
			addRun(dst, weights, run)
			count = run.Count()
		}
		rows, weights = rows[count:], weights[count:]
	}
}
