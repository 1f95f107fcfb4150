package kkt

import (
	"math"

	"gonum.org/v1/gonum/floats"

	"dopt/internal/host/memory"
	"dopt/internal/linalg/simd"
	"dopt/internal/tolerance"
)

// Outcome describes one solve, in the system's own scale.
type Outcome struct {
	// Residual is relative, for the part of the right-hand side in K's range.
	Residual float64
	// Inconsistent is the relative size of the other part.
	Inconsistent float64
	// Filtered says that small eigenvalues were dropped, which may not all be zero.
	Filtered bool
	// Size is the length of the right-hand side.
	Size float64
	// Amplification is the size of the answer over that of the right-hand side.
	Amplification float64
	// Error estimates the relative error of the answer, as a whole.
	Error float64
	// DegenerateRows and DegenerateCols are the relative parts of dy and dx that lie on
	// degenerate inequalities.
	DegenerateRows, DegenerateCols float64
}

// Solve sets dx and dy for the right-hand side r1 and r2; a nil r2 is zero. The
// map from (r1, r2) to (dx, dy) is symmetric, so it is its own adjoint.
func (s *System) Solve(dx, dy, r1, r2 []float64, env Env) (Outcome, error) {
	return s.SolveOn(nil, dx, dy, r1, r2, env)
}

// SolveOn is Solve on one side of a kink. The side may be nil.
func (s *System) SolveOn(side *Side, dx, dy, r1, r2 []float64, env Env) (Outcome, error) {
	rhs, z := memory.Get(s.order()), memory.Get(s.order())
	defer memory.Put(rhs, z)
	s.load(rhs, r1, r2)
	side.relax(rhs[s.A.N:])
	out, unit := s.solveScaled(z, rhs, env)
	if env.Stopped() {
		return out, ErrCancelled
	}
	s.measureDegeneracy(&out, dy, z)
	side.release(z[s.A.N:])
	floats.Scale(unit, z)
	s.store(dx, dy, z)
	return out, nil
}

// solveScaled divides rhs by its largest entry, which it returns, and solves for z.
func (s *System) solveScaled(z, rhs []float64, env Env) (out Outcome, unit float64) {
	unit = largest(rhs)
	if unit == 0 {
		clear(z)
		return out, 0
	}
	for i := range rhs {
		rhs[i] /= unit
	}
	rest := memory.Get(len(z))
	defer memory.Put(rest)
	size := norm(rhs)
	it := iteration{System: s, env: env, limit: solveSteps}
	copy(rest, rhs)
	removed, solved := 0.0, !s.gapless
	if solved {
		end := it.minimise(z, rest, s.accuracy*size)
		if end != converged || !s.Regular() {
			removed, solved = it.leastSquares(z, rest, rhs)
		}
	}
	if !solved {
		removed, out.Filtered = s.filter(z, rest, rhs, env), !s.rounded
	}
	out.Size, out.Inconsistent, out.Amplification = size*unit, removed/size, norm(z)/size
	// The iteration's own residual leaves out the rounding in its answer.
	out.Residual = max(norm(rest)/size, tolerance.Rounding*out.Amplification)
	out.Error = out.Residual * max(1, s.TypicalGain()) / max(1, out.Amplification)
	return out, unit
}

// TypicalGain returns the factor by which a solve enlarges a random right-hand side.
func (s *System) TypicalGain() float64 { return s.InverseNorm / math.Sqrt(float64(s.order())) }

// leastSquares finishes a solve that left the residual rest. It takes the null
// part out of the right-hand side, and out of the answer z, and returns the size of
// the former, and whether both went well.
func (it *iteration) leastSquares(z, rest, rhs []float64) (float64, bool) {
	size := norm(rhs)
	removed, scratch := memory.Zeros(len(z)), memory.Get(len(z))
	defer memory.Put(removed, scratch)
	// A null part ν of rhs leaves one of ν/δ in z, so solve again without it.
	for pass := 0; pass < 4 && norm(rest) > tolerance.NullResidual*size+tolerance.FinestResidual*norm(z) && !it.env.Stopped(); pass++ {
		floats.Add(removed, rest)
		it.minimise(z, floats.SubTo(rest, rhs, removed), it.accuracy*size)
	}
	// The null part of z is what no solution for the right-hand side z can reach.
	for pass := 0; pass < 3 && !it.Regular(); pass++ {
		copy(rest, z)
		end := it.minimise(scratch, rest, tolerance.NullResidual*norm(z))
		if end != null {
			if norm(rest) > tolerance.UnresolvedAnswer*norm(z) {
				return 0, false
			}
			break
		}
		floats.Sub(z, rest)
		if norm(rest) <= tolerance.SmallNullPart*norm(z) {
			break
		}
	}
	it.apply(rest, z, it.env)
	floats.Sub(rest, rhs)
	floats.Add(rest, removed)
	return norm(removed), norm(rest) <= tolerance.LeastSquaresResidual*size
}

// The steps in each stage of the filter.
const filterSteps = 4

// filter is leastSquares for a system whose eigenvalues run on down to zero, with no
// gap to cut at. It is one fixed symmetric map, which inverts the eigenvalues well
// above δ and drops those well below, so JVP and VJP stay adjoint and bounded.
func (s *System) filter(z, rest, rhs []float64, env Env) float64 {
	kept, scratch := memory.Get(len(z)), memory.Get(len(z))
	defer memory.Put(kept, scratch)
	// What refinement cannot reach is the null part: first of rhs, then of z.
	s.refineFixed(z, rest, rhs, env)
	removed := norm(rest)
	s.refineFixed(z, rest, floats.SubTo(kept, rhs, rest), env)
	s.refineFixed(z, rest, floats.SubTo(scratch, kept, rest), env)
	floats.Add(rest, floats.SubTo(kept, kept, scratch))
	return removed
}

// refineFixed sets z by a fixed number of steps of iterative refinement, and rest to
// rhs − Kz.
func (s *System) refineFixed(z, rest, rhs []float64, env Env) {
	clear(z)
	copy(rest, rhs)
	for step := 0; step < filterSteps && !env.Stopped(); step++ {
		s.elim.solve(rest, env)
		simd.AddScaled(z, 1, rest)
		s.apply(rest, z, env)
		simd.Combine(rest, 1, rhs, -1, rest)
	}
}

// measureDegeneracy measures the answer z on the degenerate rows and columns. It overwrites
// rows, which has one entry per row of A.
func (s *System) measureDegeneracy(out *Outcome, rows, z []float64) {
	if len(s.degenerateRows)+len(s.degenerateCols) == 0 {
		return
	}
	size := max(largest(z), 1)
	s.Split.Out(rows, z[s.A.N:])
	for _, i := range s.degenerateRows {
		out.DegenerateRows = max(out.DegenerateRows, math.Abs(rows[i])/size)
	}
	for _, j := range s.degenerateCols {
		out.DegenerateCols = max(out.DegenerateCols, math.Abs(z[j])/size)
	}
	if s.Rescaled() {
		out.DegenerateRows = max(out.DegenerateRows, s.degenerateAsGiven(rows, z[:s.A.N]))
	}
}

// degenerateAsGiven returns DegenerateRows in the scale that Probe has left. The new one can make
// rows look unimportant by lifting entries that are only rounding. It overwrites rows.
func (s *System) degenerateAsGiven(rows, dx []float64) (share float64) {
	floats.Div(floats.MulTo(rows, rows, s.Row), s.given.splitRow)
	size := largest(rows)
	for j, value := range dx {
		size = max(size, math.Abs(value)*s.Col[j]/s.given.splitCol[j])
	}
	for _, i := range s.degenerateRows {
		if rows[i] != 0 {
			share = max(share, math.Abs(rows[i])/size)
		}
	}
	return share
}

func norm(v []float64) float64 { return math.Sqrt(simd.Dot(v, v)) }

func largest(v []float64) float64 {
	most := 0.0
	for _, value := range v {
		value = math.Abs(value)
		if value > most {
			most = value
		}
	}
	return most
}

// Degeneracy returns the Outcome's DegenerateRows and DegenerateCols for a point (x, y).
func (s *System) Degeneracy(x, y []float64) (out Outcome) {
	for _, i := range s.degenerateRows {
		out.DegenerateRows = max(out.DegenerateRows, s.Cost*math.Abs(y[i])/s.Row[i])
	}
	for _, j := range s.degenerateCols {
		out.DegenerateCols = max(out.DegenerateCols, math.Abs(x[j])/s.Col[j])
	}
	return out
}
