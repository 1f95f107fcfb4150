package model

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"dopt/internal/host/memory"
	"dopt/internal/kkt"
	"dopt/internal/linalg/scaling"
	"dopt/internal/tolerance"
)

// Fit is a restatement that suits a point. It makes every variable as large as its
// conjugate, x as its row of stationarity and y as s, and each cone round. The largest
// part of the problem then has entries near 1, and a smaller part has smaller ones.
type Fit struct {
	*Restatement
	// Misfit is the largest ratio between a size in the old frame and the point's own.
	Misfit float64
	// primal and dual are the sizes of the restated equations.
	primal, dual []float64
}

// Fit returns the fit to the solution's point.
func (s *Solution) Fit(env kkt.Env) Fit {
	var arena memory.Arena
	defer arena.Release()
	f, at := s.Frame, s.sharpest(&arena, env)
	t := f.sumTerms(at, &arena)
	for _, group := range f.Groups {
		// As in worstRow, a curved cone's own s sizes its rows.
		s := at.curvedSlack(group[0], group[1])
		for i := group[0]; s > 0 && i < group[1]; i++ {
			t.primal[i] = min(t.primal[i], s+t.primal[i]*tolerance.RowRounding/tolerance.SolvedRow)
		}
	}
	t.measure()
	if len(f.Groups) > 0 {
		t.balanceCones()
	}
	t.fillGaps()
	unit := math.Sqrt(t.Objective)
	col, row := make([]float64, f.N), make([]float64, f.M)
	for j := range col {
		col[j] = unit * math.Sqrt(t.X[j]) / math.Sqrt(t.Dual[j])
	}
	for i := range row {
		row[i] = math.Sqrt(t.Y[i]) / math.Sqrt(t.Primal[i]) / unit
	}
	t.useConeFactors(row)
	fit := Fit{Restatement: f.Rescaling(col, row, 1/t.Objective), primal: make([]float64, f.M), dual: make([]float64, f.N)}
	compare := func(a, b float64) { fit.Misfit = max(fit.Misfit, a/b, b/a) }
	for j, size := range t.Dual {
		fit.dual[j] = size * fit.Cost * col[j]
		compare(t.X[j], f.Col[j]*f.sizeOfColumn(j))
		compare(size, 1/f.DualWeight[j])
	}
	for i, size := range t.Primal {
		fit.primal[i] = size * row[i]
		if !t.inactive(i) {
			compare(size, 1/f.PrimalWeight[i])
		}
	}
	return fit
}

// sharpest returns a point with its residual. Projecting removes a solver's noise, but in a
// poor frame it also spoils the small entries of a cone. So a cone whose s and y were
// complementary already keeps them.
func (s *Solution) sharpest(arena *memory.Arena, env kkt.Env) *Iterate {
	at := &Iterate{Point: Point{s.At.X, arena.Clone(s.At.Y), arena.Clone(s.At.S)}}
	for _, group := range s.Groups {
		lo, hi := group[0], group[1]
		slack, y := s.Point.S[lo:hi], s.Point.Y[lo:hi]
		if math.Abs(floats.Dot(slack, y)) <= tolerance.Solved*magnitudeDot(slack, y) {
			copy(at.S[lo:hi], slack)
			copy(at.Y[lo:hi], y)
		}
	}
	at.Residual = s.ResidualAt(at.Point, arena, env)
	return at
}

// Uneven reports whether some cone is far from round in the frame, or far from its unit.
// In a round cone whose s and y are both nonzero, the two overlap on some head.
func (s *Solution) Uneven() bool {
	for _, group := range s.Groups {
		var inS, inY, most, overlap float64
		least := math.Inf(1)
		for i := group[0]; i < group[1]; i++ {
			slack, y := math.Abs(s.Point.S[i])*s.Row[i], math.Abs(s.Point.Y[i])*s.Cost/s.Row[i]
			inS, inY = max(inS, slack), max(inY, y)
			if s.Heads[i] {
				least, most = min(least, max(slack, y)), max(most, slack, y)
				overlap = max(overlap, slack*y)
			}
		}
		if least < most/tolerance.UnevenCone {
			return true
		}
		if s.At.curvedSlack(group[0], group[1]) > 0 &&
			(min(inS, inY) < 1/tolerance.UnevenCone || most > tolerance.UnevenCone || overlap < inS*inY/tolerance.NarrowOverlap) {
			return true
		}
	}
	return false
}

// sizeOfColumn returns that of a scaled variable.
func (f Frame) sizeOfColumn(j int) float64 { return 1 / (f.DualWeight[j] * f.Cost * f.Col[j]) }

// FrameOf returns the frame of the problem that the fit gives, in which Newton's method
// weighs each equation by its own size.
func (fit Fit) FrameOf(p *Problem) Frame {
	ones := p.Arena.Get(max(p.M, p.N))
	for i := range ones {
		ones[i] = 1
	}
	f := Frame{Problem: p, Scale: kkt.Scale{Col: ones[:p.N], Row: ones[:p.M], Cost: 1}, Units: Units{1, 1}, Fitted: true}
	f.PrimalWeight, f.DualWeight = reciprocals(p.Arena.Clone(fit.primal)), reciprocals(p.Arena.Clone(fit.dual))
	return f
}

func reciprocals(values []float64) []float64 {
	for i, value := range values {
		values[i] = 1 / value
	}
	return values
}

// balanceCones sizes the rows of each cone by an automorphism that makes s and y alike,
// and hands those sizes on. It leaves the automorphism's factors in t.factors.
func (t *terms) balanceCones() {
	f := t.frame
	ties := tiesOf(f.Cones, f.Offsets, 0)
	part := make([]float64, f.M)
	t.factors = make([]float64, f.M)
	for _, group := range f.Groups {
		lo, hi := group[0], group[1]
		if hi-lo > 1 && !slices.Contains(f.Heads[lo+1:hi], true) {
			t.mergeRows(lo, hi)
		}
		size := t.conePart(lo, hi)
		for i := lo; i < hi; i++ {
			part[i], t.factors[i] = size, 1
			if t.frame.Heads[i] {
				t.factors[i] = t.headFactor(i, size)
			}
		}
	}
	for _, tie := range ties {
		t.factors[tie.Node] *= math.Pow(t.factors[tie.To], tie.Power)
	}
	for i, size := range part {
		if size > 0 {
			t.primal[i], t.ownPrimal[i] = max(t.primal[i], math.Sqrt(size)/t.factors[i]), true
			part[i] = math.Sqrt(size) * t.factors[i]
		}
	}
	t.conesY = part
	t.handOn(tolerance.UnitSweeps)
}

// mergeRows lets the first row of a cone that is scaled as a whole stand for all its rows.
func (t *terms) mergeRows(lo, hi int) {
	primal, y := 0.0, unknown
	for i := lo; i < hi; i++ {
		y = min(y, t.Y[i])
		if t.ownPrimal[i] {
			primal = max(primal, t.Primal[i])
		}
	}
	if primal > 0 {
		t.Primal[lo] = primal
	} else {
		t.Primal[lo] = slices.Min(t.Primal[lo:hi])
	}
	t.Y[lo] = max(y, Largest(t.at.Y[lo:hi]))
}

// conePart returns a cone's part of the objective: the least that one of its heads, or
// the rest of its rows together, leave room for, but no less than it has.
func (t *terms) conePart(lo, hi int) float64 {
	heads, rest, actual := t.Objective, 0.0, tolerance.LeastPart*t.Objective
	for i := lo; i < hi; i++ {
		product := t.Primal[i] * t.Y[i]
		if t.frame.Heads[i] {
			heads = min(heads, product)
		} else if product < unknown {
			rest = max(rest, product)
		}
		if t.frame.Heads[i] && t.ownPrimal[i] {
			actual = max(actual, math.Abs(t.at.S[i]*t.at.Y[i]))
		}
	}
	if rest > 0 {
		heads = min(heads, rest)
	}
	return max(heads, actual)
}

// headFactor returns the factor that makes a head's s and y alike. Of the two, the one
// that is nearer to its size keeps it, and the other gets what the cone's part leaves.
func (t *terms) headFactor(i int, part float64) float64 {
	s, y, sSize, ySize := math.Abs(t.at.S[i]), math.Abs(t.at.Y[i]), t.Primal[i], t.Y[i]
	switch {
	case sSize == unknown && ySize == unknown && y > 0:
		return y / math.Sqrt(part)
	case sSize == unknown && ySize == unknown:
		return t.frame.Row[i] / math.Sqrt(t.frame.Cost)
	case ySize == unknown || sSize != unknown && s/sSize >= y/ySize:
		ySize = max(y, part/sSize)
	default:
		sSize = max(s, part/ySize)
	}
	return math.Sqrt(ySize) / math.Sqrt(sSize)
}

// useConeFactors replaces the factors of the cones' rows by those of balanceCones.
func (t *terms) useConeFactors(row []float64) {
	for _, group := range t.frame.Groups {
		for i := group[0]; i < group[1]; i++ {
			row[i] = t.factors[i] / math.Sqrt(t.Objective)
		}
	}
}

// Balanced returns the caller's problem p with its cones turned and its data balanced, or
// nil if that would change little.
func (p *Problem) Balanced(env kkt.Env) (balanced *Problem, err error) {
	if r := p.Turning(); r != nil {
		p, err = p.Restate(r, env)
		if err != nil {
			return nil, err
		}
	}
	if err := memory.Check("balancing the problem", scaling.BytesPerEntry*float64(p.M+2*p.N+p.A.SampleSize(p.A.All)+p.storedInP()), env.MemoryLimit); err != nil {
		return nil, err
	}
	if r := p.balanceData(); r != nil {
		return p.Restate(r, env)
	}
	return nil, nil
}

// balanceData returns the restatement that brings all the data as near to 1 as they can
// come, whatever their units were. It returns nil if they are near 1 already.
func (p *Problem) balanceData() *Restatement {
	// The nodes are the variables, the rows, and the constant that b and c multiply.
	n, one := p.N, p.N+p.M
	g := scaling.NewGraph(one + 1)
	for i, b := range p.B {
		p.A.Sample(i, len(p.A.All.Dense), func(j int, value float64) { g.Add(n+i, j, value) })
		g.Add(n+i, one, b)
	}
	for j, c := range p.C {
		g.Add(j, one, c)
	}
	if p.P != nil {
		p.P.Sample(g.Add)
	}
	if g.Spread() <= tolerance.OrdinaryEntry {
		return nil
	}
	g.Ties = tiesOf(p.Cones, p.Offsets, n)
	logs := g.Fit()
	factors := func(logs []float64, shift float64) []float64 {
		values := make([]float64, len(logs))
		for i, log := range logs {
			values[i] = math.Exp(min(max(log+shift, -tolerance.LargestLogarithm), tolerance.LargestLogarithm))
		}
		return values
	}
	return p.Rescaling(factors(logs[:n], -logs[one]), factors(logs[n:one], logs[one]), factors(logs[one:], logs[one])[0])
}
