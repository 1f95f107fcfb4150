// Package geometry describes a product of cones near a point v = s − y.
//
// To first order the condition s = Π(v) reads
//
//	dy = Tᵀλ,   T·ds = −Dλ,
//
// for some λ, where D is diagonal. A row of T with D = 0 is pinned, one with
// D = 1/w > 0 is curved with weight w, and what T annihilates is free. So C* is
// the pinned rows, and H* = −Σ w·ttᵀ over the curved rows t.
//
// The rows need not be orthogonal, which keeps T sparse: it is a sparse matrix
// T₀, less a rank-one part on some runs of rows. Matrix cones give an
// orthonormal Basis instead. Pinned rows must be independent, and all rows
// should have a length near 1.
package geometry

import (
	"math"
	"slices"
	"sync"
	"sync/atomic"

	"dopt/internal/linalg/dense"
	"dopt/internal/tolerance"
)

// Pinned is the weight of a pinned direction. That of a free one is 0.
var Pinned = math.Inf(1)

// Split is T and D, as the cones build them one after another.
type Split struct {
	// Backend is for the cones' own use.
	Backend dense.Backend
	// Smoothing μ > 0 asks the cones for the point with y = −μ·∇F(s), where F is the
	// barrier, in place of the projection. That is s∘y = μe in a symmetric cone.
	Smoothing float64
	// Tight, unless it is nil, marks the nonnegative rows that smoothing treats as equalities.
	Tight []bool
	// Barrier is the sum of F(s) over the cones, if there is smoothing.
	Barrier float64
	// Offset is the first row of the cone at work, to which indices are relative.
	Offset int

	// T₀ by rows. The rows that belong to a Block are empty.
	Ptr []int
	Idx []int32
	Val []float64
	D   []float64

	Deflations []Deflation
	Blocks     []Block
	idle       []Block // bases that give no direction, but still have kinks
	kinks      []kink
	normals    []float64
	holders    atomic.Int32
	storage
}

// Deflation says that the rows of T from First on, as many as F has entries,
// are (I − FFᵀ) times those of T₀. F has unit length, and the rows share one D.
type Deflation struct {
	First int
	F     []float64
}

// Block says that the Active rows of T from First on are the first directions
// of a Basis, for the cone that starts at row Offset.
type Block struct {
	First, Active, Offset int
	Basis                 Basis
}

var recycled = sync.Pool{New: func() any { return new(Split) }}

// NewSplit returns an empty split with room for so many rows, and one holder.
func NewSplit(backend dense.Backend, rows int) *Split {
	g := recycled.Get().(*Split)
	g.Backend, g.Smoothing, g.Tight = backend, 0, nil
	g.Ptr = slices.Grow(g.Ptr[:0], rows+1)
	g.Idx, g.Val, g.D = slices.Grow(g.Idx[:0], 2*rows), slices.Grow(g.Val[:0], 2*rows), slices.Grow(g.D[:0], rows)
	g.kinks = slices.Grow(g.kinks[:0], rows)
	g.Reset()
	return g.Hold()
}

// Reset empties the split, so that the cones can fill it again.
func (g *Split) Reset() {
	g.Offset, g.Barrier, g.Ptr = 0, 0, append(g.Ptr[:0], 0)
	g.Idx, g.Val, g.D = g.Idx[:0], g.Val[:0], g.D[:0]
	g.Deflations, g.Blocks, g.idle = g.Deflations[:0], g.Blocks[:0], g.idle[:0]
	g.kinks, g.normals = g.kinks[:0], g.normals[:0]
	g.reset()
}

// Hold adds a holder.
func (g *Split) Hold() *Split {
	g.holders.Add(1)
	return g
}

// Release takes a holder away, and recycles the split once it has none.
func (g *Split) Release() {
	if g.holders.Add(-1) == 0 {
		recycled.Put(g)
	}
}

// Len returns the number of rows of T.
func (g *Split) Len() int { return len(g.D) }

// Entry adds an entry, at row i of the cone, to the direction being built.
func (g *Split) Entry(i int, value float64) {
	g.Idx = append(g.Idx, int32(g.Offset+i))
	g.Val = append(g.Val, value)
}

// End finishes the direction being built and gives it the weight w. A free
// direction is dropped.
func (g *Split) End(w float64) {
	if w == 0 {
		start := g.Ptr[len(g.Ptr)-1]
		g.Idx, g.Val = g.Idx[:start], g.Val[:start]
		return
	}
	g.Ptr = append(g.Ptr, len(g.Idx))
	g.D = append(g.D, min(1/w, tolerance.SafeToSquare))
}

// Axis adds the cone's row i as a direction of weight w.
func (g *Split) Axis(w float64, i int) {
	g.Entry(i, 1)
	g.End(w)
}

// Direction adds a direction of weight w that has an entry in each of the
// cone's first len(t) rows.
func (g *Split) Direction(w float64, t []float64) {
	if w == 0 {
		return
	}
	for i, value := range t {
		g.Entry(i, value)
	}
	g.End(w)
}

// Deflate removes the unit vector f from the last len(f) directions, which must
// be curved with one weight. It keeps f, which should come from Keep.
func (g *Split) Deflate(f []float64) {
	g.Deflations = append(g.Deflations, Deflation{g.Len() - len(f), f})
}

// Rotate adds the first len(weights) directions of a basis. The weights are
// positive, pinned ones first; the other directions are free. With no weights
// it records the basis's kinks alone.
func (g *Split) Rotate(basis Basis, weights []float64) {
	block := Block{g.Len(), len(weights), g.Offset, basis}
	if len(weights) == 0 {
		g.idle = append(g.idle, block)
		return
	}
	g.Blocks = append(g.Blocks, block)
	for _, w := range weights {
		g.End(max(w, math.SmallestNonzeroFloat64))
	}
}

// Curved adds the cone's row i as a direction with the given D, which is positive.
func (g *Split) Curved(d float64, i int) {
	g.Entry(i, 1)
	g.Ptr, g.D = append(g.Ptr, len(g.Idx)), append(g.D, d)
}

// Transform adds all the directions of a congruence, with D = 1.
func (g *Split) Transform(c *Congruence) {
	g.Blocks = append(g.Blocks, Block{g.Len(), c.Dim(), g.Offset, c})
	for range c.Dim() {
		g.Ptr, g.D = append(g.Ptr, len(g.Idx)), append(g.D, 1)
	}
}

// Same reports whether two splits are known to give one reduced system.
func (g *Split) Same(h *Split) bool {
	return g == h || len(g.Blocks)+len(h.Blocks)+len(g.Deflations)+len(h.Deflations) == 0 &&
		slices.Equal(g.Ptr, h.Ptr) && slices.Equal(g.Idx, h.Idx) && slices.Equal(g.Val, h.Val) && slices.Equal(g.D, h.D)
}
