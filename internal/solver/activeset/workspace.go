// Package activeset solves small or dense quadratic programs, with equalities and
// inequalities alone, by the dual active-set method of Goldfarb and Idnani.
//
// With P = UᵀU and M = AU⁻¹, the problem asks for the point of a polyhedron that is nearest
// to the unconstrained minimum. The method starts from that minimum, and adds violated rows
// to a working set one by one, dropping those whose multipliers reach zero. It keeps an
// orthonormal basis of the working set's rows of M. U and the last basis are the factors of
// the reduced system, so a derivative costs a few triangular solves.
//
// It keeps only clear cases, by tests that no change of units affects, and declines the rest.
package activeset

import (
	"math"
	"sync"

	"dopt/internal/linalg/matrix"
	"dopt/internal/linalg/simd"
)

// Shape is what the method needs to know of a structure. It is never changed.
type Shape struct {
	m, n int
	// A vector over the variables and then the rows has the width columns + rows. Both
	// are padded with zeros to whole registers, as is the number of slots.
	columns, rows, width int
	slots                int // in the working set, with one for the row that is entering
	equality             []bool
	equalities           []int32
	a, p                 entries
	triangular           bool
	idle                 sync.Pool
}

// entries says where a matrix's values belong. A dense matrix has no rows and cols.
type entries struct {
	layout     matrix.Layout
	rows, cols []int32
}

func entriesOf(p *matrix.Pattern) entries {
	e := entries{layout: p.Layout}
	if p.Layout == matrix.CSC {
		e.rows, e.cols = p.Entries()
	}
	return e
}

// NewShape takes the patterns of A and P, whether that of P is a triangle, and which rows
// are equalities. The other rows are inequalities.
func NewShape(a, p *matrix.Pattern, triangular bool, equality []bool) *Shape {
	s := &Shape{m: a.Rows, n: a.Cols, equality: equality, a: entriesOf(a), p: entriesOf(p), triangular: triangular}
	s.columns, s.rows, s.slots = simd.Padded(s.n), simd.Padded(s.m), simd.Padded(min(s.m, s.n)+1)
	s.width = s.columns + s.rows
	for i, is := range equality {
		if is {
			s.equalities = append(s.equalities, int32(i))
		}
	}
	return s
}

// Workspace holds one problem at a time, with its factors and its solution. It serves one
// goroutine, and allocates nothing. What it returns does not depend on earlier problems.
type Workspace struct {
	*Shape
	// data is [P | Aᵀ] and factor is [U | Mᵀ], with a row for each variable.
	data, factor []float64
	diagonal     []float64 // of P
	// The block of P in data is unused unless coupled, and that of U unless triangle.
	coupled, triangle bool
	// A penalised P has Σ penalty·aaᵀ added, over the equalities, before it is factored.
	penalised bool
	penalty   []float64
	// units are the square roots of the factored matrix's diagonal, and then the norms of
	// M's rows. A residual divided by its unit is a length in the norm of P.
	units   []float64
	pivots  []float64 // the reciprocals of U's diagonal
	inverse []float64 // those of the norms, and 0 for an empty row

	staleP, staleA     bool
	definite, factored bool    // P, and A too, are fit for the method
	conditionP         float64 // the estimate for the factored matrix

	workingSet
	condition float64 // the estimate for P and the last working set together
	// atOrigin says that the working set is a vertex whose right-hand side is zero, and infiniteBounds
	// that some entry of that side is infinite.
	atOrigin, infiniteBounds bool

	// These have the full width: right-hand sides, solutions, scratch and residuals.
	side, point, change, residual, terms, zeros []float64
	sums                                        simd.Sums
	slack, slackChange                          []float64
	dots, room                                  []float64 // of one and of two numbers for each variable
}

// Bytes returns about how much memory a workspace takes.
func (s *Shape) Bytes() float64 { return 8*float64(s.numbers()) + 1024 }

func (s *Shape) numbers() int {
	return (2*s.n+10)*s.width + (s.slots+1)*(s.rows+s.slots) + 5*s.columns + 5*s.rows + 2*s.slots
}

// Workspace returns a workspace with no problem in it. Release recycles it.
func (s *Shape) Workspace() *Workspace {
	w, _ := s.idle.Get().(*Workspace)
	if w != nil {
		return w
	}
	rest := make([]float64, s.numbers())
	cut := func(n int) []float64 {
		part := rest[:n:n]
		rest = rest[n:]
		return part
	}
	w = &Workspace{Shape: s, data: cut(s.n * s.width), factor: cut(s.n * s.width)}
	w.basis, w.state = cut(s.slots*(s.rows+s.slots)), cut(s.rows+s.slots)
	w.units, w.side, w.point, w.change = cut(s.width), cut(s.width), cut(s.width), cut(s.width)
	w.residual, w.terms, w.zeros = cut(s.width), cut(s.width), cut(s.width)
	w.diagonal, w.pivots, w.dots = cut(s.columns), cut(s.columns), cut(s.columns)
	w.penalty, w.inverse, w.price, w.slack = cut(s.rows), cut(s.rows), cut(s.rows), cut(s.rows)
	w.sums, w.slackChange = simd.Sums{High: cut(s.width), Low: cut(s.width), Terms: cut(s.width)}, cut(s.rows)
	w.room = cut(2 * s.columns)
	w.along, w.leverage = cut(s.slots), cut(s.slots)
	indices := make([]int32, 2*s.slots)
	w.members, w.bounded = indices[:s.slots], indices[s.slots:]
	return w
}

// Release recycles the workspace, which must not be used after it.
func (w *Workspace) Release() { w.idle.Put(w) }

// SetA takes the values of A. Problems that share A and P share their factors, if the
// caller sets them only once.
func (w *Workspace) SetA(values []float64) {
	w.staleA = true
	m, n, width, transposed := w.m, w.n, w.width, w.data[w.columns:]
	switch w.a.layout {
	case matrix.RowMajor:
		simd.Transpose(transposed, width, n, simd.RowsOf(values, n, m))
	case matrix.ColMajor:
		for j := range n {
			copy(transposed[j*width:][:m], values[j*m:])
		}
	default:
		for k, i := range w.a.rows {
			transposed[int(w.a.cols[k])*width+int(i)] = 0
		}
		for k, i := range w.a.rows {
			transposed[int(w.a.cols[k])*width+int(i)] += values[k]
		}
	}
}

// SetP takes the values of P.
func (w *Workspace) SetP(values []float64) {
	w.staleP = true
	if w.p.layout == matrix.CSC {
		w.setSparseP(values)
		return
	}
	n, width := w.n, w.width
	w.coupled = false
	for j := range n {
		w.diagonal[j] = values[j*n+j]
		// The entries between one of the diagonal and the next are all off it.
		w.coupled = w.coupled || j > 0 && !allZero(values[j*n+j-n:][:n])
	}
	if !w.coupled {
		return
	}
	if n < 2*simd.Lanes {
		for j := range n {
			for k := range n {
				w.data[j*width+k] = (values[j*n+k] + values[k*n+j]) / 2
			}
		}
		return
	}
	simd.Transpose(w.data, width, n, simd.RowsOf(values, n, n))
	for j := range n {
		row := w.data[j*width:][:n]
		simd.Combine(row, 0.5, row, 0.5, values[j*n:])
	}
}

func (w *Workspace) setSparseP(values []float64) {
	clear(w.diagonal)
	w.coupled = false
	for k, i := range w.p.rows {
		if i == w.p.cols[k] {
			w.diagonal[i] += values[k]
		} else if values[k] != 0 {
			w.coupled = true
		}
	}
	if !w.coupled {
		return
	}
	share := 0.5
	if w.triangular {
		share = 1
	}
	for j := range w.n {
		clear(w.data[j*w.width:][:w.n])
	}
	for k, row := range w.p.rows {
		i, j := int(row), int(w.p.cols[k])
		w.data[i*w.width+j] += share * values[k]
		w.data[j*w.width+i] += share * values[k]
	}
	for j := range w.n {
		w.data[j*w.width+j] = w.diagonal[j]
	}
}

func allZero(values []float64) bool {
	var bits uint64
	for ; len(values) >= 4; values = values[4:] {
		bits |= math.Float64bits(values[0]) | math.Float64bits(values[1]) | math.Float64bits(values[2]) | math.Float64bits(values[3])
	}
	for _, value := range values {
		bits |= math.Float64bits(value)
	}
	return bits<<1 == 0
}

// block returns count rows of data or factor, from row j and from this column on.
func (w *Workspace) block(values []float64, j, count, column int) simd.Rows {
	return simd.RowsOf(values[j*w.width+column:], w.width, count)
}

// within reports whether value lies between bound and its reciprocal.
func within(value, bound float64) bool { return value <= bound && value*bound >= 1 }
