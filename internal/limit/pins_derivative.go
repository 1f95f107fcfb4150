package limit

import "dopt/internal/model"

// The derivatives of the restated problem become the original's by the chain rule. With x the whole
// solution, a pinned value follows its row, so its change is (db − dA·x)ᵢ/Aᵢⱼ.

// whole returns the original's x, from the restated problem's.
func (p *Pins) whole(restated []float64) []float64 {
	x := copyOf(&p.x, restated, p.N)
	p.Restore(model.Point{X: x})
	return x
}

// PushData returns the change of the restated problem, whose solution is x, for one of the original.
func (p *Pins) PushData(d Data, x []float64) Data {
	x = p.whole(x)
	r := Data{model.Values{C: copyOf(&p.changes[2], d.C, p.N)}, d.Offset}
	residual := copyOf(&p.residual, d.B, p.M)
	if d.A != nil {
		r.A = copyOf(&p.changes[0], d.A, len(d.A))
		p.eachRemoved(func(k int32) {
			residual[p.a.rows[k]] -= r.A[k] * x[p.a.cols[k]]
			r.A[k] = 0
		})
	}
	for k := range p.pins {
		one := &p.pins[k]
		one.change = residual[one.row] / p.original.A[one.entry]
		r.Offset += p.cost(*one) * one.change
		if !isInfinite(p.original.C[one.column]) {
			r.Offset += entry(d.C, one.column) * one.value
		}
	}
	for _, one := range p.pins {
		for _, k := range p.a.byColumn[one.column] {
			residual[p.a.rows[k]] -= p.original.A[k] * one.change
		}
	}
	r.B = copyOf(&p.changes[1], residual, p.M)
	p.setSpare(r.B, nil)

	if d.P != nil {
		r.P = copyOf(&p.changes[3], d.P, len(d.P))
	}
	for _, t := range p.terms {
		value := p.original.P[t.entry]
		factor := t.weight * (entry(d.P, t.entry)*x[t.i] + value*p.pins[p.place[t.i]].change)
		if p.place[t.j] < 0 {
			r.C[t.j] += factor
		} else {
			r.Offset += factor*x[t.j] + t.weight*value*x[t.i]*p.pins[p.place[t.j]].change
		}
		if r.P != nil {
			r.P[t.entry] = 0
		}
	}
	p.clearPinned(r.C)
	return r
}

// eachRemoved visits the values of A in the spare rows and in the pinned columns. It visits those in both twice.
func (p *Pins) eachRemoved(visit func(k int32)) {
	for _, i := range p.spare {
		for _, k := range p.a.byRow[i] {
			visit(k)
		}
	}
	for _, one := range p.pins {
		for _, k := range p.a.byColumn[one.column] {
			visit(k)
		}
	}
}

// PushPoint turns the restated solution's change, along what PushData returned, into the original's.
func (p *Pins) PushPoint(change model.Point) {
	if change.X != nil {
		for _, one := range p.pins {
			change.X[one.column] = one.change
		}
	}
	p.setSpare(change.Y, nil)
	p.setSpare(change.S, p.residual)
}

// PullPoint returns the seed for the restated problem.
func (p *Pins) PullPoint(seed model.Point) model.Point {
	own := func(k int, part []float64) []float64 {
		if part == nil {
			return nil
		}
		return copyOf(&p.seeds[k], part, len(part))
	}
	seed = model.Point{X: own(0, seed.X), Y: own(1, seed.Y), S: own(2, seed.S)}
	p.clearPinned(seed.X)
	p.setSpare(seed.Y, nil)
	p.setSpare(seed.S, nil)
	return seed
}

// PullData turns the gradient in the restated problem, whose solution is x, into that in the original.
// The gradient has B and C, and the seed is the one that PullPoint was given.
func (p *Pins) PullData(g Data, seed model.Point, x []float64) {
	x = p.whole(x)
	for k := range p.pins {
		one := &p.pins[k]
		one.change, g.C[one.column] = entry(seed.X, one.column)+g.Offset*p.cost(*one), 0
		if !isInfinite(p.original.C[one.column]) {
			g.C[one.column] = g.Offset * one.value
		}
	}
	for _, t := range p.terms {
		value, onFactor := p.original.P[t.entry], g.C[t.j]
		if p.place[t.j] >= 0 {
			onFactor = g.Offset * x[t.j]
			p.pins[p.place[t.j]].change += g.Offset * t.weight * value * x[t.i]
		}
		p.pins[p.place[t.i]].change += onFactor * t.weight * value
		if g.P != nil {
			g.P[t.entry] = onFactor * t.weight * x[t.i]
		}
	}

	p.setSpare(g.B, seed.S)
	for at := range p.pins {
		one := &p.pins[at]
		for _, k := range p.a.byColumn[one.column] {
			one.change -= p.original.A[k] * g.B[p.a.rows[k]]
		}
	}
	for _, one := range p.pins {
		g.B[one.row] += one.change / p.original.A[one.entry]
	}
	if g.A != nil {
		p.eachRemoved(func(k int32) { g.A[k] = -g.B[p.a.rows[k]] * x[p.a.cols[k]] })
	}
}
