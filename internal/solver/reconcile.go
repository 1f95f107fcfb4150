package solver

import (
	"math"

	"dopt/internal/host/memory"
	"dopt/internal/linalg/matrix"
	"dopt/internal/model"
	"dopt/internal/tolerance"
)

// Rows whose data are coarser than float64 can contradict each other by their rounding, as two float32
// vectors do whose sums should be equal. Or they can differ by it, where one repeats another, and the difference
// then acts as a constraint. Both go away if each row may yield by its own rounding, at a quadratic cost.

// mayReconcile reports whether that could help, and has not been done.
func (c *search) mayReconcile(p *model.Problem) bool {
	return !c.reconciled && p.Precision.Constraints() > 0
}

// reconcile is the attempt that solves the problem with such elastic rows. It moves b by what they yield,
// which is no more than its uncertainty, and goes on from that solution.
func (c *search) reconcile(best *model.Solution) error {
	if !c.mayReconcile(best.Stated()) {
		return nil
	}
	c.reconciled = true
	// Simple bounds are to hold exactly, so they yield only if the other rows cannot.
	solved, err := c.yield(best, false)
	if !solved && err == nil {
		_, err = c.yield(best, true)
	}
	return err
}

// yield is reconcile with or without the simple bounds. It reports whether the elastic problem has a solution.
func (c *search) yield(best *model.Solution, bounds bool) (bool, error) {
	p := best.Stated()
	var arena memory.Arena
	defer arena.Release()
	uncertainty, compliance := rowUncertainties(best, bounds, &arena)
	elastic, rows, err := c.withElasticRows(p, compliance)
	if elastic == nil {
		return false, err
	}
	c.say("solving again, with rows that yield by their rounding")
	relaxed := &model.Solution{Frame: model.Frame{Problem: elastic}}
	defer relaxed.Release()
	if p.Smoothing > 0 {
		err = c.solveSmoothed(relaxed)
	} else {
		err = c.try(relaxed, c.solveClipped, c.solveAsStated, c.solveBalanced)
	}
	if err != nil || relaxed.At == nil || !bounds && !accepted(relaxed) {
		return false, ignoreCertificate(err)
	}
	from := relaxed.Leave(relaxed.Point)
	for k, i := range rows {
		most := tolerance.Roundings * uncertainty[i]
		p.B[i] -= min(max(compliance[i]*from.X[p.N+k], -most), most)
	}
	from.X = from.X[:p.N]
	return true, c.goOnFrom(best, from)
}

// goOnFrom finishes and judges a point of the caller's problem, whose data have moved, and keeps the better.
func (c *search) goOnFrom(best *model.Solution, from model.Point) error {
	s := new(model.Solution)
	defer s.Drop()
	if _, err := c.finishFrom(s, best.Stated(), from, nil, tolerance.Corrections); err != nil || s.At == nil {
		return err
	}
	if err := c.conclude(s); err != nil {
		return err
	}
	keepBetter(best, s)
	return nil
}

// rowUncertainties returns the absolute uncertainty of each linear row at the best point so far. It also
// returns the factors of the elastic variables, with which a typical multiplier makes a row yield by as much.
func rowUncertainties(best *model.Solution, bounds bool, arena *memory.Arena) (uncertainty, compliance []float64) {
	p := best.Stated()
	uncertainty, compliance = arena.Zeros(p.M), arena.Zeros(p.M)
	if best.At != nil {
		p.A.AddMagnitudes(compliance, nil, model.Magnitudes(arena.Get(p.N), best.Leave(best.Point).X), nil)
	}
	u, _ := dataUnits(p)
	for i, terms := range compliance {
		compliance[i] = 0
		// An elastic inequality would have an interior, and so move the central point.
		linear := p.Equality[i] || p.Inequality[i] && !p.Rigid[i] && p.Smoothing == 0
		if column, _ := p.SoleEntry(i); column >= 0 && p.Inequality[i] && !bounds {
			continue
		}
		if linear && (p.B[i] != 0 || terms*p.RowUnit[i] > tolerance.Negligible*u.Primal) {
			a, b := p.Precision.Row(i)
			uncertainty[i] = a*terms + b*math.Abs(p.B[i])
			compliance[i] = math.Sqrt(uncertainty[i] * (terms + math.Abs(p.B[i])) / (u.Primal * u.Dual))
		}
	}
	return uncertainty, compliance
}

// withElasticRows returns p with one more variable e for each row that has a compliance, which adds
// compliance·e to the row and ½e² to the objective. It also returns those rows, and nil if there are none.
func (c *search) withElasticRows(p *model.Problem, compliance []float64) (elastic *model.Problem, rows []int, err error) {
	for i, factor := range compliance {
		if factor > 0 {
			rows = append(rows, i)
		}
	}
	if err := memory.Check("reconciling rounded data", 2*model.BytesToRestate*float64(p.Stored()), c.env.MemoryLimit); err != nil || rows == nil {
		return nil, nil, err
	}
	n := p.N + len(rows)
	in := model.Input{Names: p.Names, HasA: true, HasP: true, B: p.Bounds(), C: append(p.C[:p.N:p.N], make([]float64, len(rows))...), Cones: p.Cones}
	in.A = matrix.Collect(p.M, n, func(visit func(i, j int, value float64)) {
		p.EachEntry(visit)
		for k, i := range rows {
			visit(i, p.N+k, compliance[i])
		}
	})
	in.P = matrix.Collect(n, n, func(visit func(i, j int, value float64)) {
		p.EachCurvature(visit)
		for j := p.N; j < n; j++ {
			visit(j, j, 1)
		}
	})
	if elastic, err = model.Read(&in, true, c.env); err != nil {
		return nil, nil, err
	}
	elastic.Smoothing, elastic.Precision = p.Smoothing, model.Precision{C: p.Precision.C, P: p.Precision.P}
	return elastic, rows, nil
}
