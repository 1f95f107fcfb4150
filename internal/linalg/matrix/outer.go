package matrix

import (
	"dopt/internal/host/parallel"
	"dopt/internal/linalg/simd"
)

// Outer sets dst to the entries of a·bᵀ + c·dᵀ that lie on the pattern.
func (p *Pattern) Outer(dst, a, b, c, d []float64, workers int) {
	parts, write := parallel.Parts(p.Len), simd.Writer(p.Len)
	if p.Layout == RowMajor {
		parallel.Ranges(workers, parts, p.Rows, func(_, lo, hi int) {
			defer simd.Fence()
			for i := lo; i < hi; i++ {
				write(dst[i*p.Cols:(i+1)*p.Cols], a[i], b, c[i], d)
			}
		})
		return
	}
	parallel.Ranges(workers, parts, p.Cols, func(_, lo, hi int) {
		defer simd.Fence()
		for j := lo; j < hi; j++ {
			runs, at := p.column(j)
			for _, r := range runs {
				if r.count == 1 {
					dst[at] = b[j]*a[r.first] + d[j]*c[r.first]
				} else {
					write(dst[at:at+int(r.count)], b[j], a[r.first:], d[j], c[r.first:])
				}
				at += int(r.count)
			}
		}
	})
}

// HalveDiagonal halves the values of a CSC pattern that lie on the diagonal.
func (p *Pattern) HalveDiagonal(values []float64) {
	for j := range p.Cols {
		runs, at := p.column(j)
		for _, r := range runs {
			if k := j - int(r.first); k >= 0 && k < int(r.count) {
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
