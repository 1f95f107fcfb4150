package lockstep

import (
	"cmp"
	"slices"

	"dopt/internal/linalg/lanes"
	"dopt/internal/tolerance"
)

type (
	value = lanes.Value
	term  = lanes.Term
)

const (
	zero     = lanes.Zero
	one      = lanes.One
	minusOne = lanes.MinusOne
)

// entry is a matrix's value in some row, and its column; or the reverse.
type entry struct {
	index int
	value value
}

// sparseRows is a matrix by rows.
type sparseRows [][]entry

func (m sparseRows) transposed(cols int) sparseRows {
	t := make(sparseRows, cols)
	for i, row := range m {
		for _, e := range row {
			t[e.index] = append(t[e.index], entry{i, e.value})
		}
	}
	return t
}

// mapped returns the matrix with other values on the same pattern.
func (m sparseRows) mapped(f func(i int, e entry) value) sparseRows {
	result := make(sparseRows, len(m))
	for i, row := range m {
		for _, e := range row {
			result[i] = append(result[i], entry{e.index, f(i, e)})
		}
	}
	return result
}

// times appends the terms of a row's product with x.
func times(terms []term, row []entry, x []value) []term {
	for _, e := range row {
		terms = append(terms, term{e.value, x[e.index]})
	}
	return terms
}

// merge sorts each row, and adds up its repeated entries.
func (r *recording) merge(m sparseRows) {
	for i, row := range m {
		slices.SortStableFunc(row, func(e, f entry) int { return cmp.Compare(e.index, f.index) })
		m[i] = row[:0]
		for _, e := range row {
			if last := len(m[i]) - 1; last >= 0 && m[i][last].index == e.index {
				m[i][last].value = r.Add(m[i][last].value, e.value)
			} else {
				m[i] = append(m[i], e)
			}
		}
	}
}

// readMatrices returns A, and the lower triangle of P with each entry off the diagonal doubled
// unless P is stored as a triangle.
func (r *recording) readMatrices() (a, lower sparseRows) {
	a, lower = make(sparseRows, r.M), make(sparseRows, r.N)
	r.a, r.diagonal = r.Variables(r.APattern.Len), make([]value, r.N)
	eachEntry(r.APattern, func(k, i, j int) { a[i] = append(a[i], entry{j, r.a[k]}) })
	if r.HasP {
		r.p = r.Variables(r.PPattern.Len)
		eachEntry(r.PPattern, func(k, i, j int) { lower[max(i, j)] = append(lower[max(i, j)], entry{min(i, j), r.p[k]}) })
	}
	r.merge(a)
	r.merge(lower)
	for j, row := range lower {
		if last := len(row) - 1; last >= 0 && row[last].index == j {
			r.diagonal[j] = r.Keep(row[last].value)
		}
	}
	return a, lower
}

// findScale gives the rows and the columns of A unit length alternately, and ends with the
// rows. Those of a cone share a factor.
func (r *recording) findScale(a sparseRows) {
	const sweeps = 2
	r.finite = slices.Repeat([]value{one}, r.M)
	for _, i := range r.inequalities {
		r.finite[i] = r.Variable()
	}
	squares := a.mapped(func(_ int, e entry) value { return r.Mul(e.value, e.value) })
	columns := squares.transposed(r.N)
	// These hold the squares of the factors.
	row, col := make([]value, r.M), slices.Repeat([]value{one}, r.N)
	for sweep := 0; ; sweep++ {
		for i := range row {
			row[i] = r.ScaledSum(r.finite[i], r.reciprocal(times(nil, squares[i], col)))
		}
		for _, i := range r.exponentials {
			shared := r.reciprocal(times(nil, slices.Concat(squares[i:i+3]...), col))
			row[i], row[i+1], row[i+2] = shared, shared, shared
		}
		if sweep == sweeps {
			break
		}
		for j := range col {
			col[j] = r.reciprocal(times(nil, columns[j], row))
		}
	}
	for _, factors := range [][]value{row, col} {
		for k, square := range factors {
			factors[k] = r.Keep(r.Sqrt(square))
		}
	}
	r.row, r.col = row, col
}

// reciprocal returns that of a sum of squares, or 1 if the sum is zero.
func (r *recording) reciprocal(squares []term) value {
	sum := r.Sum(zero, squares...)
	return r.Div(one, r.Max(sum, term{one, r.Sum(one, term{sum, r.Constant(-tolerance.SafeToSquare * tolerance.SafeToSquare)})}))
}

// applyScale sets the scaled matrices.
func (r *recording) applyScale(a, lower sparseRows) {
	r.curvature = r.Variable()
	r.rows = a.mapped(func(i int, e entry) value { return r.ScaledSum(r.row[i], zero, term{e.value, r.col[e.index]}) })
	r.columns = r.rows.transposed(r.N)
	across := r.curvature
	if !r.Triangular() {
		across = r.Mul(r.curvature, r.Constant(0.5))
	}
	r.lower = lower.mapped(func(j int, e entry) value {
		factor := across
		if e.index == j {
			factor = r.curvature
		}
		return r.ScaledSum(factor, zero, term{r.Mul(e.value, r.col[j]), r.col[e.index]})
	})
}
