package kkt

import (
	"errors"
	"math"

	"gonum.org/v1/gonum/floats"

	"dopt/internal/host/memory"
	"dopt/internal/linalg/sparse"
	"dopt/internal/tolerance"
)

// sparseLDL factors M as it stands, by a sparse LDLᵀ.
//
// A deflation would make its rows dense, so it gets one more unknown τ instead:
// its rows read T₀A·dx + Fτ − Dλ = g, with the equation Fᵀλ = 0 added.
type sparseLDL struct {
	*System
	pattern  sparse.Pattern
	values   []float64
	diagonal []float64        // of K
	definite bool             // whether P is diagonal and far from singular
	symbolic *sparse.Symbolic // outlives release, for the next model with this pattern
	numeric  sparse.Factor
	arena    memory.Arena
}

func (e *sparseLDL) schedule() []regularisation {
	switch {
	case e.definite:
		return tolerance.DefiniteSparseSchedule
	case e.P == nil:
		return tolerance.LinearSparseSchedule
	}
	return tolerance.SparseSchedule
}

// sparseSize bounds the number of entries below M's diagonal, and gives a floor
// for the flops that its dense blocks take.
func (s *System) sparseSize() (entries, flops float64) {
	for r := range s.d {
		entries += float64(min(s.A.N, s.storedIn(r)))
	}
	for _, d := range s.Split.Deflations {
		entries += float64(len(d.F))
	}
	for k, b := range s.Split.Blocks {
		rows, cols := float64(b.Active), float64(s.supports[k].width)
		entries, flops = entries+rows*cols, flops+rows*cols*min(rows, cols)
	}
	if s.P != nil && s.P.Coupled != nil {
		for j := range s.A.N {
			entries += float64(s.P.M.Stored(j))
		}
	}
	return entries, flops
}

// setUp assembles M, which has at most so many entries, and analyses it.
func (e *sparseLDL) setUp(s *System, entries int, env Env) error {
	e.System = s
	n, order, deflations := s.A.N, s.order(), s.Split.Deflations
	pattern := sparse.Pattern{N: order + len(deflations), Ptr: e.arena.Offsets(order + len(deflations) + 1)}
	s.gatherRows(false, env)
	defer s.rows.release()
	if env.Stopped() {
		return ErrCancelled
	}
	idx, val := e.arena.Indices(entries)[:0], e.arena.Get(entries)[:0]
	s.eachCoupling(func(i, j int, value float64) {
		idx, val = append(idx, int32(j)), append(val, value)
		pattern.Ptr[i+1] = len(idx)
	})
	for j := range n {
		pattern.Ptr[j+1] = max(pattern.Ptr[j+1], pattern.Ptr[j])
	}
	for r := range s.d {
		row := s.rows.row(r)
		if row.idx != nil {
			for p, j := range row.idx {
				idx, val = append(idx, j), append(val, row.scale*s.Col[j]*row.val[p])
			}
		} else {
			for j, value := range row.val {
				if value != 0 {
					idx, val = append(idx, int32(j)), append(val, row.scale*s.Col[j]*value)
				}
			}
		}
		pattern.Ptr[n+r+1] = len(idx)
	}
	late := e.arena.Indices(len(deflations))
	for k, d := range deflations {
		// This unit keeps τ's pivot, Σ F²/D, from vanishing.
		unit := math.Sqrt(max(1, s.d[d.First]))
		for i, f := range d.F {
			idx, val = append(idx, int32(n+d.First+i)), append(val, unit*f)
		}
		late[k], pattern.Ptr[order+k+1] = int32(order+k), len(idx)
	}
	pattern.Idx = idx
	e.pattern, e.values, e.diagonal = pattern, val, e.arena.Get(order)
	for j := range n {
		e.diagonal[j] = e.curvature(j)
	}
	floats.ScaleTo(e.diagonal[n:], -1, s.d)
	e.definite = s.definiteDiagonal()
	if e.symbolic != nil && e.symbolic.Matches(pattern, late) {
		return nil
	}
	var err error
	e.symbolic, err = sparse.Cached(pattern, late, env.Cancelled)
	return translate(err)
}

func translate(err error) error {
	if errors.Is(err, sparse.ErrCancelled) {
		return ErrCancelled
	}
	return err
}

func (e *sparseLDL) factor(r regularisation, env Env) error {
	var scratch memory.Arena
	defer scratch.Release()
	n, order := e.A.N, e.order()
	diagonal, positive := scratch.Zeros(e.pattern.N), scratch.Flags(e.pattern.N)
	for i := range positive {
		positive[i] = i < n || i >= order
		switch {
		case i < n:
			diagonal[i] = e.diagonal[i] + r.Delta
		case i < order:
			diagonal[i] = e.diagonal[i] - r.Delta
		}
	}
	err := e.numeric.Compute(e.symbolic, env.Backend, diagonal, e.values, positive, tolerance.PivotFloor*r.Delta, env.Cancelled)
	if err != nil {
		return translate(err)
	}
	_, worst := e.numeric.Replaced()
	if e.P != nil && worst > max(tolerance.NegativePivot, tolerance.PivotRounding/r.Delta) {
		return ErrIndefinite
	}
	return nil
}

// needsLargerDelta is asked when the factors' answer z to a random right-hand side is
// poor. If z is small, K is far from singular and rounding is to blame. A larger δ
// cures that, and pays if factoring costs only as much as a few solves.
func (s *System) needsLargerDelta(z []float64) bool {
	e, ok := s.elim.(*sparseLDL)
	return ok && s.regularisation.Delta < tolerance.SmallDelta && norm(z) < tolerance.ModerateSolution && e.symbolic.Flops() < 20*e.symbolic.Bytes()
}

func (e *sparseLDL) solve(z []float64, _ Env) {
	deflations := e.Split.Deflations
	if len(deflations) == 0 {
		e.numeric.Solve(z)
		return
	}
	lifted := memory.Get(len(z) + len(deflations))
	defer memory.Put(lifted)
	clear(lifted[copy(lifted, z):])
	e.numeric.Solve(lifted)
	// The part of λ along F, which τ holds at zero, answers to g alone.
	for _, d := range deflations {
		at := e.A.N + d.First
		along := floats.Dot(d.F, z[at:at+len(d.F)]) / (e.d[d.First] + e.regularisation.Delta)
		floats.AddScaled(lifted[at:at+len(d.F)], -along, d.F)
	}
	copy(z, lifted)
}

// product sets dst = K·z from the assembled matrix, which must have no deflations.
func (e *sparseLDL) product(dst, z []float64) {
	floats.MulTo(dst, e.diagonal, z)
	idx, at := e.pattern.Idx, 0
	values := e.values[:len(idx)]
	for j, end := range e.pattern.Ptr[1:] {
		if at == end {
			continue
		}
		sum, own := 0.0, z[j]
		for ; at < end; at++ {
			i, value := idx[at], values[at]
			sum += value * z[i]
			dst[i] += value * own
		}
		dst[j] += sum
	}
}

func (e *sparseLDL) release() {
	e.numeric.Release()
	e.arena.Release()
	*e = sparseLDL{symbolic: e.symbolic}
}
