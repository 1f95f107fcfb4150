package matrix

import (
	"dopt/internal/host/parallel"
	"dopt/internal/linalg/simd"
	"dopt/internal/linalg/unchecked"
)

// Outer sets dst to the entries of a·bᵀ + c·dᵀ that lie on the pattern.
func (p *Pattern) Outer(dst, a, b, c, d []float64, workers int) {
	if p.Layout == RowMajor && p.Cols < tinyRow && parallel.Parts(p.Len) == 1 {
		outerTiny(dst[:p.Len], a[:p.Rows], b[:p.Cols], c, d)
		return
	}
	all, parts := outer{p.Cols, p.valuePtr, p.runPtr, p.runs, p.rowOf, p.colOf, dst[:p.Len], a[:p.Rows], b[:p.Cols], c[:p.Rows], d[:p.Cols]}, parallel.Parts(p.Len)
	switch {
	case p.Layout == RowMajor:
		parallel.Over(workers, parts, p.Rows, all, outer.byRows)
	case p.rowOf != nil:
		parallel.Over(workers, parts, p.Len, all, outer.byEntries)
	default:
		parallel.Over(workers, parts, p.Cols, all, outer.byRuns)
	}
}

// Below this length, a row takes less time than the call of a vector kernel.
const tinyRow = 8

func outerTiny(dst, a, b, c, d []float64) {
	c, d = c[:len(a)], d[:len(b)]
	for i, first := range a {
		row := dst[i*len(b):][:len(b)]
		for j := range row {
			row[j] = first*b[j] + c[i]*d[j]
		}
	}
}

// outer is the arguments of Outer.
type outer struct {
	cols             int
	valuePtr, runPtr []int
	runs             []run
	rowOf, colOf     []int32
	dst, a, b, c, d  []float64
}

func (o outer) byRows(lo, hi int) {
	defer simd.Fence()
	write := simd.Writer(len(o.dst))
	for i := lo; i < hi; i++ {
		write(o.dst[i*o.cols:(i+1)*o.cols], o.a[i], o.b, o.c[i], o.d)
	}
}

func (o outer) byEntries(lo, hi int) {
	rows, a, b, c, d := o.rowOf[lo:hi], o.a, o.b, o.c, o.d
	dst, cols := o.dst[lo:hi][:len(rows)], o.colOf[lo:hi][:len(rows)]
	for k, i := range rows {
		j := cols[k]
		first := *unchecked.At(a, i) * *unchecked.At(b, j)
		dst[k] = first + *unchecked.At(c, i)**unchecked.At(d, j)
	}
}

func (o outer) byRuns(lo, hi int) {
	defer simd.Fence()
	write := simd.Writer(len(o.dst))
	for j := lo; j < hi; j++ {
		at := o.valuePtr[j]
		for _, r := range o.runs[o.runPtr[j]:o.runPtr[j+1]] {
			if r.count == 1 {
				o.dst[at] = o.b[j]*o.a[r.first] + o.d[j]*o.c[r.first]
			} else {
				write(o.dst[at:at+int(r.count)], o.b[j], o.a[r.first:], o.d[j], o.c[r.first:])
			}
			at += int(r.count)
		}
	}
}

// HalveDiagonal halves the values of a CSC pattern that lie on the diagonal.
func (p *Pattern) HalveDiagonal(values []float64) {
	for j := range p.Cols {
		runs, at := p.column(j)
		for _, r := range runs {
			k := j - int(r.first)
			if k >= 0 && k < int(r.count) {
				values[at+k] /= 2
			}
			at += int(r.count)
		}
	}
}

// Subtract takes M·x from mx and Mᵀ·y from mty, for the matrix M that has these
// values on the pattern. If diagonal is not nil, M's diagonal is added to it.
func (p *Pattern) Subtract(mx, mty, diagonal, values, x, y []float64) {
	if p.Layout == RowMajor {
		for i := range p.Rows {
			row := values[i*p.Cols : (i+1)*p.Cols]
			mx[i] -= simd.Dot(row, x)
			simd.AddScaled(mty, -y[i], row)
			if diagonal != nil {
				diagonal[i] += row[i]
			}
		}
		return
	}
	if p.rowOf != nil {
		for k, i := range p.rowOf {
			j := p.colOf[k]
			mx[i] -= values[k] * x[j]
			mty[j] -= values[k] * y[i]
			if diagonal != nil && i == j {
				diagonal[i] += values[k]
			}
		}
		return
	}
	for j := range p.Cols {
		runs, at := p.column(j)
		for _, r := range runs {
			lo, hi := int(r.first), int(r.first+r.count)
			part := values[at : at+hi-lo]
			simd.AddScaled(mx[lo:hi], -x[j], part)
			mty[j] -= simd.Dot(part, y[lo:hi])
			if diagonal != nil && lo <= j && j < hi {
				diagonal[j] += part[j-lo]
			}
			at += hi - lo
		}
	}
}
