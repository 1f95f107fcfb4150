package model

import (
	"slices"

	"dopt/cones"
	"dopt/internal/kkt"
)

// Forcing is a right-hand side of the reduced system: a change of the data as the optimality
// conditions feel it, or a seed. Dual has an entry for each variable, and Primal one for each row.
type Forcing struct{ Dual, Primal []float64 }

// Transform restates a problem, perhaps with other dimensions and cones. Transforms compose, since
// the problem that one gives remembers its origin.
//
// No method changes its arguments. A result may share their memory, and a nil part stays nil.
type Transform interface {
	// Apply returns the restated problem, whose Origin and Via say how it was made. The collector frees it.
	Apply(p *Problem, env kkt.Env) (*Problem, error)
	// Enter restates a point, and Leave takes one back.
	Enter(at Point) Point
	Leave(at Point) Point
	// Admits reports whether a solution of the restated problem is one of the original.
	Admits(at Point) bool
	// EnterForcing restates a right-hand side, and LeaveChange takes the answer for it back. The
	// reduced system is symmetric, so the pair serves tangents and cotangents alike. A ray of a
	// certificate goes back as the answer for the zero Forcing.
	EnterForcing(f Forcing) Forcing
	LeaveChange(change Point, f Forcing) Point
	// LeaveBarrier takes back μ times the barrier at a central point.
	LeaveBarrier(value float64, at Point) float64
	// Cone returns the cone of the original that cone k of the restated problem stands for, or −1.
	Cone(k int) int
}

// Identity is the Transform that changes nothing but for Apply. Others embed it.
type Identity struct{}

// Enter returns the point.
func (Identity) Enter(at Point) Point { return at }

// Leave returns the point.
func (Identity) Leave(at Point) Point { return at }

// Admits returns true.
func (Identity) Admits(Point) bool { return true }

// EnterForcing returns the right-hand side.
func (Identity) EnterForcing(f Forcing) Forcing { return f }

// LeaveChange returns the change.
func (Identity) LeaveChange(change Point, _ Forcing) Point { return change }

// LeaveBarrier returns the value.
func (Identity) LeaveBarrier(value float64, _ Point) float64 { return value }

// Cone returns k.
func (Identity) Cone(k int) int { return k }

// Derived starts the problem that a transform of the same dimensions makes of p. It shares p's data,
// for the caller to replace. Unless list is nil, it has those cones, of the same sizes and kinds of row.
func (p *Problem) Derived(via Transform, list []cones.Cone) *Problem {
	next := &Problem{
		Structure: p.Structure, A: p.A, P: p.P, B: p.B, C: p.C, Unbounded: p.Unbounded, Rigid: p.Rigid, Precision: p.Precision,
		ColUnit: p.ColUnit, RowUnit: p.RowUnit, Smoothing: p.Smoothing, Tight: p.Tight, noise: p.noise, Origin: p, Via: via,
	}
	if list != nil {
		next.Structure = p.withCones(list)
	}
	return next
}

// WithVectors returns another problem that shares p's matrices and cones, and has this b and c, which are exact.
// It is no restatement of p.
func (p *Problem) WithVectors(b, c []float64) *Problem {
	other := p.Derived(nil, nil)
	other.B, other.C, other.Origin, other.Precision, other.noise = b, c, nil, Precision{}, noise{}
	return other
}

// Stated returns the problem as the caller stated it.
func (p *Problem) Stated() *Problem {
	for p.Origin != nil {
		p = p.Origin
	}
	return p
}

// Enter takes a point of the caller's problem through all the transforms that lead to p.
func (p *Problem) Enter(at Point) Point {
	if p.Origin == nil {
		return at
	}
	return p.Via.Enter(p.Origin.Enter(at))
}

// Leave undoes Enter.
func (p *Problem) Leave(at Point) Point {
	for ; p.Origin != nil; p = p.Origin {
		at = p.Via.Leave(at)
	}
	return at
}

// Admits reports whether a solution of p is one of the caller's problem.
func (p *Problem) Admits(at Point) bool {
	return p.Origin == nil || p.Via.Admits(at) && (p.Origin.Origin == nil || p.Origin.Admits(p.Via.Leave(at)))
}

// EnterForcing is Enter for a right-hand side.
func (p *Problem) EnterForcing(f Forcing) Forcing {
	if p.Origin == nil {
		return f
	}
	return p.Via.EnterForcing(p.Origin.EnterForcing(f))
}

// LeaveChange takes back the answer for a right-hand side of the caller's problem.
func (p *Problem) LeaveChange(change Point, stated Forcing) Point {
	for ; p.Origin != nil; p = p.Origin {
		change = p.Via.LeaveChange(change, p.Origin.EnterForcing(stated))
	}
	return change
}

// LeaveBarrier takes back μ times the barrier at a central point of p.
func (p *Problem) LeaveBarrier(value float64, at Point) float64 {
	for ; p.Origin != nil; p = p.Origin {
		value, at = p.Via.LeaveBarrier(value, at), p.Via.Leave(at)
	}
	return value
}

// StatedCone returns the caller's cone that cone k stands for, or −1.
func (p *Problem) StatedCone(k int) int {
	for ; p.Origin != nil && k >= 0; p = p.Origin {
		k = p.Via.Cone(k)
	}
	return k
}

// Clone returns a copy of the point.
func (at Point) Clone() Point {
	return Point{slices.Clone(at.X), slices.Clone(at.Y), slices.Clone(at.S)}
}
