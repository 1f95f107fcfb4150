package activeset

import "dopt/internal/model"

// The method is the faster while its matrices stay near the cache, and while its dense
// work, in multiplications, is below so much for each row, variable and stored entry, which
// is about what an interior-point solve on a sparse factorisation costs.
const (
	mostEntries  = 1 << 19
	workPerEntry = 10000
)

// Small reports whether a problem of m rows and n variables may be one for the method.
func Small(m, n int) bool { return float64(n)*float64(m+n) <= mostEntries }

// For returns the shape of a structure, or nil if the method does not apply to it or is
// not the faster there.
func For(s *model.Structure) *Shape {
	if !s.HasP || len(s.Groups) > 0 || s.Nonlinear() || !Small(s.M, s.N) {
		return nil
	}
	shape, known := s.ActiveSet.Load().(*Shape)
	if known {
		return shape
	}
	m, n, k := float64(s.M), float64(s.N), float64(min(s.M, s.N))
	work := k * (n*m + k*(m+k)/2)
	if s.PAbove || s.PBelow {
		work += n * n * (n/6 + m/2)
	}
	if work <= workPerEntry*float64(s.M+s.N+s.APattern.Len+s.PPattern.Len) {
		shape = NewShape(s.APattern, s.PPattern, s.Triangular(), s.Equality)
	}
	s.ActiveSet.Store(shape)
	return shape
}

// Pinned counts, for each cone, the rows that a solved problem with this y holds at zero.
// The others are free, and none is weakly active.
func Pinned(s *model.Structure, y []float64) []int {
	counts := make([]int, len(s.Cones))
	for k := range counts {
		for i := s.Offsets[k]; i < s.Offsets[k+1]; i++ {
			if s.Equality[i] || y[i] > 0 {
				counts[k]++
			}
		}
	}
	return counts
}
