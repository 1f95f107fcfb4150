package kkt

import (
	"math"

	"gonum.org/v1/gonum/floats"

	"dopt/internal/host/memory"
	"dopt/internal/linalg/simd"
	"dopt/internal/tolerance"
)

// equilibrate adjusts the model's scale, which suits the whole problem, to the
// active rows and the curvature. It scales no row after T has mixed it: a row
// that cancels there is a true dependence.
func (s *System) equilibrate(env Env) {
	m, n, g := s.A.M, s.A.N, s.Split
	weight, squares, keep := memory.Zeros(m), memory.Get(n), s.arena.Flags(m)
	defer memory.Put(weight, squares)
	ptr, idx, val := g.Ptr, g.Idx, g.Val[:len(g.Idx)]
	for r, d := range g.D {
		share := 1 / (1 + d)
		for p, end := ptr[r], ptr[r+1]; p < end; p++ {
			weight[idx[p]] += share * val[p] * val[p]
			keep[idx[p]] = true
		}
	}
	for _, b := range g.Blocks {
		sum, dim := 0.0, b.Basis.Dim()
		for _, d := range g.D[b.First : b.First+b.Active] {
			sum += 1 / (1 + d)
		}
		for i := b.Offset; i < b.Offset+dim; i++ {
			weight[i], keep[i] = sum/float64(dim), true
		}
	}
	s.touched = s.A.Select(keep, &s.arena)
	simd.Mul(weight, s.Row)
	simd.Mul(weight, s.Row)

	before := s.Row
	if s.splitRow != nil {
		before = s.splitRow
	}
	s.Col, s.Row = s.arena.Clone(s.Col), s.arena.Clone(s.Row)
	s.A.ColumnSquares(squares, weight, s.touched)
	if s.P != nil {
		for j, p := range s.P.Diagonal {
			squares[j] += s.Cost * math.Abs(p)
		}
	}
	uneven := false
	for j, c := range s.Col {
		squares[j] *= c * c
		if squares[j] > tolerance.UnevenColumns || squares[j] < tolerance.ShortColumn && squares[j] > 0 {
			uneven = true
		}
	}
	// A model with a splitRow has been scaled for this very system.
	if uneven && s.splitRow == nil {
		for j, square := range squares {
			s.Col[j] *= shrink(square)
		}
		s.normaliseRows(weight, squares, env)
	}
	s.findVariableBlocks()

	s.d = s.arena.Clone(g.D)
	s.eachCurvedRow(func(r, i int) { s.d[r] *= (s.Row[i] / before[i]) * (s.Row[i] / before[i]) })
}

// shrink returns the factor that takes a squared length towards 1.
func shrink(square float64) float64 {
	if square == 0 {
		return 1
	}
	return min(1/math.Sqrt(square), tolerance.MostGrowth)
}

// normaliseRows brings the active rows back to unit length. It overwrites its
// two scratch vectors.
func (s *System) normaliseRows(rows, cols []float64, env Env) {
	clear(rows)
	s.A.RowSquares(rows, floats.MulTo(cols, s.Col, s.Col), s.touched, env.Workers)
	ShareMean(rows, s.Groups)
	for i, square := range rows {
		s.Row[i] *= shrink(square * s.Row[i] * s.Row[i])
	}
}

// ShareMean gives all the rows of each group the mean of their nonzero values.
func ShareMean(values []float64, groups [][2]int) {
	for _, group := range groups {
		part := values[group[0]:group[1]]
		sum, count := 0.0, 0.0
		for _, value := range part {
			if value != 0 {
				sum, count = sum+value, count+1
			}
		}
		for i := range part {
			part[i] = sum / max(count, 1)
		}
	}
}
