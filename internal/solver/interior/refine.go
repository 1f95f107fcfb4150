package interior

import (
	"math"

	"gonum.org/v1/gonum/floats"

	"dopt/internal/host/memory"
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
// change the duality gap by its own size if that is more. Along a ray the gap grows with κ, and
// excuses nothing.
func (m *Method) refine(st *step, g goal) {
	r, n := &m.refinement, len(m.x)
	if r.rest == nil {
		r.rest = m.arena.Get(len(m.residual))
	}
	for k, side := range [2][2][]float64{{m.residual[:n], m.x}, {m.residual[n:], m.y}} {
		size := 1 + simd.Dot(side[1], side[1]) + m.kappa*m.kappa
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

// shift returns the regularisation for the iterate, which has been scaled.
func (m *Method) shift() kkt.Shift {
	shift := kkt.Shift{Primal: m.delta[0], Dual: m.delta[1], At: m.perTau.z, X: 1, Y: 1, Least: 1}
	if m.complementarity > 0 || m.Iterations > 0 {
		shift.X, shift.Y = typical(m.x), typical(m.y)
	}
	if m.complementarity > 0 {
		shift.Least = min(max(m.complementarity/m.degree/(shift.X*shift.Y), tolerance.Exact), 1)
	}
	copy(m.perTau.dx, m.x)
	floats.MulTo(m.perTau.dy, m.point, m.inverseRoot)
	copy(m.perTau.dy, m.y[:m.equalities])
	return shift
}

// typical returns the root mean square of a vector, or a small size if that vanishes.
func typical(v []float64) float64 {
	return math.Sqrt(simd.Dot(v, v)/float64(max(len(v), 1)) + tolerance.SmallBesideData*tolerance.SmallBesideData)
}

// adapt moves the sparse regularisation towards the least error in an unrefined step. A part
// of Δ leaves its own product with the step as an error, and is lowered if that is what the
// error comes to. Any other error is rounding, which a larger Δ cures.
func (m *Method) adapt(st *step) {
	if m.system.Method != kkt.Sparse {
		return
	}
	r, n := &m.refinement, len(m.x)
	own := memory.Get(len(r.rest))
	defer memory.Put(own)
	floats.MulTo(own[:n], m.system.Shifts[:n], st.dx)
	for i, inverse := range m.inverseRoot {
		m.work[i] = -m.system.Shifts[n+i] * st.dy[i] * inverse * inverse
	}
	copy(own[n:], m.work[:m.equalities])
	for _, b := range m.blocks {
		b.Unscale(own[n+b.lo:n+b.hi], m.work[b.first:b.end])
	}
	shifted := [2]float64{r.weights[0] * simd.Dot(own[:n], own), r.weights[1] * simd.Dot(own[n:], own[n:])}
	floats.Sub(own, r.rest)
	rounding := m.inner(own, own)
	const margin = tolerance.DeltaStep * tolerance.DeltaStep
	for k, delta := range [2]*float64{&m.delta[0], &m.delta[1]} {
		switch {
		case shifted[k] > margin*rounding && shifted[k] > tolerance.StepAccuracy*tolerance.StepAccuracy/2:
			*delta /= tolerance.DeltaStep
		case rounding > margin*shifted[k]:
			*delta = min(*delta*tolerance.DeltaStep, tolerance.MostDelta)
		}
	}
}
