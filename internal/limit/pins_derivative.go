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
	a, quadratic := p.entries()
	x = p.whole(x)
	r := Data{model.Values{C: copyOf(&p.changes[2], d.C, p.N)}, d.Offset}
	residual := copyOf(&p.residual, d.B, p.M)
	if d.A != nil {
		r.A = copyOf(&p.changes[0], d.A, len(d.A))
	}
	for k, change := range d.A {
		if i, j := a.rows[k], a.cols[k]; p.spare[i] || p.place[j] >= 0 {
			residual[i] -= change * x[j]
			r.A[k] = 0
		}
	}
	for k := range p.pins {
		one := &p.pins[k]
		one.change = residual[one.row] / p.original.A[one.entry]
		r.Offset += p.cost(*one) * one.change
		if !isInfinite(p.original.C[one.column]) {
			r.Offset += entry(d.C, one.column) * one.value
		}
	}
	for k, value := range p.original.A {
		if at := p.place[a.cols[k]]; at >= 0 {
			residual[a.rows[k]] -= value * p.pins[at].change
		}
	}
	r.B = copyOf(&p.changes[1], residual, p.M)
	p.replace(model.Point{Y: r.B}, nil, nil)

	if d.P != nil {
		r.P = copyOf(&p.changes[3], d.P, len(d.P))
	}
	for k, value := range p.original.P {
		i, j := quadratic.rows[k], quadratic.cols[k]
		if p.place[i] < 0 {
			i, j = j, i
		}
		if p.place[i] < 0 {
			continue
		}
		weight := p.weight(i, j)
		factor := weight * (entry(d.P, k)*x[i] + value*p.pins[p.place[i]].change)
		if p.place[j] < 0 {
			r.C[j] += factor
		} else {
			r.Offset += factor*x[j] + weight*value*x[i]*p.pins[p.place[j]].change
		}
		if r.P != nil {
			r.P[k] = 0
		}
	}
	p.replace(model.Point{X: r.C}, nil, zero)
	return r
}

// PushPoint turns the restated solution's change, along what PushData returned, into the original's.
func (p *Pins) PushPoint(change model.Point) {
	p.replace(change, p.residual, func(one pin) float64 { return one.change })
}

// PullPoint returns the seed for the restated problem.
func (p *Pins) PullPoint(seed model.Point) model.Point {
	for k, part := range []*[]float64{&seed.X, &seed.Y, &seed.S} {
		if *part != nil {
			*part = copyOf(&p.seeds[k], *part, len(*part))
		}
	}
	p.replace(seed, nil, zero)
	return seed
}

func zero(pin) float64 { return 0 }

// PullData turns the gradient in the restated problem, whose solution is x, into that in the original.
// The gradient has B and C, and the seed is the one that PullPoint was given.
func (p *Pins) PullData(g Data, seed model.Point, x []float64) {
	a, quadratic := p.entries()
	x = p.whole(x)
	for k := range p.pins {
		one := &p.pins[k]
		one.change, g.C[one.column] = entry(seed.X, one.column)+g.Offset*p.cost(*one), 0
		if !isInfinite(p.original.C[one.column]) {
			g.C[one.column] = g.Offset * one.value
		}
	}
	for k, value := range p.original.P {
		i, j := quadratic.rows[k], quadratic.cols[k]
		if p.place[i] < 0 {
			i, j = j, i
		}
		if p.place[i] < 0 {
			continue
		}
		weight, onFactor := p.weight(i, j), g.C[j]
		if p.place[j] >= 0 {
			onFactor = g.Offset * x[j]
			p.pins[p.place[j]].change += g.Offset * weight * value * x[i]
		}
		p.pins[p.place[i]].change += onFactor * weight * value
		if g.P != nil {
			g.P[k] = onFactor * weight * x[i]
		}
	}

	for i, isSpare := range p.spare {
		if isSpare {
			g.B[i] = entry(seed.S, i)
		}
	}
	for k, value := range p.original.A {
		if at := p.place[a.cols[k]]; at >= 0 {
			p.pins[at].change -= value * g.B[a.rows[k]]
		}
	}
	for _, one := range p.pins {
		g.B[one.row] += one.change / p.original.A[one.entry]
	}
	for k := range g.A {
		if i, j := a.rows[k], a.cols[k]; p.spare[i] || p.place[j] >= 0 {
			g.A[k] = -g.B[i] * x[j]
		}
	}
}
