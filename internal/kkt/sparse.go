package kkt

import (
	"errors"
	"math"

	"gonum.org/v1/gonum/floats"

	"dopt/internal/host/memory"
	"dopt/internal/linalg/simd"
	"dopt/internal/linalg/sparse"
	"dopt/internal/linalg/unchecked"
	"dopt/internal/tolerance"
)

// sparseLDL factors M as it stands, by a sparse LDLᵀ.
//
// A deflation would make its rows dense, so it gets one more unknown τ instead:
// its rows read T₀A·dx + Fτ − Dλ = g, with the equation Fᵀλ = 0 added.
type sparseLDL struct {
	*operator
	delta    float64 // of the factors
	pattern  sparse.Pattern
	values   []float64
	diagonal []float64        // of K
	symbolic *sparse.Symbolic // outlives release, for the next model with this pattern
	numeric  sparse.Factor
	arena    memory.Arena
}

func (*sparseLDL) schedule() []regularisation { return tolerance.SparseSchedule }

// sparseSize bounds the number of entries below M's diagonal, and gives a floor
// for the flops that its dense blocks take.
func (s *operator) sparseSize() (entries, flops float64) {
	count, ptr := 0, s.Split.Ptr
	for r := range s.d {
		if ptr[r+1] == ptr[r]+1 {
			count += s.A.Stored(int(s.Split.Idx[ptr[r]]))
		} else {
			count += min(s.A.N, s.storedIn(r))
		}
	}
	entries = float64(count)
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

// setUp assembles M, which has at most so many entries, and analyses it. It leaves room for
// a sequence's cliques, unless those are nil.
func (e *sparseLDL) setUp(s *operator, entries int, extra *cliques, env Env) error {
	e.operator = s
	n, order, deflations := s.A.N, s.order(), s.Split.Deflations
	s.gatherRows(false, env)
	defer s.rows.release()
	if env.Stopped() {
		return ErrCancelled
	}
	ptr := e.arena.Offsets(order + len(deflations) + 1)
	a := assembly{idx: e.arena.Indices(entries), val: e.arena.Get(entries), col: s.Col}
	if extra != nil {
		extra.reserve(&a, ptr[1:n+1])
	} else {
		a.addCouplings(s, ptr[1:n+1])
	}
	a.addActiveRows(s, ptr[n+1:order+1])
	late := e.arena.Indices(len(deflations))
	for k, d := range deflations {
		// This unit keeps τ's pivot, Σ F²/D, from vanishing.
		unit := math.Sqrt(max(1, s.d[d.First]))
		for i, f := range d.F {
			a.add(int32(n+d.First+i), unit*f)
		}
		late[k], ptr[order+k+1] = int32(order+k), a.count
	}
	pattern := sparse.Pattern{N: order + len(deflations), Ptr: ptr, Idx: a.idx[:a.count]}
	e.pattern, e.values, e.diagonal = pattern, a.val[:a.count], e.arena.Get(order)
	s.curvatures(e.diagonal[:n])
	floats.ScaleTo(e.diagonal[n:], -1, s.d)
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
	e.delta = r.Delta
	n, order := e.A.N, e.order()
	diagonal, positive := scratch.Get(e.pattern.N), scratch.Flags(e.pattern.N)
	for j, value := range e.diagonal[:n] {
		diagonal[j], positive[j] = value+r.Delta, true
	}
	for i := n; i < order; i++ {
		diagonal[i] = e.diagonal[i] - r.Delta
	}
	for i := order; i < len(diagonal); i++ {
		diagonal[i], positive[i] = 0, true
	}
	// No exact pivot is below δ, so a smaller one is rounding.
	numbers := sparse.Numbers{Diagonal: diagonal, Values: e.values, Positive: positive, Floor: r.Delta}
	err := e.numeric.Compute(e.symbolic, numbers, env.Backend, env.Workers, env.Cancelled)
	if err != nil {
		return translate(err)
	}
	_, worst := e.numeric.Replaced()
	if e.P == nil || worst <= tolerance.PivotRounding/r.Delta {
		return nil
	}
	// P is indefinite, but may be positive along the constraints. Each pivot's sign then depends
	// on the order, and only their count tells.
	numbers.Positive = nil
	if err := e.numeric.Compute(e.symbolic, numbers, env.Backend, env.Workers, env.Cancelled); err != nil {
		return translate(err)
	}
	if e.numeric.Positives() != n+len(diagonal)-order {
		return ErrIndefinite
	}
	return nil
}

func (e *sparseLDL) solve(z []float64, env Env) {
	deflations := e.Split.Deflations
	if len(deflations) == 0 {
		e.numeric.Solve(z, env.Workers)
		return
	}
	lifted := memory.Get(len(z) + len(deflations))
	defer memory.Put(lifted)
	clear(lifted[copy(lifted, z):])
	e.numeric.Solve(lifted, env.Workers)
	// The part of λ along F, which τ holds at zero, answers to g alone.
	for _, d := range deflations {
		at := e.A.N + d.First
		along := floats.Dot(d.F, z[at:at+len(d.F)]) / (e.d[d.First] + e.delta)
		floats.AddScaled(lifted[at:at+len(d.F)], -along, d.F)
	}
	copy(z, lifted)
}

// product sets dst = K·z from the assembled matrix, which must have no deflations.
func (e *sparseLDL) product(dst, z []float64) {
	n, ptr, idx, values := e.A.N, e.pattern.Ptr, e.pattern.Idx, e.values
	dst, z = dst[:e.pattern.N], z[:e.pattern.N]
	copy(dst, z)
	simd.Mul(dst, e.diagonal)
	first, at := 0, 0
	if ptr[n] == 0 { // P is diagonal
		first = n
	}
	for j := first; j < len(z); j++ {
		sum, own := 0.0, z[j]
		for end := *unchecked.At(ptr, j+1); at < end; at++ {
			i, value := *unchecked.At(idx, at), *unchecked.At(values, at)
			sum += value * *unchecked.At(z, i)
			*unchecked.At(dst, i) += value * own
		}
		*unchecked.At(dst, j) += sum
	}
}

func (e *sparseLDL) release() {
	e.numeric.Release()
	e.arena.Release()
	*e = sparseLDL{symbolic: e.symbolic}
}
