package kkt

import (
	"errors"
	"math"
	"math/rand/v2"

	"gonum.org/v1/gonum/floats"

	"dopt/internal/geometry"
	"dopt/internal/host/memory"
)

// A random vector has a part near 1 along any eigenvector, and the chance that it is
// below this is as small.
const probeLevel = 1e-5

// Probe solves for a random right-hand side, to find out whether K is regular,
// singular with a clear gap, or blurred. It factors again if δ does not suit. It is
// not for concurrent use.
func (s *System) Probe(env Env) error {
	var arena memory.Arena
	defer arena.Release()
	rhs, z, rest := arena.Get(s.order()), arena.Get(s.order()), arena.Get(s.order())
	random := rand.NewPCG(1, 2)
	for i := range rhs {
		rhs[i] = float64(int64(random.Uint64())) / (1 << 62)
	}
	// Tᵀ annihilates λ = F, so that is no part of y, whatever K does to it.
	geometry.Deflate(rhs[s.A.N:], s.Split.Deflations)
	// An error η in the geometry lifts a zero eigenvalue to about η², so none below
	// this level can be trusted. The answer is as large as the least one's inverse.
	level := 0.0
	if s.Uncertainty > 1e-11 {
		level = min(max(10*s.Uncertainty*s.Uncertainty, 1e-10), 1e-9)
	}

	// Null vectors have no part on a curved row, and never lie within a variable block's
	// rows. A dense solve is quicker without those.
	for _, b := range s.blocks {
		clear(rhs[s.A.N+b.First:][:b.pinned])
	}
	for r, d := range s.d {
		if d >= stiffness {
			rhs[s.A.N+r] = 0
		}
	}
	regular := func() {
		s.PrimalUnique, s.DualUnique = true, true
		s.accuracy = max(1e-15, min(1e-12, 1e-11*norm(rhs)/(norm(z)+1e-100)))
		if s.rung != directRung {
			s.accuracy = min(s.accuracy, s.rung.delta/100) // so that δ's bias is always taken out
		}
	}
	// The dense factors are stable, so a null vector would show in one solve, as 1/δ.
	if s.Method != Sparse {
		copy(z, rhs)
		s.elim.solve(z, env)
		if norm(z)*max(s.rung.delta, 1e-14) < probeLevel && norm(z)*level < 1 {
			regular()
			return nil
		}
	}

	for {
		it := iteration{System: s, env: env, limit: 20, giveUp: true}
		copy(rest, rhs)
		end := it.minimise(z, rest, probeLevel)
		if end == converged && norm(z)*level < 1 {
			regular()
			return nil
		}
		// Factors that only just resolve the null space would fail on other right-hand sides.
		if end == null && (!s.rung.faithful || it.refined && s.rung.delta < 1e-7) {
			end = drowned
		}
		if end == null {
			others := floats.SubTo(arena.Get(len(z)), rhs, rest)
			end = it.minimise(z, others, probeLevel)
			if end <= null && norm(z)*max(level, 100*nullLevel) < 1 {
				s.accuracy = 1e-14
				s.describeNull(rest, env)
				return nil
			}
		}
		if end != drowned {
			break
		}
		if err := s.climb(env); errors.Is(err, errTopRung) {
			break
		} else if err != nil {
			return err
		}
	}

	s.blurred = true
	if least := max(s.ladder()[len(s.ladder())-2].delta, 100*level); s.rung.delta < least {
		s.rung = rung{least, s.rung.gamma, true}
		if err := s.elim.factor(s.rung, env); err != nil {
			return err
		}
	}
	s.refine(z, rest, rhs, env)
	s.describeNull(rest, env)
	if env.Stopped() {
		return ErrCancelled
	}
	return nil
}

// Regular reports whether Probe found K nonsingular.
func (s *System) Regular() bool { return s.PrimalUnique && s.DualUnique && !s.blurred }

// describeNull reads a random null vector. With P and D semidefinite, its parts
// in dx and in λ are null vectors too.
func (s *System) describeNull(null []float64, env Env) {
	m, n := s.A.M, s.A.N
	x, lambda := null[:n], null[n:]
	floor := 1e-4 * norm(null)
	s.PrimalUnique, s.DualUnique = norm(x) <= floor, norm(lambda) <= floor
	floor = 1e-5 * largest(null)
	rows, cols := memory.Get(m), memory.Get(n)
	defer memory.Put(rows, cols)
	if !s.DualUnique {
		s.Split.Out(rows, lambda)
		for i, value := range rows {
			if math.Abs(value) > floor && !s.Rigid[i] {
				s.fragileRows = append(s.fragileRows, int32(i))
			}
		}
	}
	if !s.PrimalUnique {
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
				s.fragileCols = append(s.fragileCols, int32(j))
			}
		}
	}
}
