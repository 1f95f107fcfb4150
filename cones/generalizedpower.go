package cones

import (
	"cmp"
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"dopt/internal/barrier"
	"dopt/internal/fault"
	"dopt/internal/geometry"
	"dopt/internal/tolerance"
)

type generalizedPower struct {
	dim int
	// a adds up to 1, if err is nil.
	a   []float64
	err error
}

// GeneralizedPower returns the cone {(u, w): ∏uᵢ^aᵢ ≥ ‖w‖, u ≥ 0} of so many
// rows in all. The exponents are positive and add up to 1.
func GeneralizedPower(dim int, a []float64) Cone {
	k := &generalizedPower{dim: dim, a: slices.Clone(a), err: checkExponents(dim, a)}
	sum := floats.SumCompensated(a)
	for i := range k.a {
		k.a[i] = max(a[i]/sum, tolerance.LeastExponent)
	}
	return k
}

func checkExponents(dim int, a []float64) error {
	for i, ai := range a {
		if !(ai > 0) {
			return fmt.Errorf("its exponent %d is %v, but must be positive", fault.Position(i), ai)
		}
	}
	if sum := floats.Sum(a); math.Abs(sum-1) > tolerance.ExponentSum {
		return fmt.Errorf("its %d exponents add up to %v, but must add up to 1", len(a), sum)
	}
	if err := checkDim(dim, len(a)+1); err != nil {
		return fmt.Errorf("%w: a row for each exponent, and at least one after them", err)
	}
	return nil
}

func (k *generalizedPower) Dim() int     { return k.dim }
func (*generalizedPower) String() string { return "generalized power" }
func (k *generalizedPower) Check() error { return k.err }

func (k *generalizedPower) Interior(e []float64) {
	clear(e)
	nonnegative(len(k.a)).Interior(e[:len(k.a)])
}

func (k *generalizedPower) Project(s, y, v []float64, g *geometry.Split) {
	if g.Smoothing > 0 {
		smooth(barrier.Power{Exponents: k.a}, false, s, y, v, g)
		return
	}
	u, scratch := g.Keep(k.dim), g.Scratch(k.dim)
	scale := normalize(u, v)
	at := projectPower(s, y, u, k.a, scratch, newMarker(g, k.dim, scale, floats.Norm(u, 2)))
	leading := len(k.a)
	if at.curved {
		g.Direction(geometry.Pinned, floats.ScaleTo(scratch, 1/floats.Norm(y, 2), y))
		unit := u[leading:]
		floats.Scale(1/floats.Norm(unit, 2), unit)
		for i := range k.a {
			scratch[i] = math.Sqrt(y[i] / s[i])
		}
		variance{g, k.a, scratch[:leading], unit, math.Sqrt(at.tailWeight)}.add()
		if len(unit) > 1 {
			for i := range unit {
				g.Axis(at.tailWeight, leading+i)
			}
			g.Deflate(unit)
		}
	} else {
		for i, ui := range u {
			if i < leading {
				g.Axis(at.headWeight(ui), i)
			} else {
				g.Axis(at.tailWeight, i)
			}
		}
	}
	floats.Scale(scale, s)
	floats.Scale(scale, y)
}

// variance is the curvature of the head: rμ times the variance, under the
// weights a, of the relative changes ξᵢ = dsᵢ/sᵢ. The pinned row makes their
// mean equal to ξ₀ = dr/r.
//
// It is a diagonal less a rank-one part, but near a face the diagonal spans any
// range. So the rows are grouped by stiffness. The variance within a group is
// one deflation, and that between groups takes one direction per group, in the
// order in which each is dominated by rows that no earlier one touches. That
// keeps stiff directions apart from each other and from the pinned one.
type variance struct {
	g *geometry.Split
	a []float64
	// stiffness is √(yᵢ/sᵢ), so that stiffnessᵢ·dsᵢ = √(rμaᵢ)·ξᵢ.
	stiffness []float64
	// The tail's direction and √(μ/r) do the same for ξ₀.
	unit          []float64
	tailStiffness float64
}

// group is a run of the head's rows in order of stiffness.
type group struct {
	start, end int
	// mass is the sum of its exponents, and after that of all later groups'.
	mass, after float64
}

func (c variance) groups() (order []int, groups []group) {
	order, groups = geometry.KeepAs[int](c.g, len(c.a)), geometry.KeepAs[group](c.g, len(c.a))[:0]
	for i := range order {
		order[i] = i
	}
	slices.SortFunc(order, func(i, j int) int { return cmp.Compare(c.stiffness[i], c.stiffness[j]) })
	limit := 0.0
	for p, i := range order {
		if p == 0 || c.stiffness[i] > limit {
			groups, limit = append(groups, group{start: p}), tolerance.StiffnessSpread*c.stiffness[i]
		}
		last := &groups[len(groups)-1]
		last.end, last.mass = p+1, last.mass+c.a[i]
	}
	for j := len(groups) - 1; j > 0; j-- {
		groups[j-1].after = groups[j].after + groups[j].mass
	}
	return order, groups
}

func (c variance) add() {
	order, groups := c.groups()
	before, pastTail := 0.0, false
	for _, gr := range groups {
		earlier, rows := order[:gr.start], order[gr.start:gr.end]
		c.within(rows, gr.mass)
		rest := gr.mass + gr.after
		if !pastTail && c.stiffness[rows[0]] > c.tailStiffness {
			pastTail = true
			if before > 0 {
				// ξ₀ against the mean so far.
				c.between(before/rest, earlier, -1/before, nil, 0, 1)
			}
		}
		switch {
		case !pastTail && before > 0:
			// The group's mean against the mean so far.
			c.between(gr.mass*before/(gr.mass+before), earlier, -1/before, rows, 1/gr.mass, 0)
		case pastTail && gr.after > 0:
			// The group's mean against the mean that the pinned row leaves for the rest.
			c.between(gr.mass*rest/gr.after, earlier, 1/rest, rows, 1/gr.mass, -1/rest)
		}
		before += gr.mass
	}
}

// within adds the variance among the rows of one group.
func (c variance) within(rows []int, mass float64) {
	if len(rows) < 2 {
		return
	}
	typical := math.Sqrt(c.stiffness[rows[0]] * c.stiffness[rows[len(rows)-1]])
	f := c.g.Keep(len(rows))
	for p, i := range rows {
		f[p] = math.Sqrt(c.a[i] / mass)
		c.g.Entry(i, c.stiffness[i]/typical)
		c.g.End(typical * typical)
	}
	c.g.Deflate(f)
}

// between adds the term w·rμ·(p·Σ aᵢξᵢ + q·Σ aⱼξⱼ + tail·ξ₀)², with i over
// earlier and j over rows.
func (c variance) between(w float64, earlier []int, p float64, rows []int, q, tail float64) {
	first := len(c.g.Val)
	for _, i := range earlier {
		c.g.Entry(i, p*math.Sqrt(c.a[i])*c.stiffness[i])
	}
	for _, j := range rows {
		c.g.Entry(j, q*math.Sqrt(c.a[j])*c.stiffness[j])
	}
	if tail != 0 {
		for i, value := range c.unit {
			c.g.Entry(len(c.a)+i, tail*c.tailStiffness*value)
		}
	}
	size := floats.Norm(c.g.Val[first:], 2)
	floats.Scale(1/size, c.g.Val[first:])
	c.g.End(w * size * size)
}
