package kkt

import (
	"errors"
	"math"
	"slices"

	"dopt/internal/host/memory"
	"dopt/internal/linalg/scaling"
	"dopt/internal/tolerance"
)

// Probe finds out whether K is regular, singular with a spectral gap, or without one. It
// factors again if δ does not suit. It is not for concurrent use.
//
// Small is not null. If K looks singular or nearly so, its scale may be to blame. So it is tried again in
// a scale that does not depend on the problem's units, and in one that suits nearly parallel rows.
func (s *System) Probe(env Env) error {
	if err := s.probe(env); err != nil || s.WellConditioned() {
		return err
	}
	if m, ok := s.unitFreeModel(env); ok {
		if err := s.tryModel(m, false, env); err != nil {
			return err
		}
	}
	if s.rowAngle > 0 && s.P != nil {
		return s.tryModel(s.angleModel(), true, env)
	}
	return nil
}

// tryModel moves to the same model in another scale, unless that is worse, or no better if strict is set.
func (s *System) tryModel(m Model, strict bool, env Env) error {
	original, before := s.given, s.standing()
	original.Split.Hold()
	defer original.Split.Release()
	err := s.probeModel(m, env)
	if err == nil && (s.standing() < before || !strict && s.standing() == before) || errors.Is(err, ErrCancelled) {
		return err
	}
	return s.probeModel(original, env)
}

// ownScale returns the model with a copy of the system's present scale, which outlives its arena.
func (s *System) ownScale() Model {
	m := s.given
	if !s.Rescaled() {
		m.splitRow, m.splitCol = m.Row, m.Col
	}
	m.Col, m.Row = slices.Clone(s.Col), slices.Clone(s.Row)
	return m
}

func (s *System) probeModel(m Model, env Env) error {
	if err := s.Refactor(m, env); err != nil {
		return err
	}
	return s.probe(env)
}

// WellConditioned reports whether Probe found K far from singular.
func (s *System) WellConditioned() bool {
	return s.Regular() && s.InverseNorm <= tolerance.WellConditioned
}

// Rescaled reports whether Probe has left the model's scale for one of its own.
func (s *System) Rescaled() bool { return s.given.splitRow != nil }

// Gapless reports whether K's eigenvalues run down to zero with no gap, so that solves drop some that are real.
func (s *System) Gapless() bool { return s.gapless && !s.rounded }

// IllConditioned reports whether Probe found small eigenvalues that a better scale might lift.
func (s *System) IllConditioned() bool {
	return s.Gapless() || s.Dropped > 0 || s.InverseNorm > tolerance.WellConditioned && !s.gapless
}

// standing ranks the outcomes of a probe, the best lowest.
func (s *System) standing() float64 {
	switch {
	case s.Gapless() || s.Dropped > 0:
		return math.Inf(1)
	case !s.Regular():
		return math.MaxFloat64
	}
	return s.InverseNorm
}

// unitFreeModel returns the model in that scale, unless it is much like the present one.
func (s *System) unitFreeModel(env Env) (Model, bool) {
	if s.plainEntries() {
		return Model{}, false
	}
	entries := s.A.N + len(s.d) + s.A.SampleSize(s.touched)
	if s.P != nil && s.P.Coupled != nil {
		entries += s.P.M.SampleSize(s.P.M.All)
	}
	if memory.Short("scaling the reduced system", scaling.BytesPerEntry*float64(entries), env.MemoryLimit) != nil {
		return Model{}, false
	}
	node := s.rowNodes()
	g := s.magnitudes(node)
	logs := g.Fit()
	g.Even(logs)
	if largest(logs) <= math.Log(tolerance.WorthRescaling) {
		return Model{}, false
	}
	m := s.ownScale()
	for j := range m.Col {
		m.Col[j] *= scaling.Factor(logs[j])
	}
	for i := range m.Row {
		m.Row[i] *= scaling.Factor(logs[node[i]])
	}
	return m, true
}

// rowNodes numbers the rows after the variables. The rows of one cone share a node.
func (s *System) rowNodes() []int {
	node := make([]int, s.A.M)
	for i := range node {
		node[i] = s.A.N + i
	}
	for _, group := range s.Groups {
		for i := group[0]; i < group[1]; i++ {
			node[i] = s.A.N + group[0]
		}
	}
	return node
}

// eachEntry visits a sample of K's entries before T mixes its rows, but for D. The rows
// of A are numbered after the variables.
func (s *System) eachEntry(visit func(i, j int, value float64)) {
	for _, rows := range [2][]int32{s.touched.Dense, s.touched.Sparse} {
		for _, i := range rows {
			s.A.Sample(int(i), len(s.touched.Dense), func(j int, value float64) { visit(s.A.N+int(i), j, s.Row[i]*value*s.Col[j]) })
		}
	}
	if s.P != nil {
		s.P.Sample(func(i, j int, value float64) { visit(i, j, s.Cost*s.Col[i]*value*s.Col[j]) })
	}
}

// plainEntries reports whether all of K's entries are near enough to 1.
func (s *System) plainEntries() bool {
	plain := true
	check := func(_, _ int, value float64) {
		value = math.Abs(value)
		plain = plain && (value == 0 || value >= 1/tolerance.PlainEntries && value <= tolerance.PlainEntries)
	}
	s.eachEntry(check)
	s.eachCurvedRow(func(r, _ int) {
		if ordinary(s.Split.D[r]) && s.Split.Ptr[r] < s.Split.Ptr[r+1] {
			check(r, r, s.d[r])
		}
	})
	// A matrix cone's D are ratios of eigenvalues, of which one factor can only move the mean.
	for _, b := range s.Split.Blocks {
		sum, count := 0.0, 0.0
		for r := b.First; r < b.First+b.Active; r++ {
			if ordinary(s.Split.D[r]) {
				sum, count = sum+math.Log(s.d[r]), count+1
			}
		}
		check(0, 0, math.Exp(sum/max(count, 1)))
	}
	return plain
}

func ordinary(d float64) bool {
	return d > 1/tolerance.OrdinaryCurvature && d < tolerance.OrdinaryCurvature
}

func (s *System) magnitudes(node []int) *scaling.Graph {
	g := scaling.NewGraph(s.A.N + s.A.M)
	s.eachEntry(func(i, j int, value float64) {
		if i >= s.A.N {
			i = node[i-s.A.N]
		}
		g.Add(i, j, value)
	})
	// Each cone's curved rows count once, by the geometric mean of their D.
	logs, counts := make([]float64, s.A.N+s.A.M), make([]float64, s.A.N+s.A.M)
	s.eachCurvedRow(func(r, i int) {
		if ordinary(s.Split.D[r]) {
			logs[node[i]] += math.Log(s.d[r])
			counts[node[i]]++
		}
	})
	for k, count := range counts {
		if count > 0 {
			g.Add(k, k, math.Exp(logs[k]/count))
		}
	}
	return g
}

// eachCurvedRow visits the curved rows r of T, each with a row i of its cone.
func (s *System) eachCurvedRow(visit func(r, i int)) {
	g := s.Split
	for r, d := range g.D {
		if d > 0 && g.Ptr[r] < g.Ptr[r+1] {
			visit(r, int(g.Idx[g.Ptr[r]]))
		}
	}
	for _, b := range g.Blocks {
		for r := b.First; r < b.First+b.Active; r++ {
			if g.D[r] > 0 {
				visit(r, b.Offset)
			}
		}
	}
}
