package lockstep

import (
	"slices"

	"dopt/internal/linalg/lanes"
	"dopt/internal/tolerance"
)

// recording is the state in which the method is written down. Every row but an equality has a
// pair s, z > 0, whose product is μ on the central path.
type recording struct {
	*lanes.Recorder
	*Plan
	mostTerms int
	// These are the scaled A by rows and by columns, and the lower triangle of the scaled P.
	rows, columns, lower sparseRows
	// paired lists the rows that have a pair, and place has the equalities' rows in the system.
	paired, place []int
	cones         []exponential

	// primal is Ax + s − b, and dual is Px + Aᵀy + c. products has each s·z, and gap their sum.
	primal, dual, products []value
	gap                    value
	// A row's equation may give way by give·dz, which bounds its weight in the system. overS is
	// −1/s, overZ is −1/z, overSoft is −1/(s + give·z), and ratio is z times that.
	give, overS, overZ, overSoft, ratio []value
	factors                             *lanes.LDL
}

// step is a change of the iterate, and of the y that follows from it.
type step struct{ x, s, z, y []value }

// record writes down all the stages, and reports whether they are short enough.
func (r *recording) record() bool {
	r.layOut()
	a, lower := r.readMatrices()
	if 2*r.assemblyTerms(a) > r.mostTerms {
		return false
	}
	r.findScale(a)
	r.equilibrate = r.EndStage()
	r.applyScale(a, lower)
	r.scale = r.EndStage()
	r.findResiduals()
	r.measure = r.EndStage()
	if !r.factor() {
		return false
	}
	predictor := r.solve(slices.Repeat([]value{r.target}, r.M))
	r.predict = r.EndStage()
	r.startFrom(predictor)
	r.start = r.EndStage()
	r.advance(predictor)
	r.correct = r.EndStage()
	return true
}

func (r *recording) layOut() {
	r.b, r.c, r.x, r.s, r.z = r.Variables(r.M), r.Variables(r.N), r.Variables(r.N), r.Variables(r.M), r.Variables(r.M)
	r.target, r.gapWeight, r.moving, r.logs = r.Variable(), r.Variable(), r.Variable(), r.Variables(len(r.exponentials))
	r.place, r.give = make([]int, r.M), make([]value, r.M)
	for _, i := range slices.Concat(r.inequalities, r.exponentials) {
		r.give[i] = r.Constant(tolerance.FirstDelta)
	}
	for i, equality := range r.Equality {
		if equality {
			r.place[i] = r.N + i - len(r.paired)
		} else {
			r.paired = append(r.paired, i)
		}
	}
}

// assemblyTerms estimates those that the cones' rows add to the system.
func (r *recording) assemblyTerms(a sparseRows) (count int) {
	for _, i := range r.inequalities {
		count += len(a[i]) * len(a[i]) / 2
	}
	for _, i := range r.exponentials {
		entries := len(a[i]) + len(a[i+1]) + len(a[i+2])
		count += entries * min(entries, r.N) / 2
	}
	return count
}

// findResiduals measures the iterate.
func (r *recording) findResiduals() {
	r.primal, r.dual, r.slack, r.y = make([]value, r.M), make([]value, r.N), slices.Clone(r.s), slices.Clone(r.z)
	for i, row := range r.rows {
		if r.Equality[i] {
			r.slack[i] = zero
		}
		r.primal[i] = r.Sum(r.slack[i], times([]term{{minusOne, r.b[i]}}, row, r.x)...)
	}
	for k, i := range r.exponentials {
		r.cones = append(r.cones, r.linearise(i, r.logs[k]))
	}
	for j, above := range r.lower.transposed(r.N) {
		above = slices.DeleteFunc(above, func(e entry) bool { return e.index == j })
		r.dual[j] = r.Sum(r.c[j], times(times(times(nil, r.lower[j], r.x), above, r.x), r.columns[j], r.y)...)
	}
	r.products = make([]value, r.M)
	var products, offsets, residuals []term
	for _, i := range r.paired {
		r.products[i] = r.Mul(r.s[i], r.z[i])
		products = append(products, term{one, r.products[i]})
		offset := r.ScaledSum(r.gapWeight, r.products[i], term{minusOne, r.target})
		offsets = append(offsets, term{offset, offset})
	}
	for i, residual := range r.primal {
		if r.Inequality[i] {
			// A bound may be any distance away, and its rounding with it.
			residual = r.Div(residual, r.Add(one, r.s[i]))
		}
		residuals = append(residuals, term{residual, residual})
	}
	r.gap = r.Sum(zero, products...)
	r.infeasibility = r.Keep(r.Sum(zero, slices.Concat(residuals, squaresOf(r.dual))...))
	r.miss = r.Keep(r.Sum(r.infeasibility, offsets...))
	r.size = r.Keep(r.Sum(one, slices.Concat(squaresOf(r.x), squaresOf(r.y))...))
}

func squaresOf(values []value) (terms []term) {
	for _, v := range values {
		terms = append(terms, term{v, v})
	}
	return terms
}

// factor factors the system in x and the equalities' multipliers,
//
//	[ P + AᵀHA   Eᵀ ]
//	[ E          0  ],
//
// where E is the equalities' rows, and H takes the others' A·dx to their dy.
func (r *recording) factor() bool {
	system := &lanes.Symmetric{Order: r.N + r.M - len(r.paired), Positive: r.N}
	for j, row := range r.lower {
		system.Add(j, j, term{one, r.Constant(tolerance.FirstDelta)})
		for _, e := range row {
			system.Add(j, e.index, term{one, e.value})
		}
	}
	r.overS, r.overZ, r.overSoft, r.ratio = make([]value, r.M), make([]value, r.M), make([]value, r.M), make([]value, r.M)
	for i, row := range r.rows {
		if !r.Equality[i] {
			r.overS[i], r.overZ[i] = r.Div(minusOne, r.s[i]), r.Div(minusOne, r.z[i])
			r.overSoft[i] = r.Div(minusOne, r.Sum(r.s[i], term{r.give[i], r.z[i]}))
			r.ratio[i] = r.Mul(r.z[i], r.overSoft[i])
			continue
		}
		system.Add(r.place[i], r.place[i], term{one, r.Constant(-tolerance.FirstDelta)})
		for _, e := range row {
			system.Add(r.place[i], e.index, term{one, e.value})
		}
	}
	for _, i := range r.inequalities {
		r.addBlock(system, i, [][]value{{r.Mul(minusOne, r.ratio[i])}})
	}
	for _, cone := range r.cones {
		r.addBlock(system, cone.first, r.hessian(cone))
	}
	// Each pivot is raised by the rounding that its cancellation may leave, as at a redundant equality.
	r.factors = r.Factor(system, tolerance.Exact, r.mostTerms)
	return r.factors != nil
}

// addBlock adds AᵀHA for the rows from first on.
func (r *recording) addBlock(system *lanes.Symmetric, first int, h [][]value) {
	rows := r.rows[first:][:len(h)]
	// byColumn has the block's entries for each column that it touches.
	byColumn, support := map[int][]entry{}, []int(nil)
	for q, row := range rows {
		for _, e := range row {
			if byColumn[e.index] == nil {
				support = append(support, e.index)
			}
			byColumn[e.index] = append(byColumn[e.index], entry{q, e.value})
		}
	}
	for q, row := range rows {
		for _, k := range support {
			weighted := r.Sum(zero, times(nil, byColumn[k], h[q])...)
			for _, e := range row {
				if e.index <= k {
					system.Add(e.index, k, term{e.value, weighted})
				}
			}
		}
	}
}

// solve returns Newton's step towards the products s·z in aims.
func (r *recording) solve(aims []value) step {
	// drift is the part of dz that does not depend on dx.
	drift := make([]value, r.M)
	for _, i := range r.paired {
		drift[i] = r.ScaledSum(r.overSoft[i], r.products[i], term{minusOne, aims[i]})
	}
	still := r.respond(make([]value, r.N), drift)
	residual := make([]value, r.N, r.N+r.M)
	for j, column := range r.columns {
		residual[j] = r.Sum(r.dual[j], times(nil, column, still.y)...)
	}
	for i, equality := range r.Equality {
		if equality {
			residual = append(residual, r.primal[i])
		}
	}
	solution := r.Cancel(r.factors, residual)
	st := r.respond(solution[:r.N], drift)
	for i, equality := range r.Equality {
		if equality {
			st.z[i] = solution[r.place[i]]
		}
	}
	return st
}

// respond completes a step from its dx, but for the equalities.
func (r *recording) respond(dx, drift []value) step {
	st := step{x: dx, s: make([]value, r.M), z: make([]value, r.M)}
	for _, i := range r.paired {
		st.s[i] = r.ScaledSum(minusOne, r.primal[i], times(nil, r.rows[i], dx)...)
	}
	for _, cone := range r.cones {
		st.s[cone.first] = r.gapChange(cone, st)
	}
	for _, i := range r.paired {
		st.z[i] = r.Sum(drift[i], term{r.ratio[i], st.s[i]})
		st.s[i] = r.Sum(st.s[i], term{r.give[i], st.z[i]})
	}
	st.y = slices.Clone(st.z)
	for _, cone := range r.cones {
		r.setDualChange(cone, st)
	}
	return st
}

// startFrom moves to where the first predictor leads, and takes each pair well inside
// (Gertz and Wright).
func (r *recording) startFrom(st step) {
	for j, x := range r.x {
		r.Set(x, r.Add(x, st.x[j]))
	}
	inside := func(v, least value) value { return r.Max(least, term{one, v}, term{minusOne, v}) }
	for i, z := range r.z {
		if r.Equality[i] {
			r.Set(z, r.Add(z, st.z[i]))
			continue
		}
		r.Set(r.s[i], inside(r.Add(r.s[i], st.s[i]), one))
		r.Set(z, inside(r.Add(z, st.z[i]), z))
	}
}

// length returns that of the step, up to 1, which goes this share of the way to the boundary.
func (r *recording) length(st step, share value) value {
	var rates []term
	for _, i := range r.paired {
		rates = append(rates, term{st.s[i], r.overS[i]}, term{st.z[i], r.overZ[i]})
	}
	return r.Div(share, r.Max(share, rates...))
}

// advance finds the corrector by Mehrotra's rule, and takes the step.
func (r *recording) advance(predictor step) {
	var slope, bend []term
	for _, i := range r.paired {
		slope = append(slope, term{r.s[i], predictor.z[i]}, term{r.z[i], predictor.s[i]})
		bend = append(bend, term{predictor.s[i], predictor.z[i]})
	}
	t := r.length(predictor, one)
	left := r.Min(one, r.Div(r.Sum(r.gap, term{t, r.Sum(r.Sum(zero, slope...), term{t, r.Sum(zero, bend...)})}), r.gap))
	mean := r.Mul(r.gap, r.Constant(1/float64(len(r.paired))))
	mu := r.Max(r.target, term{r.Mul(left, left), r.Mul(left, mean)})
	// The second-order term misleads where the predictor is short.
	weight := r.Mul(minusOne, r.Min(one, r.Add(t, t)))
	aims := make([]value, r.M)
	for _, i := range r.paired {
		aims[i] = r.Sum(mu, term{r.Mul(weight, predictor.s[i]), predictor.z[i]})
	}
	st := r.solve(aims)
	closing := r.Min(r.Constant(tolerance.BoundaryMargin), r.Max(left, term{one, mean}))
	margin := r.Max(closing, term{r.Constant(tolerance.CentringMargin), r.Div(r.target, mu)})
	t = r.Mul(r.moving, r.length(st, r.Sub(one, margin)))
	for _, part := range [][2][]value{{r.x, st.x}, {r.s, st.s}, {r.z, st.z}} {
		for k, v := range part[0] {
			if change := part[1][k]; change != zero {
				r.Set(v, r.Sum(v, term{t, change}))
			}
		}
	}
}
