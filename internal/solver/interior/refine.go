package interior

import (
	"math"

	"gonum.org/v1/gonum/floats"

	"dopt/internal/kkt"
	"dopt/internal/linalg/simd"
	"dopt/internal/tolerance"
)

// refinement is the state of refine.
type refinement struct {
	corrections []step
	// rest is the step's error. weights makes its two parts comparable.
	rest    []float64
	weights [2]float64
}

// apply sets a step's slack, multipliers and image.
func (m *Method) apply(st *step) {
	n := len(m.x)
	m.unscale(st.slack, st.multipliers, st.ds, st.dy)
	m.a.Products(st.image[n:], st.image[:n], st.dx, st.multipliers, m.a.All, m.env.Workers)
	if m.p != nil {
		m.p.AddProduct(st.image[:n], st.dx, m.env.Workers)
	}
	floats.Add(st.image[n:], st.slack)
	simd.AddScaled(st.image, st.tau(), m.residual)
}

// inner is the inner product of two residuals.
func (m *Method) inner(p, q []float64) float64 {
	n, w := len(m.x), &m.refinement.weights
	return w[0]*simd.Dot(p[:n], q) + w[1]*simd.Dot(p[n:], q[n:])
}

// refine removes a step's error by the generalised conjugate residual method, with the
// factors as its preconditioner. The error is taken relative to the residual, or to what would
// change the duality gap by its own size if that is more.
func (m *Method) refine(st *step, g goal) {
	r, n := &m.refinement, len(m.x)
	if r.rest == nil {
		r.rest = m.arena.Get(len(m.residual))
	}
	for k, side := range [2][2][]float64{{m.residual[:n], m.x}, {m.residual[n:], m.y}} {
		size := 1 + simd.Dot(side[1], side[1])
		r.weights[k] = 1 / (simd.Dot(side[0], side[0]) + m.complementarity*m.complementarity/size + tolerance.Exact*tolerance.Exact)
	}
	m.apply(st)
	simd.Combine(r.rest, -g.removed, m.residual, -1, st.image)
	left := math.Sqrt(m.inner(r.rest, r.rest))
	if left > tolerance.StepAccuracy {
		m.adapt(st)
	}
	for k := 0; k < tolerance.Refinements && left > tolerance.StepAccuracy && !m.env.Stopped(); k++ {
		if k == len(r.corrections) {
			r.corrections = append(r.corrections, m.newStep())
		}
		c := &r.corrections[k]
		m.toScaled(c.z, r.rest)
		clear(c.ds)
		m.eliminate(c)
		m.addTau(c, 0)
		m.apply(c)
		for _, earlier := range r.corrections[:k] {
			simd.AddScaled(c.all, -m.inner(c.image, earlier.image), earlier.all)
		}
		length := math.Sqrt(m.inner(c.image, c.image))
		if !(length > 0 && length < math.MaxFloat64) {
			break
		}
		floats.Scale(1/length, c.all)
		share := m.inner(c.image, r.rest)
		simd.AddScaled(st.all, share, c.all)
		simd.AddScaled(r.rest, -share, c.image)
		before := left
		left = math.Sqrt(m.inner(r.rest, r.rest))
		if k > 0 && left > (1-tolerance.RefinementGain)*before {
			break
		}
	}
}

// shift returns the regularisation for the sizes that x and y now have.
func (m *Method) shift() kkt.Shift {
	x, y := simd.Dot(m.x, m.x)/float64(len(m.x)), simd.Dot(m.y, m.y)/float64(max(len(m.y), 1))
	ratio := 1.0
	if m.complementarity > 0 || m.Iterations > 0 {
		const least = tolerance.SmallObjective * tolerance.SmallObjective
		ratio = math.Sqrt((y + least) / (x + least))
	}
	m.used = kkt.Shift{Primal: m.delta.Primal * ratio, Dual: m.delta.Dual / ratio}
	return m.used
}

// adapt moves the sparse regularisation towards the least error in an unrefined step. A part
// of Δ leaves its own product with the step as an error, and is lowered if that is what the
// error comes to. Any other error is rounding, which a larger Δ cures.
func (m *Method) adapt(st *step) {
	if m.system.Method != kkt.Sparse {
		return
	}
	r, n := &m.refinement, len(m.x)
	var shifted [2]float64
	rounding := 0.0
	for k, part := range [2]struct {
		rest, step []float64
		delta      float64
	}{{r.rest[:n], st.dx, m.used.Primal}, {r.rest[n:], st.multipliers, -m.used.Dual}} {
		for i, value := range part.step {
			own := part.delta * value
			shifted[k] += r.weights[k] * own * own
			rounding += r.weights[k] * (part.rest[i] - own) * (part.rest[i] - own)
		}
	}
	const margin = tolerance.DeltaStep * tolerance.DeltaStep
	for k, delta := range [2]*float64{&m.delta.Primal, &m.delta.Dual} {
		switch {
		case shifted[k] > margin*rounding && shifted[k] > tolerance.StepAccuracy*tolerance.StepAccuracy/2:
			*delta = max(*delta/tolerance.DeltaStep, tolerance.LeastDelta)
		case rounding > margin*shifted[k]:
			*delta = min(*delta*tolerance.DeltaStep, tolerance.MostDelta)
		}
	}
}
