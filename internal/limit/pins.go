package limit

import (
	"math"
	"slices"

	"dopt/cones"
	"dopt/internal/model"
	"dopt/internal/tolerance"
)

// Pins restates a problem that has infinite costs. Each pins its variable to the bound towards which
// it pushes: a nonnegative row, or the middle row of an exponential cone, that holds this variable
// alone. In such a cone, the variable of the first row is then pinned too, as x·log x is to 0 with x.
//
// The restated problem has the same structure, so it stays in its batch. The pinned values are
// substituted, and their variables become placeholders that nothing else depends on. Those have the
// solution 0, at no kink, and add nothing to the value.
//
// A Pins is one goroutine's, and serves one problem after another.
type Pins struct {
	*Layout
	// Restated is the problem to solve. Its value leaves out the terms of the infinite costs.
	Restated Data
	// KeepsP says that its P is the original's own.
	KeepsP bool

	original Data
	pins     []pin
	// place has each variable's place in pins, or −1.
	place []int32
	// count has each row's nonzeros, and in the end those on variables that are not pinned.
	count []int32
	// exponentials has the first row of each exponential cone.
	exponentials []int
	// A spare row holds only pinned variables, or belongs to the cone of one. Its multiplier is
	// infinite or arbitrary, and is given as 0.
	spare []bool
	// slack is b − Ax over the pinned variables, which in a spare row is all of s.
	slack []float64

	buffers, changes [4][]float64
	seeds            [3][]float64
	x, residual      []float64
}

type pin struct {
	column, row int32
	entry       int // of A
	value       float64
	// change is that of the value along a direction, or the gradient in it.
	change float64
}

// Restate reports whether a problem has infinite costs, and all of them have their bounds.
func (p *Pins) Restate(l *Layout, d Data) bool {
	if !slices.ContainsFunc(d.C, isInfinite) {
		return false
	}
	if p.Layout != l {
		*p = Pins{Layout: l, place: make([]int32, l.N), count: make([]int32, l.M), spare: make([]bool, l.M)}
		for k, cone := range l.Cones {
			if cone == cones.Exponential() {
				p.exponentials = append(p.exponentials, l.Offsets[k])
			}
		}
	}
	p.original = d
	if !p.findBounds() || !p.findEntropies() {
		return false
	}
	p.substitute()
	p.makePlaceholders()
	return true
}

// Forget lets go of the caller's memory.
func (p *Pins) Forget() { p.original, p.Restated = Data{}, Data{} }

func isInfinite(value float64) bool { return math.Abs(value) > math.MaxFloat64 }

// findBounds pins each variable that has an infinite cost to its tightest bound.
func (p *Pins) findBounds() bool {
	a, _ := p.entries()
	d := &p.original
	p.pins = p.pins[:0]
	for j, cost := range d.C {
		p.place[j] = -1
		if isInfinite(cost) {
			p.place[j], p.pins = int32(len(p.pins)), append(p.pins, pin{column: int32(j), row: -1})
		}
	}
	clear(p.count)
	clear(p.spare)
	for k, value := range d.A {
		if value != 0 {
			p.count[a.rows[k]]++
		}
	}
	for _, group := range p.exponentials {
		p.spare[group+1] = true // for now, it marks the rows that can be bounds
	}
	for k, value := range d.A {
		i, j := a.rows[k], a.cols[k]
		if p.place[j] < 0 || p.count[i] != 1 || !(value*d.C[j] < 0) || !p.Inequality[i] && !p.spare[i] || isInfinite(d.B[i]) {
			continue
		}
		bound, found := d.B[i]/value, &p.pins[p.place[j]]
		if found.row < 0 || (bound-found.value)*d.C[j] > 0 {
			found.row, found.entry, found.value = i, k, bound
		}
	}
	clear(p.spare)
	return !slices.ContainsFunc(p.pins, func(one pin) bool { return one.row < 0 || math.IsNaN(one.value) })
}

// subtractPins sets slack and count to what is left of each row without the pins from this one on.
func (p *Pins) subtractPins(first int32) {
	a, _ := p.entries()
	d := &p.original
	for k, value := range d.A {
		if at, i := p.place[a.cols[k]], a.rows[k]; at >= first && value != 0 {
			term := value * p.pins[at].value
			p.slack[i] -= term
			if p.count[i]--; p.count[i] == 0 && math.Abs(p.slack[i]) <= tolerance.PinnedSlack*math.Abs(term) {
				p.slack[i] = 0
			}
		}
	}
}

// findEntropies pins the first row of each exponential cone whose middle row the pins make zero. What
// is left of the cone says that this row is at most 0. It is 0 if nothing stands against raising it.
func (p *Pins) findEntropies() bool {
	a, quadratic := p.entries()
	d, first := &p.original, int32(len(p.pins))
	p.slack = copyOf(&p.slack, d.B, p.M)
	p.subtractPins(0)
	wanted := 0
	for _, i := range p.exponentials {
		if p.count[i+1] == 0 && p.slack[i+1] == 0 {
			if p.count[i] != 1 || p.count[i+2] != 0 || !(p.slack[i+2] >= 0) {
				return false
			}
			p.spare[i], p.spare[i+1], p.spare[i+2] = true, true, true
			wanted++
		}
	}
	if wanted == 0 {
		return true
	}
	for k, value := range d.A {
		if i, j := a.rows[k], a.cols[k]; p.spare[i] && value != 0 && p.place[j] < 0 {
			p.place[j], p.pins = int32(len(p.pins)), append(p.pins, pin{column: j, row: i, entry: k, value: p.slack[i] / value})
		}
	}
	if len(p.pins) != int(first)+wanted || slices.ContainsFunc(p.pins[first:], func(one pin) bool {
		return p.slack[one.row] != d.B[one.row] || !(d.C[one.column]*d.A[one.entry] >= 0)
	}) {
		return false
	}
	for k, value := range d.A {
		if at := p.place[a.cols[k]]; at >= first && value != 0 && k != p.pins[at].entry {
			if !p.Inequality[a.rows[k]] || value*d.A[p.pins[at].entry] < 0 {
				return false
			}
		}
	}
	for k, value := range d.P {
		if value != 0 && max(p.place[quadratic.rows[k]], p.place[quadratic.cols[k]]) >= first {
			return false
		}
	}
	p.subtractPins(first)
	return true
}

// substitute puts the pinned values into the constraints and the objective.
func (p *Pins) substitute() {
	a, quadratic := p.entries()
	d, r := &p.original, &p.Restated
	*r = Data{model.Values{A: copyOf(&p.buffers[0], d.A, len(d.A)), B: copyOf(&p.buffers[1], p.slack, p.M), C: copyOf(&p.buffers[2], d.C, p.N), P: d.P}, d.Offset}
	for k, j := range a.cols {
		if p.place[j] >= 0 {
			r.A[k] *= 0 // which leaves a NaN for the solver to refuse
		}
	}
	p.KeepsP = true
	for k, value := range d.P {
		i, j := quadratic.rows[k], quadratic.cols[k]
		if value == 0 || p.place[i] < 0 && p.place[j] < 0 {
			continue
		}
		p.addTerm(r, i, j, p.weight(i, j)*value)
		if i != j {
			if p.KeepsP {
				p.KeepsP, r.P = false, copyOf(&p.buffers[3], d.P, len(d.P))
			}
			r.P[k] *= 0
		}
	}
	for _, one := range p.pins {
		r.Offset += p.cost(one) * one.value
	}
}

// addTerm adds factor·xᵢ·xⱼ to the objective, where one of the two or both are pinned.
func (p *Pins) addTerm(dst *Data, i, j int32, factor float64) {
	if p.place[i] < 0 {
		i, j = j, i
	}
	if factor *= p.pins[p.place[i]].value; p.place[j] < 0 {
		dst.C[j] += factor
	} else {
		dst.Offset += factor * p.pins[p.place[j]].value
	}
}

// cost returns that of a pinned variable, or 0 if it is infinite.
func (p *Pins) cost(one pin) float64 {
	if cost := p.original.C[one.column]; !isInfinite(cost) {
		return cost
	}
	return 0
}

// makePlaceholders gives each pinned variable its own row back, with data that make 0 its solution.
func (p *Pins) makePlaceholders() {
	_, quadratic := p.entries()
	d, r := &p.original, &p.Restated
	price := 0.0 // of the rows' slack: as large as the other costs, so as not to change the problem's scale
	for j, cost := range d.C {
		if p.place[j] < 0 {
			price = max(price, math.Abs(cost))
		}
	}
	if price == 0 {
		price = 1
	}
	for _, i := range p.exponentials {
		if p.spare[i] {
			r.B[i], r.B[i+1], r.B[i+2] = 0, 1, 1
		}
	}
	for i, isInequality := range p.Inequality {
		if isInequality && p.count[i] == 0 && p.slack[i] >= 0 {
			p.spare[i], r.B[i] = true, 1
		}
	}
	for _, one := range p.pins {
		entry := math.Copysign(1, d.A[one.entry])
		r.A[one.entry], r.C[one.column] = entry, price*entry
		if p.Inequality[one.row] {
			r.B[one.row], r.C[one.column] = 0, -price*entry
		}
	}
	// A placeholder that has curvature can stay off its bound, which spares the solver a step.
	for k, value := range d.P {
		if j := quadratic.cols[k]; value > 0 && j == quadratic.rows[k] && p.place[j] >= 0 {
			if row := p.pins[p.place[j]].row; p.Inequality[row] {
				r.B[row], r.C[j] = price/value, 0
			}
		}
	}
}

// Restore turns the restated problem's solution into the original's. Its parts may be nil.
func (p *Pins) Restore(at model.Point) {
	p.replace(at, p.slack, func(one pin) float64 { return one.value + 0 }) // which makes −0 plain 0
}

// replace sets a point's pinned variables and its spare rows.
func (p *Pins) replace(at model.Point, slack []float64, x func(pin) float64) {
	if at.X != nil {
		for _, one := range p.pins {
			at.X[one.column] = x(one)
		}
	}
	if at.Y == nil && at.S == nil {
		return
	}
	for i, isSpare := range p.spare {
		if isSpare && at.Y != nil {
			at.Y[i] = 0
		}
		if isSpare && at.S != nil {
			at.S[i] = entry(slack, i)
		}
	}
}
