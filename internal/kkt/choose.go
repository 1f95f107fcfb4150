package kkt

import (
	"errors"
	"fmt"
	"math"

	"dopt/internal/host/memory"
	"dopt/internal/linalg/sparse"
	"dopt/internal/tolerance"
)

// Method names an elimination.
type Method int

// The methods.
const (
	Auto Method = iota
	Condensed
	ConeVariables
	Sparse
)

// Costs are counted in flops at the rate of GEMM, so these are what it does in the
// time of other work.
const (
	passCost   = 100  // building and reading one number of a dense matrix
	entryCost  = 4000 // assembling, ordering and solving with one sparse entry
	sparseFlop = 2    // one flop of a sparse factorisation
)

// entryBytes is the memory for assembling and ordering one sparse entry.
const entryBytes = 60

const whatNeeds = "factoring the reduced system"

// candidate is a dense elimination and its cost.
type candidate struct {
	method       Method
	elim         elimination
	flops, bytes float64
}

// choice is the state of choose.
type choice struct {
	*System
	fitting
	dense [2]candidate // the cheaper first
	next  int          // the first of them that has not been refused
	count int
}

// fitting checks the memory of eliminations of one order.
type fitting struct {
	unknowns int
	limit    int64
	refusal  *memory.Shortage // the smallest
}

// choose sets the elimination that is asked for, or else the cheapest that fits.
func (s *System) choose(env Env) error {
	c := choice{System: s, fitting: fitting{unknowns: s.order(), limit: env.MemoryLimit}}
	gatherFlops, gatherBytes := s.gatherCost(false)
	if env.Method == Auto || env.Method == Condensed {
		flops, bytes := saddleCost(s.A.N, len(s.d), countBelow(s.d, tolerance.StiffRow))
		s.byCondensing.System = s
		c.add(candidate{Condensed, &s.byCondensing, flops + gatherFlops, bytes + gatherBytes})
	}
	if env.Method == ConeVariables || env.Method == Auto && (len(s.blocks) > 0 || s.wide()) {
		s.byConeVariables.setUp(s)
		flops, bytes := s.byConeVariables.cost()
		c.add(candidate{ConeVariables, &s.byConeVariables, flops, bytes})
	}
	var err error
	if env.Method == Auto || env.Method == Sparse {
		err = c.trySparse(gatherFlops, gatherBytes, env)
	}
	switch {
	case err != nil && !errors.Is(err, ErrTooLarge):
		return err
	case s.elim != nil || c.takeDense(math.Inf(1)):
		return nil
	case err != nil:
		return err
	}
	return c.refusal
}

func (c *choice) add(dense candidate) {
	c.dense[c.count] = dense
	for k := c.count; k > 0 && dense.flops < c.dense[k-1].flops; k-- {
		c.dense[k-1], c.dense[k] = dense, c.dense[k-1]
	}
	c.count++
}

// fits reports whether there is room for so many bytes, and for the vectors of a solve.
func (c *fitting) fits(bytes float64) bool {
	shortage := memory.Short(whatNeeds, bytes+8*16*float64(c.unknowns), c.limit)
	if shortage != nil && (c.refusal == nil || shortage.Need < c.refusal.Need) {
		c.refusal = shortage
	}
	return shortage == nil
}

// takeDense takes the cheapest dense elimination that fits and needs at most so many
// flops, and reports whether there is one. Memory is asked about only for a winner.
func (c *choice) takeDense(flops float64) bool {
	for ; c.next < c.count && c.dense[c.next].flops <= flops; c.next++ {
		dense := c.dense[c.next]
		if c.fits(dense.bytes) {
			c.Method, c.elim = dense.method, dense.elim
			return true
		}
	}
	return false
}

// trySparse takes the sparse elimination, unless a dense one is cheaper or it does not
// fit. It spares the analysis if a dense one is cheaper than that alone.
func (c *choice) trySparse(gatherFlops, gatherBytes float64, env Env) error {
	entries, leastFlops := c.sparseSize()
	overhead := entryCost * (entries + float64(c.order()) + 100)
	if c.Split.Smoothing > 0 {
		// At a central point no direction is free, so the pattern and its analysis serve again and again.
		overhead = iterationEntryCost * (entries + float64(c.order()))
	}
	if c.takeDense(gatherFlops + leastFlops + overhead) {
		return nil
	}
	size := entries + float64(c.order()+len(c.Split.Deflations))
	if size > sparse.Largest {
		return fmt.Errorf("%w: it has %.0f rows and entries together, and the most is %d; use fewer or sparser constraints", ErrTooLarge, size, sparse.Largest)
	}
	if !c.fits(gatherBytes + entryBytes*entries) {
		return nil
	}
	e := &c.bySparseLDL
	err := e.setUp(&c.operator, int(entries), nil, env)
	if err == nil && !c.takeDense(sparseFlop*e.symbolic.Flops()+overhead/2) && c.fits(e.symbolic.Bytes()) {
		c.Method, c.elim = Sparse, e
		return nil
	}
	e.release()
	return err
}

func countBelow(values []float64, bound float64) (count int) {
	for _, value := range values {
		if value < bound {
			count++
		}
	}
	return count
}

// wide reports whether there are so few active rows that eliminating the
// variables may pay even without a variable block. A small problem gains only if its
// Hessian is diagonal and definite, as in a projection.
func (s *System) wide() bool {
	n := s.A.N
	return 2*len(s.d) < n && len(s.touched.Dense) > 0 && (n > 100 || n >= 16 && s.definiteDiagonal())
}

// definiteDiagonal reports whether the scaled P is diagonal, and leaves no variable stiff.
func (s *operator) definiteDiagonal() bool {
	if s.P == nil || s.P.Coupled != nil {
		return false
	}
	for j := range s.A.N {
		if !(s.curvature(j) > tolerance.StiffRow) {
			return false
		}
	}
	return true
}

// gatherCost returns the flops and the bytes of gatherRows.
func (s *operator) gatherCost(skipVariables bool) (flops, bytes float64) {
	for r := range s.d {
		if s.Split.Ptr[r+1]-s.Split.Ptr[r] > 1 {
			bytes += 24 * float64(min(s.A.N, s.storedIn(r)))
		}
	}
	scratch := 0.0
	for k, b := range s.Split.Blocks {
		used := s.supports[k]
		if skipVariables && used.variables {
			continue
		}
		rotation, byNonzeros := rotationCost(b.Basis, b.Active, used.width, used.stored)
		flops, bytes = flops+rotation, bytes+8*float64(b.Active)*float64(used.width)
		if !byNonzeros {
			scratch = max(scratch, 8*float64(b.Basis.Dim())*float64(used.width))
		}
	}
	return flops, bytes + scratch
}
