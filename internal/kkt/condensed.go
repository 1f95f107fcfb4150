package kkt

import (
	"gonum.org/v1/gonum/floats"

	"dopt/internal/host/memory"
	"dopt/internal/host/parallel"
	"dopt/internal/linalg/simd"
	"dopt/internal/tolerance"
)

// condensed eliminates the curved rows into a dense matrix of the order of x.
type condensed struct {
	*System
	saddle saddle
	runs   []run
}

func (*condensed) schedule() []regularisation { return tolerance.DenseSchedule }

func (c *condensed) factor(r regularisation, env Env) error {
	if !r.Exact && r != tolerance.Unregularised {
		return errNotApplicable // this elimination has no shortcut
	}
	n, s := c.A.N, &c.saddle
	e := memory.Get(len(c.d))
	defer memory.Put(e)
	for i, d := range c.d {
		e[i] = d + r.Delta
	}
	if r == tolerance.Unregularised && (c.P != nil && c.P.Coupled != nil || !suitsNullSpace(n, e)) {
		return errNotApplicable
	}
	s.reset(n, e, r)
	c.curvatures(s.diagonal)
	floats.AddConst(r.Delta, s.diagonal)
	c.eachCoupling(func(i, j int, value float64) { s.q[min(i, j)*n+max(i, j)] += value })

	c.gatherRows(false, env)
	defer c.rows.release()
	if env.Stopped() {
		return ErrCancelled
	}
	c.cutRuns()
	parallel.Over(min(env.Workers, parallel.Parts(len(s.g))), len(c.runs), len(c.runs), c, func(c *condensed, k, _ int) { c.fill(c.runs[k]) })
	return s.factor(env)
}

// run is a range of active rows, which is a deflation if f is not nil.
type run struct {
	lo, hi int
	f      []float64
}

// cutRuns cuts the active rows into pieces that can be filled apart.
func (c *condensed) cutRuns() {
	list := emptied(c.runs)
	at := 0
	plain := func(end int) {
		for ; at < end; at = min(at+64, end) {
			list = append(list, run{lo: at, hi: min(at+64, end)})
		}
	}
	for _, d := range c.Split.Deflations {
		plain(d.First)
		at += len(d.F)
		list = append(list, run{d.First, at, d.F})
	}
	plain(len(c.d))
	c.runs = list
}

func (c *condensed) fill(piece run) {
	s, rows := &c.saddle, &c.rows
	var along []float64 // Fᵀ times the rows
	if piece.f != nil {
		along = memory.Zeros(s.n)
		defer memory.Put(along)
		for k, f := range piece.f {
			rows.row(piece.lo+k).addTo(along, f)
		}
	}
	for r := piece.lo; r < piece.hi; r++ {
		out, row := s.row(r), rows.row(r)
		switch {
		case piece.f == nil:
			clear(out)
			row.addTo(out, s.root[r])
		case row.idx == nil:
			simd.Combine(out, row.scale*s.root[r], row.val, -piece.f[r-piece.lo]*s.root[r], along)
		default:
			floats.ScaleTo(out, -piece.f[r-piece.lo]*s.root[r], along)
			row.addTo(out, s.root[r])
		}
		simd.Mul(out, c.Col)
	}
}

func (c *condensed) solve(z []float64, env Env) { c.saddle.solve(z[:c.A.N], z[c.A.N:], env.Backend) }

func (c *condensed) release() {
	c.saddle.release()
	c.runs = emptied(c.runs)
}

// curvature returns a diagonal entry of the scaled P.
func (s *operator) curvature(j int) float64 {
	if s.P == nil {
		return 0
	}
	return s.Cost * s.Col[j] * s.Col[j] * s.P.Diagonal[j]
}

// curvatures sets dst to the whole diagonal of the scaled P.
func (s *operator) curvatures(dst []float64) {
	if s.P == nil {
		clear(dst)
		return
	}
	floats.ScaleTo(dst, s.Cost, s.Col)
	simd.Mul(dst, s.Col)
	simd.Mul(dst, s.P.Diagonal)
}

// coupled reports whether P joins variable j to another.
func (s *operator) coupled(j int) bool { return s.P != nil && s.P.Coupled != nil && s.P.Coupled[j] }

// eachCoupling is Symmetric.EachOff for the scaled P.
func (s *operator) eachCoupling(visit func(i, j int, value float64)) {
	if s.P != nil {
		s.P.EachOff(func(i, j int, value float64) { visit(i, j, s.Cost*s.Col[i]*s.Col[j]*value) })
	}
}
