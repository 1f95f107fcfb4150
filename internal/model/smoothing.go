package model

import (
	"math"
	"slices"
)

// Tighten makes equalities of the marked inequalities, which can only hold as such.
func (p *Problem) Tighten(tight []bool) {
	p.Tight, p.Rigid = tight, slices.Clone(p.Rigid)
	for i, marked := range tight {
		p.Rigid[i] = p.Rigid[i] || marked
	}
}

// Value returns the optimal value. With smoothing it includes μ times the barriers.
func (s *Solution) Value() float64 {
	value := s.Objective(s.Point.X)
	if s.Smoothing > 0 {
		value += s.barrier()
	}
	if s.Restated != nil {
		value /= s.Restated.Cost
	}
	return value
}

// barrier returns μ times the barrier of the caller's s.
func (s *Solution) barrier() (value float64) {
	// The split has the barriers of the scaled s. Scaling a cone by r lowers its barrier by
	// log r times its degree, which is sᵀy/μ.
	for i, row := range s.Row {
		value += s.At.S[i] * s.At.Y[i] * math.Log(row)
	}
	// Any other automorphism shifts it likewise.
	if r := s.Restated; r != nil {
		for i, row := range r.Row {
			value += s.At.S[i] * s.At.Y[i] * math.Log(row)
		}
		for _, shear := range r.shears {
			value += s.At.Y[shear.i] * shear.b * s.At.S[shear.j]
		}
	}
	return value + s.Smoothing*s.At.Split.Barrier
}
