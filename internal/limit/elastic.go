package limit

import (
	"slices"

	"dopt/internal/derivative"
	"dopt/internal/engine"
	"dopt/internal/fault"
	"dopt/internal/linalg/matrix"
	"dopt/internal/model"
)

// Elastic is the family of a structure's penalised problems, in which some rows can be shifted by u:
//
//	minimize ½xᵀPx + cᵀx + ‖u‖²/2ε  subject to  Ax + s = b + Eu,  s ∈ K.
//
// Their variables are x and u/√ε, which keeps P free of ε.
type Elastic struct {
	*Layout
	family *engine.Family
	rows   []int
	a, p   widened
}

// widened is a matrix with one more column for each shifted row. Each has one entry, and these come last.
type widened struct {
	matrix.Input
	// places says where each of the original's values goes.
	places []int32
}

// NewElastic returns the family in which these rows, which must be in rising order, can be shifted.
func NewElastic(l *Layout, rows []int) (*Elastic, error) {
	for k, row := range rows {
		if row < 0 || row >= l.M || k > 0 && row <= rows[k-1] {
			return nil, fault.Input("the rows to relax must rise, and lie among the problem's %d", l.M)
		}
	}
	n, diagonal := l.N+len(rows), make([]int, len(rows))
	for k := range diagonal {
		diagonal[k] = l.N + k
	}
	a, p := l.entries()
	e := &Elastic{Layout: l, rows: slices.Clone(rows), a: widen("A", a, l.M, l.N, rows), p: widen("P", p, n, l.N, diagonal)}
	in := model.Input{
		Names: model.ConicNames, A: e.a.with(nil, 0), P: e.p.with(nil, 0), HasA: true, HasP: true,
		B: make([]float64, l.M), C: make([]float64, n), Cones: l.Cones,
	}
	var err error
	e.family, err = engine.Analyse(&in, &engine.Options{})
	return e, err
}

func widen(name string, original *entries, height, width int, added []int) widened {
	count := len(original.rows)
	w := widened{
		matrix.Input{
			Name: name, Rows: height, Cols: width + len(added), Layout: matrix.CSC,
			ColPtr: make([]int, 1, width+len(added)+1), RowIdx: make([]int32, 0, count+len(added)),
		},
		make([]int32, count),
	}
	for _, column := range original.byColumn {
		for _, k := range column {
			w.places[k], w.RowIdx = int32(len(w.RowIdx)), append(w.RowIdx, original.rows[k])
		}
		w.ColPtr = append(w.ColPtr, len(w.RowIdx))
	}
	for k, row := range added {
		w.ColPtr, w.RowIdx = append(w.ColPtr, count+k+1), append(w.RowIdx, int32(row))
	}
	return w
}

// with returns the matrix that has the original's values, which may be nil, and this one in each added column.
func (w *widened) with(values []float64, added float64) matrix.Input {
	in := w.Input
	in.Values = make([]float64, len(w.RowIdx))
	for k, value := range values {
		in.Values[w.places[k]] = value
	}
	for k := len(w.places); k < len(in.Values); k++ {
		in.Values[k] = added
	}
	return in
}

// padded returns a vector over x, which may be nil, with zeros for the shifts.
func (e *Elastic) padded(x []float64) []float64 {
	var all []float64
	return copyOf(&all, x, e.family.N)
}

// direction returns a change of the original's data as one of a penalised problem's.
func (e *Elastic) direction(d model.Values) (dst derivative.Direction) {
	dst.B, dst.HasA, dst.HasP = d.B, len(d.A) > 0, len(d.P) > 0
	if dst.HasA {
		dst.A = e.a.with(d.A, 0)
	}
	if dst.HasP {
		dst.P = e.p.with(d.P, 0)
	}
	if d.C != nil {
		dst.C = e.padded(d.C)
	}
	return dst
}

// scope returns one of the original as one of a penalised problem. The shifts count among the outputs.
func (e *Elastic) scope(s *derivative.Scope) *derivative.Scope {
	d := &s.Parameters
	wide := &derivative.Scope{Outputs: s.Outputs, Parameters: e.direction(model.Values{A: d.A.Values, B: d.B, C: d.C, P: d.P.Values})}
	wide.Outputs.X, wide.Outputs.Y = e.padded(s.Outputs.X), nil
	for k := range e.rows {
		wide.Outputs.X[e.N+k] = 1 / float64(k+2)
	}
	return wide
}
