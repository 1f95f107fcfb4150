// Package interior is a primal-dual interior-point method for every cone.
//
// It follows the central path of the homogeneous embedding
//
//	Px + Aᵀy + cτ = 0,   Ax + s = bτ,   κ + cᵀx + bᵀy + xᵀPx/τ = 0,
//
// by Mehrotra's predictor and corrector, and divides the iterate by τ after each step. So
// the iterate converges to a solution if there is one, and otherwise grows along a ray that
// proves it. From a warm start, or towards a given μ, it keeps τ fixed.
//
// A caller starts the method, and then alternates Predict and Correct. It decides when to stop.
package interior

import (
	"errors"
	"math"

	"gonum.org/v1/gonum/floats"

	"dopt/internal/conic"
	"dopt/internal/geometry"
	"dopt/internal/kkt"
	"dopt/internal/linalg/simd"
	"dopt/internal/model"
	"dopt/internal/tolerance"
)

// ErrStalled says that the method can get no further, because of rounding.
var ErrStalled = errors.New("the interior-point method has stalled")

// An iteration tries one more corrector for each so many solves that a factorisation costs.
const solvesPerCorrector, mostCorrectors = 4, 4

// Method is the state of the method on one problem.
type Method struct {
	problem
	env    kkt.Env
	split  *geometry.Split
	system *kkt.Sequence
	degree float64

	x, s, y     []float64
	kappa       float64
	homogeneous bool
	// target is the μ at which the path ends.
	target float64

	// residual holds Px + Aᵀy + c and then Ax + s − b, and curvature holds Px.
	residual, curvature []float64
	complementarity     float64 // sᵀy
	// point is the scaled point, and inverseRoot holds D^−½, with 1 for an equality.
	point, inverseRoot []float64
	// scaledResidual is the residual with its second part in the scaled space.
	scaledResidual []float64
	// predictor and corrector are the iteration's two steps. The third is how they change with τ.
	predictor, corrector, perTau step
	tauPivot                     float64
	aim, work                    []float64
	// delta holds the shares of the regularisation, for P's diagonal and for D.
	delta      [2]float64
	refinement refinement
	correctors int // how many more than one an iteration may try

	Progress
}

// Progress describes the iterate.
type Progress struct {
	Iterations int
	// Objective and Mu are in the units of the frame's objective.
	Objective, Mu float64
	// Primal, Dual and Gap are the relative residuals and the relative duality gap.
	Primal, Dual, Gap float64
	// Infeasibility and Unboundedness are the relative residuals of y and of x as rays that
	// prove those. They are +∞ if the ray's objective has the wrong sign.
	Infeasibility, Unboundedness float64
	// Size is that of x in the frame's units, or 1 if that is more.
	Size float64
	// Predicted is the length of the predictor, and Taken that of the last step.
	Predicted, Taken float64
	// Offset is the distance from the target's central point, relative to its μ.
	Offset float64
	// Centring counts the steps at that μ. Blocked is the share of the residual that those
	// which met the boundary have left.
	Centring int
	Blocked  float64
}

// Error returns the largest of the relative residuals and the gap.
func (p *Progress) Error() float64 { return max(p.Primal, p.Dual, p.Gap) }

// New sets the method up for a frame's problem. The path ends at the problem's smoothing.
func New(f model.Frame, env kkt.Env) (*Method, error) {
	m := &Method{env: env, Progress: Progress{Blocked: 1}, delta: [2]float64{tolerance.FirstDelta, tolerance.FirstDelta}}
	err := m.restate(f, env)
	if err != nil {
		m.Release()
		return nil, err
	}
	n, rows, coordinates, arena := f.N, len(m.b), m.coordinates(), &m.arena
	m.target, m.split = f.Smoothing*m.cost, geometry.NewSplit(env.Backend, coordinates)
	m.x, m.s, m.y = arena.Zeros(n), arena.Zeros(rows), arena.Zeros(rows)
	m.residual, m.curvature, m.scaledResidual = arena.Get(n+rows), arena.Zeros(n), arena.Get(n+coordinates)
	m.point, m.inverseRoot, m.aim = arena.Zeros(coordinates), arena.Get(coordinates), arena.Zeros(coordinates)
	m.work = arena.Get(coordinates)
	m.predictor, m.corrector, m.perTau = m.newStep(), m.newStep(), m.newStep()
	for _, b := range m.blocks {
		m.degree += b.Degree()
	}
	return m, nil
}

// Release recycles the method's memory.
func (m *Method) Release() {
	if m.system != nil {
		m.system.Release()
	}
	if m.split != nil {
		m.split.Release()
	}
	m.arena.Release()
}

// Current sets dst to the iterate. A nil dst.S is left out.
func (m *Method) Current(dst model.Point) { m.export(dst, m.x, m.s, m.y, m.env) }

// mu returns the mean complementarity.
func (m *Method) mu() float64 {
	if m.homogeneous {
		return (m.complementarity + m.kappa) / (m.degree + 1)
	}
	return m.complementarity / max(m.degree, 1)
}

// Predict factors the system at the iterate and finds the predictor, which aims at the
// end of the path.
func (m *Method) Predict() error {
	err := m.factor()
	if err != nil {
		return err
	}
	m.scaleResidual()
	if m.homogeneous {
		m.solvePerTau()
	}
	end := 0.0
	if !m.homogeneous {
		end = m.target
	}
	m.solve(&m.predictor, goal{mu: end, removed: 1})
	m.finish(&m.predictor)
	if !m.predictor.finite() {
		return ErrStalled
	}
	m.Predicted = m.maxStep(&m.predictor, 1)
	if end > 0 {
		m.Offset = math.Sqrt((simd.Dot(m.predictor.ds, m.predictor.ds) + simd.Dot(m.predictor.dy[m.equalities:], m.predictor.dy[m.equalities:])) / end)
	}
	return nil
}

// Correct finds the corrector, and takes the step.
func (m *Method) Correct() error {
	aim := m.chooseGoal()
	m.solve(&m.corrector, aim)
	if m.correctors > 0 && m.target == 0 {
		aim = m.improve(aim)
	}
	t := m.correct(aim)
	if t < tolerance.CorrectorShare*m.Predicted || t < tolerance.ShortStep {
		// The second-order term misleads far from the path, so this step only moves towards it.
		aim = m.goalAt(max(aim.mu, tolerance.SafeCentring*m.mu()), 0)
		m.solve(&m.corrector, aim)
		t = m.correct(aim)
	}
	m.Iterations++
	m.Taken = t
	if !(t > 0) {
		return ErrStalled
	}
	m.advance(&m.corrector, t)
	if m.target > 0 && (aim.mu <= m.target || !m.homogeneous) {
		m.centre(t)
	}
	m.measure()
	return nil
}

// improve repeats the correction, with the second-order term of the last corrector and a lower
// μ, for as long as that gets further. It returns the goal of the corrector that it leaves.
func (m *Method) improve(aim goal) goal {
	m.finish(&m.corrector)
	t := m.stepLength(&m.corrector)
	for range m.correctors {
		m.predictor, m.corrector = m.corrector, m.predictor
		next := m.goalAt(aim.mu*math.Pow(tolerance.FurtherCentring, t*t*t*t), min(1, 2*t))
		m.solve(&m.corrector, next)
		m.finish(&m.corrector)
		length := 0.0
		if m.corrector.finite() {
			length = m.stepLength(&m.corrector)
		}
		if length*next.removed <= t*aim.removed {
			m.predictor, m.corrector = m.corrector, m.predictor
			break
		}
		aim, t = next, length
	}
	m.undoFinish(&m.corrector)
	return aim
}

// correct refines and finishes the corrector, and returns its length.
func (m *Method) correct(aim goal) float64 {
	m.refine(&m.corrector, aim)
	m.finish(&m.corrector)
	if !m.corrector.finite() {
		return 0
	}
	return m.stepLength(&m.corrector)
}

// centre records a step that aimed at the target. From the first on, τ stays fixed.
func (m *Method) centre(t float64) {
	if !m.homogeneous {
		m.Centring++
		if t < 1 {
			m.Blocked *= max(1-t, 1-tolerance.PolyhedralShare[1])
		}
	}
	m.homogeneous = false
}

// chooseGoal aims at a μ that suits how far the predictor went, by Mehrotra's rule.
func (m *Method) chooseGoal() goal {
	t := m.Predicted
	centring := (1 - t) * (1 - t) * (1 - t)
	return m.goalAt(max(centring*m.mu(), m.target), min(1, 2*t))
}

// goalAt returns the goal for a μ. In the embedding, the residual falls in step with μ.
func (m *Method) goalAt(mu, secondOrder float64) goal {
	g := goal{mu: mu, removed: 1, secondOrder: secondOrder}
	if m.homogeneous {
		g.removed = max(0, 1-g.mu/m.mu())
	}
	return g
}

// factor scales the cones at the iterate, and factors the system.
func (m *Method) factor() (err error) {
	g := m.split
	g.Reset()
	for i := range m.equalities {
		g.Axis(geometry.Pinned, i)
		m.inverseRoot[i] = 1
	}
	for _, b := range m.blocks {
		if b.kind == conic.PSD && m.env.Stopped() {
			return kkt.ErrCancelled
		}
		g.Offset = b.lo
		if !b.Scale(m.s[b.lo:b.hi], m.y[b.lo:b.hi], m.point[b.first:b.end], g) || g.Len() != b.end {
			return ErrStalled
		}
	}
	for r := m.equalities; r < g.Len(); r++ {
		m.inverseRoot[r] = 1 / math.Sqrt(g.D[r])
	}
	if m.system == nil {
		m.system, err = kkt.NewSequence(m.a, m.p, g, m.equalities, m.inequalities, m.env)
		if err != nil {
			return err
		}
		m.correctors = int(min(m.system.SolvesPerFactor/solvesPerCorrector+0.5, mostCorrectors))
	}
	err = m.system.Factor(m.shift(), m.env)
	if errors.Is(err, kkt.ErrIndefinite) {
		return ErrStalled
	}
	return err
}

// maxStep returns how far, up to limit, a finished step stays inside the cones.
func (m *Method) maxStep(st *step, limit float64) float64 {
	if m.homogeneous {
		limit = 1 / max(1/limit, -st.tau(), -st.kappa/m.kappa)
	}
	for _, b := range m.blocks {
		limit = b.MaxStep(st.ds[b.first:b.end], st.dy[b.first:b.end], limit)
	}
	return limit
}

// stepLength stops short of the boundary.
func (m *Method) stepLength(st *step) float64 {
	share := tolerance.CurvedShare
	if len(m.s) == m.equalities+m.inequalities {
		share = tolerance.PolyhedralShare
	}
	reach := 1 / (share[0] + m.Predicted*(share[1]-share[0]))
	t := m.maxStep(st, reach) / reach
	if t > 1-tolerance.Exact {
		return 1
	}
	return t
}

// advance moves along a refined and finished step, and divides by the new τ.
func (m *Method) advance(st *step, t float64) {
	tau := 1 + t*st.tau()
	simd.AddScaled(m.x, t/tau, st.dx)
	simd.AddScaled(m.s, t/tau, st.slack)
	simd.AddScaled(m.y, t/tau, st.multipliers)
	m.kappa = (m.kappa + t*st.kappa) / tau
}

// measure finds the residuals and the progress.
func (m *Method) measure() {
	n := len(m.x)
	dual, primal := m.residual[:n], m.residual[n:]
	m.a.Products(primal, dual, m.x, m.y, m.a.All, m.env.Workers)
	floats.Add(primal, m.s)
	if m.p != nil {
		clear(m.curvature)
		m.p.AddProduct(m.curvature, m.x, m.env.Workers)
	}
	cx, by, xpx := simd.Dot(m.c, m.x), simd.Dot(m.b, m.y), simd.Dot(m.curvature, m.x)
	m.Infeasibility, m.Unboundedness = math.Inf(1), math.Inf(1)
	if by < 0 {
		m.Infeasibility = model.Largest(dual) / -by
	}
	if cx < 0 {
		m.Unboundedness = max(model.Largest(primal), model.Largest(m.curvature)) / -cx
	}
	floats.Sub(primal, m.b)
	floats.Add(dual, m.c)
	floats.Add(dual, m.curvature)
	m.complementarity = simd.Dot(m.s, m.y)

	m.Size, m.Primal = max(1, model.Largest(m.x)), 0
	for i, value := range primal {
		m.Primal = max(m.Primal, math.Abs(value)/(m.Size+math.Abs(m.b[i])))
	}
	m.Dual = model.Largest(dual) / max(1, model.Largest(m.c), model.Largest(m.curvature), model.Largest(m.y))
	m.Gap = m.complementarity / max(tolerance.SmallBesideData, math.Abs(cx), xpx)
	m.Objective, m.Mu = (cx+xpx/2)/m.cost, m.mu()/m.cost
	m.Offset = math.Inf(1)
}
