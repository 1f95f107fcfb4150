package model

import (
	"math"

	"dopt/internal/host/memory"
	"dopt/internal/tolerance"
)

// ImpliedBound is a bound on a variable that a cone imposes too, such as x ≥ 0 beside log x.
// Its row is Factor times the row Lead of that cone, and its b is no tighter. So it never
// needs a multiplier. Where x is tiny the two are all but dependent, and Newton's method
// would pass the multiplier back and forth between them.
type ImpliedBound struct {
	Row, Lead int
	Factor    float64
}

// ImpliedBounds lists them. It is not for concurrent use.
func (p *Problem) ImpliedBounds() []ImpliedBound {
	if p.implied != nil || len(p.Groups) == 0 {
		return p.implied
	}
	bounds := 0
	for _, inequality := range p.Inequality {
		if inequality {
			bounds++
		}
	}
	p.implied = memory.Records[ImpliedBound](&p.Arena, bounds+1)[:0]
	if bounds == 0 {
		return p.implied
	}
	var arena memory.Arena
	defer arena.Release()
	// For each variable and each sign, the leading row that bounds it, counted from 1, and its entry.
	leading, entries, inward := arena.Zeros(2*p.N), arena.Get(2*p.N), p.Inward(&arena)
	slot := func(j int, entry float64) int {
		if entry > 0 {
			return 2*j + 1
		}
		return 2 * j
	}
	for i, lead := range p.Leading {
		if !lead || p.Inequality[i] || p.Equality[i] {
			continue
		}
		if j, entry := p.SoleEntry(i); j >= 0 {
			k := slot(j, entry*inward[i])
			leading[k], entries[k] = float64(i+1), entry
		}
	}
	for i, inequality := range p.Inequality {
		if !inequality || p.Rigid[i] {
			continue
		}
		j, entry := p.SoleEntry(i)
		if j < 0 || leading[slot(j, entry)] == 0 {
			continue
		}
		bound := ImpliedBound{i, int(leading[slot(j, entry)]) - 1, entry / entries[slot(j, entry)]}
		if p.B[i]-bound.Factor*p.B[bound.Lead] >= -tolerance.Exact*math.Abs(p.B[i]) {
			p.implied = append(p.implied, bound)
		}
	}
	return p.implied
}
