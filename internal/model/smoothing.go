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

// Barrier returns μ times the barrier of the caller's s, which is 0 without smoothing.
func (s *Solution) Barrier() float64 {
	if s.Smoothing == 0 {
		return 0
	}
	// The split has the barriers of the scaled s. Scaling a cone by r lowers its barrier by
	// log r times its degree, which is sᵀy/μ.
	value := s.Smoothing * s.At.Split.Barrier
	for i, row := range s.Row {
		value += s.At.S[i] * s.At.Y[i] * math.Log(row)
	}
	return s.LeaveBarrier(value, s.At.Point)
}
