package geometry

import (
	"slices"
	"unsafe"
)

// storage is the memory that a split lends to the cones. It grows to what one pass over
// the cones needs, and then serves every later pass.
type storage struct {
	kept    []float64
	used    int
	scratch []float64
	bases   []any
	reused  int
}

func (s *storage) reset() {
	if s.used > len(s.kept) {
		s.kept = make([]float64, s.used)
	}
	s.used, s.reused = 0, 0
}

// Keep returns n numbers of arbitrary value, which last as long as the split's contents.
func (s *storage) Keep(n int) []float64 {
	// Pieces start at multiples of 16 bytes, which gonum's complex kernels need.
	start, padded := s.used, n+n%2
	s.used += padded
	if s.used > len(s.kept) {
		return make([]float64, n, padded)
	}
	return s.kept[start : start+n : s.used]
}

// KeepAs is Keep for a type that holds no pointers.
func KeepAs[T any](g *Split, n int) []T {
	var one T
	numbers := g.Keep((n*int(unsafe.Sizeof(one)) + 7) / 8)
	return unsafe.Slice((*T)(unsafe.Pointer(unsafe.SliceData(numbers))), n)
}

// Scratch returns n numbers of arbitrary value, which last until it is called again.
func (s *storage) Scratch(n int) []float64 {
	s.scratch = slices.Grow(s.scratch[:0], n)
	return s.scratch[:n]
}

// NewBasis returns room for a basis, with arbitrary contents, that lasts as long as the
// split's contents.
func NewBasis[T any](g *Split) *T {
	if g.reused == len(g.bases) {
		g.bases = append(g.bases, nil)
	}
	basis, ok := g.bases[g.reused].(*T)
	if !ok {
		basis = new(T)
		g.bases[g.reused] = basis
	}
	g.reused++
	return basis
}
