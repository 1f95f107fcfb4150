package interior

import (
	"math"

	"gonum.org/v1/gonum/floats"

	"dopt/internal/linalg/simd"
)

// step is a solution of the Newton system. With α = dτ, the whole step is α times the iterate
// plus this, so that
//
//	P·dx + Aᵀdy = −(η + α)·r₁,   A·dx + ds = −(η + α)·r₂,   ds + dy = aim − (1 + 2α)·point,
//
// where r is the residual, η is the share of it to remove, and the third equation is in the
// scaled space. Every right-hand side then vanishes with μ, as b and c would not.
type step struct {
	// all holds the parts that are linear in the right-hand side: z, α, ds, slack, multipliers and image.
	all []float64
	// z is dx and then dy, and linear is z, α and ds. Both dy and ds are in the scaled space.
	z, linear, dx, dy, ds []float64
	// slack and multipliers are ds and dy outside it, and image is the left side of the
	// first two equations, plus α·r. Only refinement sets these three.
	slack, multipliers, image []float64
	// kappa is dκ. Finishing adds α times the iterate to it, and to ds and dy.
	kappa float64
}

// goal is what a step aims at: a μ, a share of the residual to remove, and a weight on the
// predictor's second-order term.
type goal struct{ mu, removed, secondOrder float64 }

func (m *Method) newStep() step {
	n, rows, coordinates := len(m.x), len(m.s), len(m.point)
	linear := n + 2*coordinates + 1
	all := m.arena.Zeros(linear + 3*rows + n)
	return step{
		all: all, z: all[:n+coordinates], linear: all[:linear],
		dx: all[:n], dy: all[n : n+coordinates], ds: all[n+coordinates+1 : linear],
		slack: all[linear : linear+rows], multipliers: all[linear+rows : linear+2*rows], image: all[linear+2*rows:],
	}
}

// tau returns α.
func (st *step) tau() float64 { return st.all[len(st.z)] }

func (st *step) finite() bool { return simd.Dot(st.linear, st.linear) < math.MaxFloat64 }

// toScaled sets dst to a residual with its second part in the scaled space.
func (m *Method) toScaled(dst, residual []float64) {
	n := copy(dst, residual[:len(m.x)])
	m.split.In(dst[n:], residual[n:])
	simd.Mul(dst[n:], m.inverseRoot)
}

func (m *Method) scaleResidual() { m.toScaled(m.scaledResidual, m.residual) }

// eliminate solves the system at α = 0. On entry, z holds the right-hand sides of the first
// two equations, the second in the scaled space, and ds holds that of the third.
func (m *Method) eliminate(st *step) {
	for r, inverse := range m.inverseRoot {
		st.dy[r] = (st.dy[r] - st.ds[r]) / inverse
	}
	m.system.Solve(st.z, m.env)
	for r := m.equalities; r < len(st.dy); r++ {
		st.dy[r] /= m.inverseRoot[r]
		st.ds[r] -= st.dy[r]
	}
}

// pull returns r₁ᵀdx − r₂ᵀdy, which is the step's part in the embedding's third equation.
func (m *Method) pull(st *step) float64 {
	return simd.Dot(st.dx, m.scaledResidual) - simd.Dot(st.dy, m.scaledResidual[len(st.dx):])
}

// solvePerTau finds the change in a step per unit of α.
func (m *Method) solvePerTau() {
	st := &m.perTau
	floats.ScaleTo(st.z, -1, m.scaledResidual)
	floats.ScaleTo(st.ds, -2, m.point)
	m.eliminate(st)
	st.all[len(st.z)] = 1
	m.tauPivot = m.complementarity + m.kappa - m.pull(st)
}

// addTau gives a step at α = 0 the α that satisfies the embedding's third equation, whose
// other terms add up to rest.
func (m *Method) addTau(st *step, rest float64) {
	st.all[len(st.z)] = 0
	if m.homogeneous {
		simd.AddScaled(st.linear, (m.pull(st)+rest)/m.tauPivot, m.perTau.linear)
	}
}

// solve finds the step for a goal.
func (m *Method) solve(st *step, g goal) {
	p := &m.predictor
	clear(m.aim)
	if g.mu > 0 || g.secondOrder > 0 {
		for _, b := range m.blocks {
			b.Aim(m.aim[b.first:b.end], g.mu, g.secondOrder, p.ds[b.first:b.end], p.dy[b.first:b.end])
		}
	}
	// τ·dκ + κ·dτ is to equal this, which stays in the step until it is finished.
	kappa := g.mu - m.kappa
	if g.secondOrder > 0 {
		kappa -= g.secondOrder * p.tau() * p.kappa
	}
	floats.ScaleTo(st.z, -g.removed, m.scaledResidual)
	floats.SubTo(st.ds, m.aim, m.point)
	rest := g.removed*(m.complementarity+m.kappa) + simd.Dot(st.ds, m.point) + kappa
	m.eliminate(st)
	m.addTau(st, rest)
	st.kappa = kappa
}

// finish completes dκ, ds and dy.
func (m *Method) finish(st *step) {
	alpha := st.tau()
	st.kappa -= alpha * m.kappa
	simd.AddScaled(st.ds, alpha, m.point)
	simd.AddScaled(st.dy, alpha, m.point)
}

// undoFinish lets a finished step be refined.
func (m *Method) undoFinish(st *step) {
	alpha := st.tau()
	st.kappa += alpha * m.kappa
	simd.AddScaled(st.ds, -alpha, m.point)
	simd.AddScaled(st.dy, -alpha, m.point)
}

// unscale sets the slack and the multipliers that ds and dy stand for.
func (m *Method) unscale(slack, multipliers, ds, dy []float64) {
	clear(slack[:m.equalities])
	for _, b := range m.blocks {
		b.Unscale(slack[b.lo:b.hi], ds[b.first:b.end])
	}
	m.split.Out(multipliers, floats.MulTo(m.work, dy, m.inverseRoot))
}
