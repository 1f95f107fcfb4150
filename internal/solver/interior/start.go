package interior

import (
	"gonum.org/v1/gonum/floats"

	"dopt/internal/conic"
	"dopt/internal/linalg/simd"
	"dopt/internal/model"
	"dopt/internal/tolerance"
)

// Start finds a first iterate by Mehrotra's rule: it takes the x and y that satisfy the linear
// equations with the least s and y, and shifts those into their cones.
func (m *Method) Start() error {
	for _, b := range m.blocks {
		b.Unit(m.s[b.lo:b.hi])
	}
	copy(m.y, m.s)
	// A bound that is far from the origin should not draw x to itself.
	for i := m.equalities; i < m.equalities+m.inequalities; i++ {
		m.s[i] = max(1, m.b[i])
		m.y[i] = 1 / m.s[i]
	}
	err := m.factor()
	if err != nil {
		return err
	}
	n, primal, dual := len(m.x), &m.predictor, &m.corrector
	clear(m.residual[:n])
	copy(m.residual[n:], m.b)
	m.toScaled(primal.z, m.residual)
	floats.ScaleTo(dual.dx, -1, m.c)
	if m.p != nil {
		// The objective then has a least point of its own, and one solve serves both sides.
		copy(primal.dx, dual.dx)
		m.eliminate(primal)
		copy(dual.dy, primal.dy)
	} else {
		m.eliminate(primal)
		m.eliminate(dual)
	}
	copy(m.x, primal.dx)
	m.shiftInside(primal.ds, dual.dy)
	m.unscale(m.s, m.y, primal.ds, dual.dy)
	m.kappa = max(simd.Dot(m.s, m.y), tolerance.Exact) / max(m.degree, 1)
	if m.degree == 0 {
		m.kappa = max(1, floats.Norm(m.x, 2)*floats.Norm(m.y, 2))
	}
	m.homogeneous = m.degree > 0 || m.target == 0
	m.measure()
	return nil
}

// shiftInside adds multiples of the scaled point to a scaled s and y, which take them well inside
// their cones and even out their products.
func (m *Method) shiftInside(s, y []float64) {
	if m.degree == 0 {
		return
	}
	zero := m.aim
	var sMost, yMost float64 // the largest step from the point along each
	sMost, yMost = 1/tolerance.LeastShift, 1/tolerance.LeastShift
	for _, b := range m.blocks {
		sMost = b.MaxStep(s[b.first:b.end], zero[b.first:b.end], sMost)
		yMost = b.MaxStep(zero[b.first:b.end], y[b.first:b.end], yMost)
	}
	simd.AddScaled(s, tolerance.StartMargin/sMost, m.point)
	simd.AddScaled(y, tolerance.StartMargin/yMost, m.point)
	product, sSum, ySum := simd.Dot(s, y), simd.Dot(s, m.point), simd.Dot(y, m.point)
	simd.AddScaled(s, product/(2*ySum), m.point)
	simd.AddScaled(y, product/(2*sSum), m.point)
}

// StartAt starts from a point of the frame's problem that lies on the central path of its
// cones at mu, in the objective's units. It need not satisfy the linear equations.
func (m *Method) StartAt(at model.Point, mu float64) {
	floats.DivTo(m.x, at.X, m.col)
	for i, source := range m.sources {
		image, scale := conic.Combination(source), m.scaleOf(i)
		m.s[i], m.y[i] = image.Of(at.S), image.Of(at.Y)/scale*m.cost/scale
	}
	for _, i := range m.oblique {
		source := m.sources[i]
		m.y[i] = at.Y[source.Rows[0]] * m.cost / source.Weights[0]
		if i >= m.equalities {
			m.s[i] = max(m.s[i], tolerance.Exact)
			m.y[i] = mu * m.cost / m.s[i]
		}
	}
	clear(m.s[:m.equalities])
	m.homogeneous, m.kappa = false, 0
	m.measure()
}
