package limit

import (
	"math"
	"slices"

	"dopt/cones"
	"dopt/internal/linalg/matrix"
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

	a, quadratic *entries
	// exponentials has the first row of each exponential cone, and canBound marks the rows that can be bounds.
	exponentials []int32
	canBound     []bool

	original Data
	pins     []pin
	// place has each variable's place in pins, or −1.
	place []int32
	// nonzeros counts those of each row, and free those on variables that are not pinned.
	nonzeros, free []int32
	// A spare row holds only pinned variables, or belongs to the cone of one. Its multiplier is
	// infinite or arbitrary, and is given as 0.
	spare []int32
	// slack is b − Ax over the pinned variables, which in a spare row is all of s.
	slack []float64
	// terms are the values of P that have a pinned variable.
	terms []term

	buffers, changes [4][]float64
	seeds            [3][]float64
	x, residual      []float64
}

type pin struct {
	column, row int32
	entry       int32 // of A
	value       float64
	// change is that of the value along a direction, or the gradient in it.
	change float64
}

// term is weight·P[entry]·xᵢ·xⱼ in the objective. The variable i is pinned, and j may be.
type term struct {
	entry, i, j int32
	weight      float64
}

// Restate reports whether a problem has infinite costs, and all of them have their bounds.
// With sameA, the caller promises that A is as in the last call since Forget, if there was one.
func (p *Pins) Restate(l *Layout, d Data, sameA bool) bool {
	if p.Layout != l {
		p.adopt(l)
	}
	if !sameA || p.original.C == nil {
		clear(p.nonzeros)
		for k, value := range d.A {
			if value != 0 {
				p.nonzeros[p.a.rows[k]]++
			}
		}
	}
	p.original = d
	if !p.findBounds() {
		return false
	}
	r := &p.Restated
	r.A, r.C, r.P, r.Offset = copyOf(&p.buffers[0], d.A, len(d.A)), copyOf(&p.buffers[2], d.C, p.N), d.P, d.Offset
	p.slack, p.spare = copyOf(&p.slack, d.B, p.M), p.spare[:0]
	copy(p.free, p.nonzeros)
	for _, one := range p.pins {
		p.substitute(one)
	}
	if !p.pinEntropies() {
		return false
	}
	p.substituteCosts()
	p.makePlaceholders()
	return true
}

func (p *Pins) adopt(l *Layout) {
	*p = Pins{Layout: l, place: make([]int32, l.N), nonzeros: make([]int32, l.M), free: make([]int32, l.M), canBound: slices.Clone(l.Inequality)}
	p.a, p.quadratic = l.entries()
	for k, cone := range l.Cones {
		if cone == cones.Exponential() {
			p.exponentials, p.canBound[l.Offsets[k]+1] = append(p.exponentials, int32(l.Offsets[k])), true
		}
	}
}

// Forget lets go of the caller's memory.
func (p *Pins) Forget() { p.original, p.Restated = Data{}, Data{} }

func isInfinite(value float64) bool { return math.Abs(value) > math.MaxFloat64 }

// findBounds pins each variable that has an infinite cost to its tightest bound.
func (p *Pins) findBounds() bool {
	d := &p.original
	p.pins = p.pins[:0]
	for j, cost := range d.C {
		if p.place[j] = -1; !isInfinite(cost) {
			continue
		}
		found := pin{column: int32(j), row: -1}
		for _, k := range p.a.byColumn[j] {
			if i := p.a.rows[k]; p.canBound[i] && p.nonzeros[i] == 1 && d.A[k]*cost < 0 && math.Abs(d.B[i]) <= matrix.Largest {
				if bound := d.B[i] / d.A[k]; found.row < 0 || (bound-found.value)*cost > 0 {
					found.row, found.entry, found.value = i, k, bound
				}
			}
		}
		if found.row < 0 {
			return false
		}
		p.place[j], p.pins = int32(len(p.pins)), append(p.pins, found)
	}
	return len(p.pins) > 0
}

// substitute takes a pinned variable out of the constraints.
func (p *Pins) substitute(one pin) {
	for _, k := range p.a.byColumn[one.column] {
		i, value := p.a.rows[k], p.original.A[k]
		if value == 0 {
			continue
		}
		part := value * one.value
		p.slack[i] -= part // a value that is not finite lives on here, for the solver to refuse
		p.Restated.A[k] = 0
		if p.free[i]--; p.free[i] > 0 {
			continue
		}
		if math.Abs(p.slack[i]) <= tolerance.PinnedSlack*math.Abs(part) {
			p.slack[i] = 0
		}
		if p.Inequality[i] && p.slack[i] >= 0 {
			p.spare = append(p.spare, i)
		}
	}
}

// pinEntropies pins the first row of each exponential cone whose middle row the pins make zero. What
// is left of the cone says that this row is at most 0. It is 0 if nothing stands against raising it.
func (p *Pins) pinEntropies() bool {
	d := &p.original
	for _, i := range p.exponentials {
		if p.free[i+1] > 0 || p.slack[i+1] != 0 {
			continue
		}
		if p.nonzeros[i] != 1 || p.free[i] != 1 || p.free[i+2] != 0 || !(p.slack[i+2] >= 0) {
			return false
		}
		k := p.a.byRow[i][slices.IndexFunc(p.a.byRow[i], func(k int32) bool { return d.A[k] != 0 })]
		one := pin{column: p.a.cols[k], row: i, entry: k, value: d.B[i] / d.A[k]}
		if !p.canRise(one) {
			return false
		}
		p.place[one.column], p.pins = int32(len(p.pins)), append(p.pins, one)
		p.substitute(one)
		p.spare = append(p.spare, i, i+1, i+2)
	}
	return true
}

// canRise reports whether neither the objective nor another row suffers when a variable raises its row's slack.
func (p *Pins) canRise(one pin) bool {
	d, j := &p.original, one.column
	entry := d.A[one.entry]
	tightens := func(k int32) bool {
		return k != one.entry && d.A[k] != 0 && (!p.Inequality[p.a.rows[k]] || d.A[k]*entry < 0)
	}
	curves := func(k int32) bool { return d.P[k] != 0 }
	return d.C[j]*entry >= 0 && !slices.ContainsFunc(p.a.byColumn[j], tightens) &&
		!slices.ContainsFunc(p.quadratic.byColumn[j], curves) && !slices.ContainsFunc(p.quadratic.byRow[j], curves)
}

// substituteCosts takes the pinned variables out of the objective, but for P's diagonal.
func (p *Pins) substituteCosts() {
	d, r := &p.original, &p.Restated
	p.terms, p.KeepsP = p.terms[:0], true
	for _, one := range p.pins {
		r.Offset += p.cost(one) * one.value
		i := one.column
		for _, k := range p.quadratic.byRow[i] {
			j := p.quadratic.cols[k]
			p.terms = append(p.terms, term{k, i, j, p.weight(i, j)})
		}
		for _, k := range p.quadratic.byColumn[i] {
			if j := p.quadratic.rows[k]; p.place[j] < 0 {
				p.terms = append(p.terms, term{k, i, j, p.weight(i, j)})
			}
		}
	}
	for _, t := range p.terms {
		if factor := t.weight * d.P[t.entry] * p.pins[p.place[t.i]].value; p.place[t.j] < 0 {
			r.C[t.j] += factor
		} else {
			r.Offset += factor * p.pins[p.place[t.j]].value
		}
		if t.i != t.j && d.P[t.entry] != 0 {
			if p.KeepsP {
				p.KeepsP, r.P = false, copyOf(&p.buffers[3], d.P, len(d.P))
			}
			r.P[t.entry] *= 0 // which leaves a NaN for the solver to refuse
		}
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
	d, r := &p.original, &p.Restated
	r.B = copyOf(&p.buffers[1], p.slack, p.M)
	for _, i := range p.spare {
		r.B[i] = 1
	}
	for _, one := range p.pins {
		r.C[one.column] = 0
	}
	// The rows' slack has a price as large as the other costs, so that the problem keeps its scale.
	price := largest(r.C)
	if price == 0 {
		price = 1
	}
	for _, one := range p.pins {
		entry := math.Copysign(1, d.A[one.entry])
		r.A[one.entry], r.C[one.column] = entry, price*entry
		if p.Inequality[one.row] {
			r.C[one.column] = -price * entry
		}
		if p.Inequality[one.row] || !p.canBound[one.row] { // all but the middle row of a cone
			r.B[one.row] = 0
		}
	}
	// A placeholder that has curvature can stay off its bound, which spares the solver a step.
	for _, t := range p.terms {
		if row := p.pins[p.place[t.i]].row; t.i == t.j && d.P[t.entry] > 0 && p.Inequality[row] {
			r.B[row], r.C[t.i] = price/d.P[t.entry], 0
		}
	}
}

// Restore turns the restated problem's solution into the original's. Its parts may be nil.
func (p *Pins) Restore(at model.Point) {
	if at.X != nil {
		for _, one := range p.pins {
			at.X[one.column] = one.value + 0 // which makes −0 plain 0
		}
	}
	p.setSpare(at.Y, nil)
	p.setSpare(at.S, p.slack)
}

// setSpare copies the spare rows of a vector, which may be nil for zeros, to one that may be nil.
func (p *Pins) setSpare(dst, src []float64) {
	if dst != nil {
		for _, i := range p.spare {
			dst[i] = entry(src, i)
		}
	}
}

// clearPinned sets the pinned entries of a vector, which may be nil, to zero.
func (p *Pins) clearPinned(x []float64) {
	if x != nil {
		for _, one := range p.pins {
			x[one.column] = 0
		}
	}
}
