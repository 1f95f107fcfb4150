package linsys

import (
	"errors"
	"math"
	"math/rand/v2"

	"gonum.org/v1/gonum/floats"

	"dopt/internal/geometry"
	"dopt/internal/memory"
)

// Outcome describes one solve, in the system's own scale.
type Outcome struct {
	// Residual is relative, for the part of the right-hand side in K's range.
	Residual float64
	// Inconsistent is the relative size of the other part.
	Inconsistent float64
	// Size is the length of the right-hand side.
	Size float64
	// Amplification is the size of the answer over that of the right-hand side.
	Amplification float64
	// FragileRows and FragileCols are the relative parts of dy and dx that lie on
	// degenerate inequalities.
	FragileRows, FragileCols float64
}

// Probe finds out whether K is singular, by solving for a random right-hand side,
// and factors again if Δ was too small to tell. It is not for concurrent use.
func (s *System) Probe(env Env) error {
	if s.accuracy != 0 {
		return nil
	}
	z, rest := memory.Get(s.order()), memory.Get(s.order())
	defer memory.Put(z, rest)
	for {
		random := rand.NewPCG(1, 2)
		for i := range rest {
			rest[i] = float64(int64(random.Uint64())) / (1 << 62)
		}
		// Tᵀ annihilates λ = F, so that is no part of y, whatever K does to it.
		geometry.Deflate(rest[s.A.N:], s.Split.Deflations)
		size := norm(rest)
		it := iteration{System: s, env: env, giveUp: s.rung != s.ladder()[len(s.ladder())-1]}
		// A random vector has a part near 1 along any null vector.
		end := it.minimise(z, rest, 1e-5)
		if env.Stopped() {
			return ErrCancelled
		}
		if end == converged {
			s.PrimalUnique, s.DualUnique = true, true
			s.accuracy = max(1e-15, min(1e-12, 1e-11*(size+1)/(norm(z)+1)))
			return nil
		}
		if end == drowned || !s.rung.faithful {
			if err := s.climb(env); err == nil {
				continue
			} else if !errors.Is(err, errTopRung) {
				return err
			}
		}
		s.accuracy = 1e-14
		s.describeNull(rest, env)
		return nil
	}
}

// Regular reports whether Probe found K nonsingular.
func (s *System) Regular() bool { return s.PrimalUnique && s.DualUnique }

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
			if rows[i] = 0; math.Abs(value*s.Row[i]) > floor && !s.Rigid[i] {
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

// Solve sets dx and dy for the right-hand side r1 and r2; a nil r2 is zero. The
// map from (r1, r2) to (dx, dy) is symmetric, so it is its own adjoint.
func (s *System) Solve(dx, dy, r1, r2 []float64, env Env) (Outcome, error) {
	order := s.order()
	rhs, z, rest := memory.Get(order), memory.Get(order), memory.Get(order)
	defer memory.Put(rhs, z, rest)
	s.load(rhs, r1, r2)
	unit := largest(rhs)
	if unit == 0 {
		clear(dx)
		clear(dy)
		return Outcome{}, nil
	}
	for i := range rhs {
		rhs[i] /= unit
	}
	size := norm(rhs)
	it := iteration{System: s, env: env}
	copy(rest, rhs)
	out := Outcome{Size: size * unit}
	if it.minimise(z, rest, s.accuracy*size) != converged || !s.Regular() {
		out.Inconsistent = it.leastSquares(z, rest, rhs) / size
	}
	if env.Stopped() {
		return out, ErrCancelled
	}
	// The iteration's own residual leaves out the rounding in its answer.
	out.Amplification = norm(z) / size
	out.Residual = max(norm(rest)/size, epsilon*out.Amplification)
	s.fragility(&out, dy, z)
	floats.Scale(unit, z)
	s.store(dx, dy, z)
	return out, nil
}

// leastSquares finishes a solve that left the residual rest. It takes the null
// part out of rhs, and out of the answer z, and returns the size of the former.
func (it *iteration) leastSquares(z, rest, rhs []float64) float64 {
	size := norm(rhs)
	removed, scratch := memory.Zeros(len(z)), memory.Get(len(z))
	defer memory.Put(removed, scratch)
	// A null part ν of rhs leaves one of ν/δ in z, so solve again without it.
	for pass := 0; pass < 4 && norm(rest) > 1e-12*size+1e-15*norm(z) && !it.env.Stopped(); pass++ {
		floats.Add(removed, rest)
		floats.Sub(rhs, rest)
		copy(rest, rhs)
		it.minimise(z, rest, it.accuracy*size)
	}
	// The null part of z is what no solution for the right-hand side z can reach.
	for range 3 {
		copy(rest, z)
		if it.minimise(scratch, rest, 1e-12*norm(z)) != null {
			break
		}
		floats.Sub(z, rest)
		if norm(rest) <= 1e-4*norm(z) {
			break
		}
	}
	it.apply(rest, z, it.env)
	floats.Sub(rest, rhs)
	return norm(removed)
}

// fragility measures the answer z on the fragile rows and columns. It overwrites
// rows, which has one entry per row of A.
func (s *System) fragility(out *Outcome, rows, z []float64) {
	if len(s.fragileRows)+len(s.fragileCols) == 0 {
		return
	}
	size := max(largest(z), 1)
	s.Split.Out(rows, z[s.A.N:])
	for _, i := range s.fragileRows {
		out.FragileRows = max(out.FragileRows, math.Abs(rows[i])/size)
	}
	for _, j := range s.fragileCols {
		out.FragileCols = max(out.FragileCols, math.Abs(z[j])/size)
	}
}

func norm(v []float64) float64 { return math.Sqrt(floats.Dot(v, v)) }

func largest(v []float64) float64 {
	most := 0.0
	for _, value := range v {
		if value = math.Abs(value); value > most {
			most = value
		}
	}
	return most
}

// Fragility returns the Outcome's last two fields for a point (x, y).
func (s *System) Fragility(x, y []float64) (out Outcome) {
	for _, i := range s.fragileRows {
		out.FragileRows = max(out.FragileRows, s.Cost*math.Abs(y[i])/s.Row[i])
	}
	for _, j := range s.fragileCols {
		out.FragileCols = max(out.FragileCols, math.Abs(x[j])/s.Col[j])
	}
	return out
}
