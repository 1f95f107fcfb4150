package matrix

import (
	"dopt/internal/host/memory"
	"dopt/internal/linalg/simd"
)

// Scaled returns diag(row)·A·diag(col), with nothing shared. It returns nil if an entry might
// pass Largest, or a sparse one would vanish.
func (a *Rows) Scaled(row, col []float64, arena *memory.Arena) *Rows {
	s := &Rows{M: a.M, N: a.N, Squares: arena.Get(a.M), dense: arena.Get(len(a.All.Dense) * a.N), val: arena.Get(len(a.idx))}
	s.slot, s.idx = append(arena.Indices(a.M)[:0], a.slot...), append(arena.Indices(len(a.idx))[:0], a.idx...)
	s.ptr = append(memory.Records[int](arena, a.M+1)[:0], a.ptr...)
	s.listRows(arena)
	for slot, i := range a.All.Dense {
		s.slot[i] = int32(slot)
		_, from := a.Row(int(i))
		_, to := s.Row(int(i))
		simd.Combine(to, row[i], from, 0, from)
		simd.Mul(to, col)
		s.Squares[i] = simd.Dot(to, to)
	}
	idx, from, to := a.idx, a.val[:len(a.idx)], s.val[:len(a.idx)]
	for _, i := range a.All.Sparse {
		square := 0.0
		for p, end := bounds(a.ptr, i); p < end; p++ {
			value := row[i] * from[p] * col[idx[p]]
			if value == 0 {
				return nil
			}
			to[p], square = value, square+value*value
		}
		s.Squares[i] = square
	}
	if !(simd.Largest(s.Squares) <= Largest*Largest) {
		return nil
	}
	return s
}
