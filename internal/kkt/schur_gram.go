package kkt

import (
	"math"

	"gonum.org/v1/gonum/blas"

	"dopt/internal/host/memory"
	"dopt/internal/linalg/dense"
	"dopt/internal/linalg/simd"
)

// gram adds outer products to the upper triangle of a dense matrix: sparse ones entry by
// entry, and dense ones a panel at a time.
type gram struct {
	n, border int
	q         []float64
	sign      float64
	backend   dense.Backend
	panel     []float64
	count     int // the rows that wait in the panel
	arena     *memory.Arena
}

const (
	gramPanel = 224
	// scalarCost is one multiplication and addition outside a kernel.
	scalarCost = 50
)

func (g *gram) setUp(n int, sign float64, arena *memory.Arena) {
	g.n, g.sign, g.arena = n, sign, arena
}

// outerCost returns the cost of adding a vector with so many entries, out of n, and whether
// it should go by those entries.
func outerCost(stored, n int) (flops float64, byEntries bool) {
	entries, whole := scalarCost/2*float64(stored)*float64(stored), float64(n)*float64(n+scalarCost/2)
	return min(entries, whole), entries < whole
}

// add adds weight·vvᵀ, for a positive weight.
func (g *gram) add(v vector, weight float64) {
	if _, byEntries := outerCost(len(v.val), g.n); v.idx != nil && byEntries {
		weight *= g.sign * v.scale * v.scale
		for p, i := range v.idx {
			own := weight * v.val[p]
			for r, j := range v.idx[:p+1] {
				g.q[int(min(i, j))*g.n+int(max(i, j))] += own * v.val[r]
			}
		}
		return
	}
	if g.panel == nil {
		g.panel = g.arena.Get(gramPanel * g.n)
	}
	row := g.panel[g.count*g.n:][:g.n]
	if v.idx == nil {
		simd.Combine(row, v.scale*math.Sqrt(weight), v.val, 0, v.val)
	} else {
		clear(row)
		v.addTo(row, math.Sqrt(weight))
	}
	g.count++
	if g.count == gramPanel {
		g.flush()
	}
}

func (g *gram) flush() {
	if g.count > 0 && g.n > 0 {
		g.backend.Dsyrk(blas.Upper, blas.Trans, g.n, g.count, g.sign, g.panel, g.n, 1, g.q, g.n)
	}
	g.count = 0
}
