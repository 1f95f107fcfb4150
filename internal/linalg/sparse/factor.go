package sparse

import (
	"fmt"
	"math"

	"dopt/internal/host/memory"
	"dopt/internal/host/parallel"
	"dopt/internal/linalg/dense"
	"dopt/internal/linalg/unchecked"
	"dopt/internal/tolerance"
)

// Factor holds L, which has a unit diagonal, and D.
type Factor struct {
	*shape
	be       dense.Backend
	values   []float64
	inverses []float64 // of the pivots, by node
	replaced int
	worst    float64
}

// shape lets a Factor use the fields of its Symbolic without taking on its methods.
type shape Symbolic

// Numbers are the values of a matrix on a Pattern.
type Numbers struct {
	Diagonal []float64
	Values   []float64 // in the order of the pattern's Idx
	// Positive gives the sign that each pivot should have. One that lacks it, or is smaller
	// than Floor, is replaced. Floors, unless it is nil, gives each pivot a floor of its own.
	// If Positive is nil, either sign will do.
	Positive []bool
	Floor    float64
	Floors   []float64
}

// Compute replaces f by the factor of a matrix with the pattern of s, on so many threads.
// cancelled may be nil.
func (f *Factor) Compute(s *Symbolic, m Numbers, be dense.Backend, workers int, cancelled func() bool) error {
	if len(m.Diagonal) != s.n || m.Positive != nil && len(m.Positive) != s.n || len(m.Values) != s.entries {
		return fmt.Errorf("sparse: %d diagonal entries, %d signs and %d values do not fit order %d with %d entries",
			len(m.Diagonal), len(m.Positive), len(m.Values), s.n, s.entries)
	}
	if cancelled == nil {
		cancelled = never
	}
	s.once.Do(func() { s.layOut() })
	f.Release()
	values := memory.Get(s.valueCount)
	*f = Factor{shape: (*shape)(s), be: be, values: values, inverses: memory.Get(s.n)}
	parallel.Over(workers, parallel.Parts(len(values)), len(values), values, func(values []float64, lo, hi int) { clear(values[lo:hi]) })
	for k, place := range s.target {
		*unchecked.At(values, place) += m.Values[k]
	}
	copy(f.inverses, m.Diagonal)
	p := pivoting{positive: m.Positive, floors: m.Floors, floor: max(m.Floor, 1/tolerance.SafeToSquare)}
	if !f.factorThin(&p, cancelled) || !f.factorPanels(&p, workers, cancelled) {
		f.Release()
		return ErrCancelled
	}
	f.replaced, f.worst = p.replaced, p.worst
	return nil
}

// Replaced returns the number of pivots that were replaced, and the size of the
// most negative one among those that should have been positive.
func (f *Factor) Replaced() (count int, worst float64) { return f.replaced, f.worst }

// Positives returns the number of positive pivots. If none was replaced, the matrix has so many
// positive eigenvalues, by Sylvester's law of inertia.
func (f *Factor) Positives() (count int) {
	for _, inverse := range f.inverses {
		if inverse > 0 {
			count++
		}
	}
	return count
}

// Release recycles the memory of f, which is then fit only for Compute.
func (f *Factor) Release() {
	memory.Put(f.values, f.inverses)
	*f = Factor{}
}

// pivoting judges the pivots of one thread.
type pivoting struct {
	positive []bool
	floor    float64
	floors   []float64
	flipped  int32 // how many that bear on this one had the wrong sign by more than floor
	replaced int
	worst    float64
}

func (p *pivoting) floorOf(node int32) float64 {
	if p.floors != nil && p.floors[node] > p.floor {
		return p.floors[node]
	}
	return p.floor
}

// sound reports whether d will do as a node's pivot.
func (p *pivoting) sound(node int32, d float64) bool {
	return math.Abs(d) >= p.floorOf(node) && (p.positive == nil || d > 0 == *unchecked.At(p.positive, node))
}

// replace returns what stands in for a pivot that is not sound.
func (p *pivoting) replace(node int32, d float64) float64 {
	sign, floor := -1.0, p.floorOf(node)
	if p.positive != nil && p.positive[node] {
		sign = 1
	}
	p.replaced++
	if sign > 0 && -d > p.worst {
		p.worst = -d
	}
	if !(-sign*d > floor) {
		return sign * floor
	}
	// The column is likely as large as its pivot. Flipping alone could double
	// the remaining entries every time; this way the k-th adds a k-th at most.
	p.flipped++
	return -d * float64(p.flipped)
}
