package kkt

import (
	"errors"
	"math"
	"math/rand/v2"

	"gonum.org/v1/gonum/floats"

	"dopt/internal/geometry"
	"dopt/internal/host/memory"
	"dopt/internal/tolerance"
)

// prober is the state of a probe: a random right-hand side, its answer and its residual.
type prober struct {
	*System
	env          Env
	rhs, z, rest []float64
	// trusted is the least eigenvalue that errors in the geometry cannot have made.
	trusted float64
}

// probe is Probe in the present scale. It solves for a random right-hand side.
func (s *System) probe(env Env) error {
	p := prober{System: s, env: env, rhs: memory.Get(s.order()), z: memory.Get(s.order()), rest: memory.Get(s.order())}
	defer memory.Put(p.rhs, p.z, p.rest)
	s.randomise(p.rhs)
	if err := p.findRank(); err != nil {
		return err
	}
	if !s.Regular() {
		s.examineNull(p.rest, env)
	}
	if s.Gapless() {
		return nil
	}
	if level := s.roundedEigenvalue(p.z, env); level > 0 {
		p.trusted, s.rounded = level, true
		return p.acceptGapless()
	}
	return nil
}

// findRank leaves the answer in z, and a null vector in rest if there is one.
func (p *prober) findRank() error {
	s, env := p.System, p.env
	if s.Uncertainty > tolerance.ExactGeometry {
		p.trusted = min(max(tolerance.LiftMargin*s.Uncertainty*s.Uncertainty, tolerance.LeastLift), tolerance.MostLift)
	}
	// The dense factors are stable, so a null vector would show in one solve, as 1/δ.
	if s.Method != Sparse {
		copy(p.z, p.rhs)
		s.elim.solve(p.z, env)
		if norm(p.z)*max(s.regularisation.Delta, tolerance.DenseRounding) < tolerance.ProbeResidual && p.above(p.trusted) {
			p.acceptRegular()
			return nil
		}
	}
	for {
		classified, end := p.classify()
		if classified {
			return nil
		}
		if end != inexact {
			return p.acceptGapless()
		}
		err := s.factorNext(env)
		if errors.Is(err, errScheduleEnded) {
			return p.acceptGapless()
		}
		if err != nil {
			return err
		}
	}
}

// randomise sets rhs to the same random numbers every time, where null vectors can lie.
func (s *System) randomise(rhs []float64) {
	random := rand.NewPCG(1, 2)
	for i := range rhs {
		rhs[i] = float64(int64(random.Uint64())) / (1 << 62)
	}
	// Tᵀ annihilates λ = F, so that is no part of y, whatever K does to it.
	geometry.Deflate(rhs[s.A.N:], s.Split.Deflations)
	// Null vectors have no part on a curved row, and never lie within a variable block's
	// rows. A dense solve is quicker without those.
	for _, b := range s.blocks {
		clear(rhs[s.A.N+b.First:][:b.pinned])
	}
	for r, d := range s.d {
		if d >= tolerance.StiffRow {
			rhs[s.A.N+r] = 0
		}
	}
}

// above reports whether the eigenvalues that z has met are above a level. The answer
// is as large as the least one's inverse.
func (p *prober) above(level float64) bool { return norm(p.z)*level < 1 }

// classify iterates with the present factors. It reports whether that showed K to be
// regular or to have a spectral gap, and how the iteration ended.
func (p *prober) classify() (classified bool, end ending) {
	it := iteration{System: p.System, env: p.env, limit: probeSteps, probing: true}
	copy(p.rest, p.rhs)
	end = it.minimise(p.z, p.rest, tolerance.ProbeResidual)
	if end == converged && p.above(p.trusted) {
		p.acceptRegular()
		return true, end
	}
	if end != null {
		return false, end
	}
	// Factors that only just resolve the null space would fail on other right-hand sides.
	if !p.regularisation.Exact || it.refined && p.regularisation.Delta < tolerance.SafeNullDelta {
		return false, inexact
	}
	inRange := floats.SubTo(memory.Get(len(p.z)), p.rhs, p.rest)
	defer memory.Put(inRange)
	end = it.minimise(p.z, inRange, tolerance.ProbeResidual)
	if end > null || !p.above(max(p.trusted, tolerance.SpectralGap*tolerance.NullEigenvalue)) {
		return false, end
	}
	p.accuracy, p.InverseNorm = tolerance.SingularResidual, norm(p.z)
	p.describeNull(p.rest, p.env)
	return true, end
}

func (p *prober) acceptRegular() {
	p.PrimalUnique, p.DualUnique, p.accuracy = true, true, tolerance.FinestResidual
	size := norm(p.z)
	p.InverseNorm = size
	if size > 0 {
		p.accuracy = max(p.accuracy, min(tolerance.CoarsestResidual, tolerance.SolveError*norm(p.rhs)/size))
	}
	if p.regularisation != tolerance.Unregularised {
		p.accuracy = min(p.accuracy, tolerance.BiasRemoved*p.regularisation.Delta)
	}
}

// acceptGapless prepares for the filter, which drops the eigenvalues below δ. That is
// at least the last but one of the schedule, whose rounding is small.
func (p *prober) acceptGapless() error {
	p.gapless = true
	schedule := p.elim.schedule()
	least := max(schedule[len(schedule)-2].Delta, tolerance.SpectralGap*p.trusted)
	if p.regularisation.Delta < least {
		p.regularisation.Delta, p.regularisation.Exact = least, true
		err := p.elim.factor(p.regularisation, p.env)
		if err != nil {
			return err
		}
	}
	p.refineFixed(p.z, p.rest, p.rhs, p.env)
	p.InverseNorm = 1 / p.regularisation.Delta
	p.describeNull(p.rest, p.env)
	if p.env.Stopped() {
		return ErrCancelled
	}
	return nil
}

// Regular reports whether Probe found K nonsingular.
func (s *System) Regular() bool { return s.PrimalUnique && s.DualUnique && !s.gapless }

// describeNull reads a random null vector. With P and D semidefinite, its parts
// in dx and in λ are null vectors too.
func (s *System) describeNull(null []float64, env Env) {
	m, n := s.A.M, s.A.N
	x, lambda := null[:n], null[n:]
	floor := tolerance.NullPart * norm(null)
	s.PrimalUnique, s.DualUnique = norm(x) <= floor, norm(lambda) <= floor
	floor = tolerance.NullEntry * largest(null)
	rows, cols := memory.Get(m), memory.Get(n)
	defer memory.Put(rows, cols)
	if !s.DualUnique {
		s.degenerateRows = s.arena.Indices(m)[:0]
		s.Split.Out(rows, lambda)
		for i, value := range rows {
			if math.Abs(value) > floor && !s.Rigid[i] {
				s.degenerateRows = append(s.degenerateRows, int32(i))
			}
		}
	}
	if !s.PrimalUnique {
		s.degenerateCols = s.arena.Indices(n)[:0]
		// Where the set of solutions is bounded, a change of c picks one end of it.
		s.A.Products(rows, nil, floats.MulTo(cols, x, s.Col), nil, s.A.All, env.Workers)
		for i, value := range rows {
			rows[i] = 0
			if math.Abs(value*s.Row[i]) > floor && !s.Rigid[i] {
				rows[i] = value * s.Row[i] * s.Row[i]
			}
		}
		s.A.Products(nil, cols, nil, rows, s.A.All, env.Workers)
		for j, value := range cols {
			if value != 0 && math.Abs(x[j]) > floor {
				s.degenerateCols = append(s.degenerateCols, int32(j))
			}
		}
	}
}
