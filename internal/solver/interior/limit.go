package interior

import (
	"gonum.org/v1/gonum/floats"

	"dopt/internal/conic"
	"dopt/internal/linalg/simd"
	"dopt/internal/model"
	"dopt/internal/tolerance"
)

// Limit sets dst to the point that the predictor leads to. It is called
// between Predict and Correct.
//
// Which of s and y vanishes is decided in the scaled space, where both are alike at the
// iterate. So the decision does not depend on their units, as one made from s − y would.
func (m *Method) Limit(dst model.Point) {
	p, end := &m.predictor, &m.corrector
	tau := max(1+p.tau(), tolerance.ShortStep)
	simd.Combine(end.dx, 1, m.x, 1/tau, p.dx)
	simd.Combine(end.ds, 1/tau, m.point, 1/tau, p.ds)
	simd.Combine(end.dy, 1/tau, m.point, 1/tau, p.dy)
	for i := range m.equalities {
		end.dy[i] = m.y[i] + p.dy[i]/tau
	}
	if m.target == 0 {
		m.separate(end.ds, end.dy)
	}
	m.unscale(end.slack, end.multipliers, end.ds, end.dy)
	m.export(dst, end.dx, end.slack, end.multipliers, m.env)
}

// Active sets, for each row of the frame, whether the last Limit left a multiplier on an
// inequality or a cone that starts from that row.
func (m *Method) Active(active []bool) { m.markSupport(active, m.corrector.multipliers) }

// Inactive is Active for the slack.
func (m *Method) Inactive(inactive []bool) { m.markSupport(inactive, m.corrector.slack) }

func (m *Method) markSupport(marks []bool, values []float64) {
	clear(marks)
	for i := m.equalities; i < len(m.sources); i++ {
		if values[i] != 0 {
			marks[m.sources[i].Rows[0]] = true
		}
	}
}

// separate clears the side that vanishes, in each nonnegative row and in each cone where a
// whole side does. The two sides add up to the scaled point, and a side vanishes if it has
// less than half of that.
func (m *Method) separate(s, y []float64) {
	clear(m.aim)
	for _, b := range m.blocks {
		s, y, back, still := s[b.first:b.end], y[b.first:b.end], m.work[b.first:b.end], m.aim[b.first:b.end]
		switch {
		case b.kind == conic.Nonnegative:
			for i := range s {
				if s[i] < y[i] {
					s[i] = 0
				} else {
					y[i] = 0
				}
			}
		case simd.Dot(s, s) < simd.Dot(y, y):
			if b.MaxStep(floats.ScaleTo(back, -2, s), still, 1) >= 1 {
				clear(s)
			}
		case b.MaxStep(still, floats.ScaleTo(back, -2, y), 1) >= 1:
			clear(y)
		}
	}
}
