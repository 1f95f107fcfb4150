package kkt

import (
	"math"

	"dopt/internal/geometry"
	"dopt/internal/host/memory"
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

const whatNeeds = "factoring the reduced system"

// choose sets the elimination that is asked for, or else the cheapest that fits.
func (s *System) choose(env Env) error {
	vectors := 8 * 16 * float64(s.order())
	var refusal *memory.Shortage
	fits := func(bytes float64) bool {
		shortage := memory.Short(whatNeeds, bytes+vectors, env.MemoryLimit)
		if shortage != nil && (refusal == nil || shortage.Need < refusal.Need) {
			refusal = shortage
		}
		return shortage == nil
	}
	allowed := func(m Method) bool { return env.Method == Auto || env.Method == m }

	// The dense candidates, cheaper first; memory is asked about only for a winner.
	type candidate struct {
		method       Method
		elim         elimination
		flops, bytes float64
	}
	dense := make([]candidate, 0, 2)
	if allowed(Condensed) {
		flops, bytes := s.condensedCost()
		dense = append(dense, candidate{Condensed, &condensed{System: s}, flops, bytes})
	}
	if env.Method == ConeVariables || env.Method == Auto && (len(s.blocks) > 0 || s.wide()) {
		c := s.newConeVariables()
		flops, bytes := c.cost()
		dense = append(dense, candidate{ConeVariables, c, flops, bytes})
		if flops < dense[0].flops {
			dense[0], dense[1] = dense[1], dense[0]
		}
	}
	takeDense := func(below float64) bool {
		for ; len(dense) > 0 && dense[0].flops <= below; dense = dense[1:] {
			if fits(dense[0].bytes) {
				s.Method, s.elim = dense[0].method, dense[0].elim
				return true
			}
		}
		return false
	}

	if allowed(Sparse) {
		entries, floor := s.sparseSize()
		flops, bytes := s.gatherCost(nil)
		overhead := entryCost * (entries + float64(s.order()) + 100)
		if takeDense(flops + floor + overhead) {
			return nil
		}
		bytes += 60 * entries
		if entries >= math.MaxInt32 {
			bytes = max(bytes, 1<<50)
		}
		if fits(bytes) {
			e, err := s.newSparse(int(entries), env)
			if err != nil {
				return err
			}
			if !takeDense(sparseFlop*e.symbolic.Flops()+overhead/2) && fits(e.symbolic.Bytes()) {
				s.Method, s.elim = Sparse, e
				return nil
			}
			e.release()
		}
	}
	if s.elim != nil || takeDense(math.Inf(1)) {
		return nil
	}
	return refusal
}

// wide reports whether there are so few active rows that eliminating the
// variables may pay even without a variable block. A small problem gains only if its
// Hessian is diagonal and definite, as in a projection.
func (s *System) wide() bool {
	n := s.A.N
	return 2*len(s.d) < n && len(s.touched.Dense) > 0 && (n > 100 || n >= 16 && s.definiteDiagonal())
}

// definiteDiagonal reports whether the scaled P is diagonal, and far from singular.
func (s *System) definiteDiagonal() bool {
	if s.P == nil || s.P.Coupled != nil {
		return false
	}
	for j := range s.A.N {
		if !(s.curvature(j) > 1e-2) {
			return false
		}
	}
	return true
}

// width returns the number of columns that a block's rows of A use.
func (s *System) width(b geometry.Block) int {
	if cols, _ := s.support(b); cols != nil {
		return len(cols)
	}
	return s.A.N
}

// gatherCost returns the flops and the bytes of gatherRows.
func (s *System) gatherCost(skip []bool) (flops, bytes float64) {
	for r := range s.d {
		if s.Split.Ptr[r+1]-s.Split.Ptr[r] > 1 {
			bytes += 24 * float64(min(s.A.N, s.storedIn(r)))
		}
	}
	scratch := 0.0
	for k, b := range s.Split.Blocks {
		if skip != nil && skip[k] {
			continue
		}
		cols, stored := s.support(b)
		width := len(cols)
		if cols == nil {
			width = s.A.N
		}
		rotation, sparse := rotationCost(b.Basis, b.Active, width, stored)
		flops, bytes = flops+rotation, bytes+8*float64(b.Active)*float64(width)
		if !sparse {
			scratch = max(scratch, 8*float64(b.Basis.Dim())*float64(width))
		}
	}
	return flops, bytes + scratch
}
