package kkt

import (
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/floats"

	"dopt/internal/host/memory"
	"dopt/internal/tolerance"
)

// Side is a basic set of multipliers, where the active constraints are dependent.
//
// Least squares spreads a conflict among dependent rows over them all, equalities included,
// which no nearby problem does. A nearby problem lets some inequalities go instead: those
// whose multipliers reach zero at a vertex of the set of multipliers. Each step towards such
// a vertex follows a null vector of K, and releases one row.
type Side struct {
	// rows lists the rows of T that take part. The vectors have an entry for each.
	rows  []int32
	steps []sideStep
}

type sideStep struct {
	// null is a null vector in which no earlier released direction has a part, and released
	// is the direction that this step lets go. Their product is 1.
	null, released []float64
}

// Degenerate reports whether some inequality or cone is among dependent active constraints.
func (s *System) Degenerate() bool { return len(s.degenerateRows) > 0 && !s.gapless }

// Side returns one side of the kink at the multipliers y. If the work for that is out of
// proportion, it stops short, and least squares settles the rest.
func (s *System) Side(y []float64, env Env) *Side {
	n := s.A.N
	// row gives the row of A that each row of T is, or −1 if it belongs to a larger cone.
	row, yielding := s.originsOfRows()
	side, random := new(Side), rand.New(rand.NewPCG(5, 6))
	whole, z := memory.Get(s.order()), memory.Get(s.order())
	defer memory.Put(whole, z)
	var multipliers []float64
	for work := 0; work < tolerance.SideWork && !env.Stopped(); work += s.order() + len(side.steps)*len(side.rows)/tolerance.SideWorkRatio {
		// Projected from the rows that can yield, it has no part that equalities alone span.
		clear(whole)
		for r, yields := range yielding {
			if yields {
				whole[n+r] = random.NormFloat64()
			}
		}
		it := iteration{System: s, env: env, limit: solveSteps}
		if it.minimise(z, whole, tolerance.NullResidual) != null {
			break
		}
		if side.rows == nil {
			for r, value := range whole[n:] {
				if math.Abs(value) > tolerance.SideSupport {
					side.rows, multipliers = append(side.rows, int32(r)), append(multipliers, 0)
					if i := row[r]; i >= 0 {
						multipliers[len(multipliers)-1] = s.Cost * y[i] / s.Row[i]
					}
				}
			}
		}
		if !side.step(whole[n:], multipliers, row, yielding) {
			break
		}
	}
	return side
}

// originsOfRows also says which rows of T are pinned and yet no equalities.
func (s *System) originsOfRows() (row []int32, yielding []bool) {
	g, grouped := s.Split, make([]bool, s.A.M)
	for _, group := range s.Groups {
		for i := group[0]; i < group[1]; i++ {
			grouped[i] = true
		}
	}
	row, yielding = make([]int32, g.Len()), make([]bool, g.Len())
	for r, d := range g.D {
		row[r] = -1
		if g.Ptr[r] < g.Ptr[r+1] && !grouped[g.Idx[g.Ptr[r]]] {
			row[r] = g.Idx[g.Ptr[r]]
		}
		yielding[r] = d == 0 && (row[r] < 0 || !s.Rigid[row[r]])
	}
	return row, yielding
}

// step moves the multipliers along what is new in a null vector until that of an inequality
// is zero, and reports whether anything was new. Among larger cones alone there is no vertex
// to go to, and they share the conflict by least squares.
func (side *Side) step(whole, multipliers []float64, row []int32, yielding []bool) bool {
	null, released := make([]float64, len(side.rows)), make([]float64, len(side.rows))
	for k, r := range side.rows {
		null[k] = whole[r]
	}
	side.clearReleased(null)
	for k, r := range side.rows {
		if yielding[r] {
			released[k] = null[k]
		}
	}
	size := largest(released)
	if !(size > tolerance.SideNovelty) {
		return false
	}
	blocking, length := -1, math.Inf(1)
	for k, r := range side.rows {
		if row[r] >= 0 && math.Abs(released[k]) > tolerance.SidePivot*size && multipliers[k]/math.Abs(null[k]) < length {
			blocking, length = k, multipliers[k]/math.Abs(null[k])
		}
	}
	if blocking >= 0 {
		floats.AddScaled(multipliers, -multipliers[blocking]/null[blocking], null)
		clear(released)
		released[blocking] = 1
	}
	floats.Scale(1/floats.Dot(null, released), null)
	side.steps = append(side.steps, sideStep{null, released})
	return true
}

func (side *Side) clearReleased(part []float64) {
	for _, step := range side.steps {
		floats.AddScaled(part, -floats.Dot(step.released, part), step.null)
	}
}

// release moves a solution's λ along null vectors until the released rows carry none of it.
func (side *Side) release(lambda []float64) { side.onRows(lambda, side.clearReleased) }

// relax is the transpose of release: it lets the released rows take up any conflict.
func (side *Side) relax(rhs []float64) {
	side.onRows(rhs, func(part []float64) {
		for _, step := range slices.Backward(side.steps) {
			floats.AddScaled(part, -floats.Dot(step.null, part), step.released)
		}
	})
}

func (side *Side) onRows(values []float64, edit func(part []float64)) {
	if side == nil {
		return
	}
	part := make([]float64, len(side.rows))
	for k, r := range side.rows {
		part[k] = values[r]
	}
	edit(part)
	for k, r := range side.rows {
		values[r] = part[k]
	}
}
