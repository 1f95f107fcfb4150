package lanes

import (
	"slices"

	"dopt/internal/linalg/sparse"
)

// Symmetric is a quasi-definite matrix whose entries are sums of terms. Its first Positive
// rows form a positive definite block, and the rest a negative diagonal one.
type Symmetric struct {
	Order, Positive int
	// columns holds the terms of each entry that is not below the diagonal.
	columns [][]placedTerm
}

type placedTerm struct {
	row int32
	Term
}

// Add adds a term to the entries (i, j) and (j, i), or once to the diagonal.
func (s *Symmetric) Add(i, j int, t Term) {
	if s.columns == nil {
		s.columns = make([][]placedTerm, s.Order)
	}
	s.columns[max(i, j)] = append(s.columns[max(i, j)], placedTerm{int32(min(i, j)), t})
}

// order returns the rows in the order of their elimination, or nil if that takes more than so
// many terms. Each negative row follows all its neighbours, so that no pivot is the
// regularisation alone unless the matrix is singular.
func (s *Symmetric) order(mostTerms int) []int32 {
	pattern, seen := sparse.Pattern{N: s.Order, Ptr: []int{0}}, make([]int, s.Order)
	var late []int32
	for j, column := range s.columns {
		for _, t := range column {
			if int(t.row) != j && seen[t.row] != j {
				pattern.Idx, seen[t.row] = append(pattern.Idx, t.row), j
			}
		}
		pattern.Ptr = append(pattern.Ptr, len(pattern.Idx))
		if j >= s.Positive {
			late = append(late, int32(j))
		}
	}
	symbolic, err := sparse.Analyse(pattern, late, nil)
	if err != nil || symbolic.Flops() > 2*float64(mostTerms) {
		return nil
	}
	return symbolic.Order()
}

// LDL is the recorded factors of a Symmetric, in the order of elimination.
type LDL struct {
	order []int32
	// rows and columns both hold −L without its diagonal, and inverses holds −1/D.
	rows, columns [][]factorEntry
	inverses      []Value
}

type factorEntry struct {
	index int32
	value Value
}

// Factor records the factorisation, or returns nil if it takes more than about so many terms.
// Each pivot is raised by this share of its size before cancellation, and is at least that.
func (r *Recorder) Factor(s *Symmetric, share float64, mostTerms int) *LDL {
	n := s.Order
	f := &LDL{order: s.order(mostTerms), rows: make([][]factorEntry, n), columns: make([][]factorEntry, n), inverses: make([]Value, n)}
	if f.order == nil {
		return nil
	}
	signOf := func(j int32) float64 {
		if int(f.order[j]) < s.Positive {
			return 1
		}
		return -1
	}
	pivots, sums := make([]Value, n), make([][]Term, n) // −D, and the terms of the column's entries
	var below []int32
	var cancelling []Term
	for column, terms := range s.permuted(f.order) {
		j, sign := int32(column), signOf(int32(column))
		below, cancelling = below[:0], cancelling[:0]
		add := func(i int32, t Term) {
			if len(sums[i]) == 0 && i != j {
				below = append(below, i)
			}
			sums[i] = append(sums[i], t)
		}
		for _, t := range terms {
			add(t.row, t.Term)
		}
		for _, left := range f.rows[j] {
			weight := r.Mul(left.value, pivots[left.index])
			for _, e := range f.columns[left.index] {
				if e.index == j && signOf(left.index) == sign {
					cancelling = append(cancelling, Term{e.value, weight})
				} else if e.index >= j {
					add(e.index, Term{e.value, weight})
				}
			}
		}
		size := r.ScaledSum(r.Constant(1+share), Zero, sums[j]...)
		candidates := []Term{{r.Sum(size, cancelling...), r.Constant(sign)}, {size, r.Constant(sign * share)}}
		pivots[j] = r.note(opMax, r.Constant(-sign), Zero, candidates)
		f.inverses[j] = r.Div(One, pivots[j])
		slices.Sort(below)
		for _, i := range below {
			value := r.ScaledSum(f.inverses[j], Zero, sums[i]...)
			f.rows[i], f.columns[j] = append(f.rows[i], factorEntry{j, value}), append(f.columns[j], factorEntry{i, value})
			sums[i] = sums[i][:0]
		}
	}
	return f
}

// permuted returns the terms that are not above the diagonal, by columns, in this order.
func (s *Symmetric) permuted(order []int32) [][]placedTerm {
	place, columns := make([]int32, s.Order), make([][]placedTerm, s.Order)
	for k, row := range order {
		place[row] = int32(k)
	}
	for j, column := range s.columns {
		for _, t := range column {
			lo, hi := min(place[j], place[t.row]), max(place[j], place[t.row])
			columns[lo] = append(columns[lo], placedTerm{hi, t.Term})
		}
	}
	return columns
}

// Cancel records the solve for the z with K·z + residual = 0.
func (r *Recorder) Cancel(f *LDL, residual []Value) []Value {
	work, z := make([]Value, len(residual)), make([]Value, len(residual))
	var terms []Term
	for i, row := range f.rows {
		terms = terms[:0]
		for _, e := range row {
			terms = append(terms, Term{e.value, work[e.index]})
		}
		work[i] = r.Sum(residual[f.order[i]], terms...)
	}
	for j, column := range slices.Backward(f.columns) {
		terms = append(terms[:0], Term{f.inverses[j], work[j]})
		for _, e := range slices.Backward(column) {
			terms = append(terms, Term{e.value, work[e.index]})
		}
		work[j] = r.Sum(Zero, terms...)
		z[f.order[j]] = work[j]
	}
	return z
}
