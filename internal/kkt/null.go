package kkt

import (
	"math"

	"gonum.org/v1/gonum/floats"

	"dopt/internal/host/memory"
	"dopt/internal/tolerance"
)

// The factors tell only that an eigenvalue of K is small. Its eigenvector is null if the uncertainty
// of the data explains what is left of its images, and only then. With P and D semidefinite, a null
// vector's parts in dx and in λ are null by themselves, so each is tested alone. That also sees nearly
// parallel rows at their angle, where the eigenvalue is its square.

// images holds the sizes of a direction's images under Aᵀ, TA and P, each relative to the terms
// that it is summed from. They are 0 for a part that the direction does not have.
type images struct{ rows, columns, curvature float64 }

func (s *System) imagesOf(z []float64, env Env) (found images) {
	m, n := s.A.M, s.A.N
	var arena memory.Arena
	defer arena.Release()
	size, none := norm(z), arena.Zeros(max(m, n))
	// An image counts as zero, whatever its terms, if the rounding of z itself explains it.
	ratio := func(image, terms float64) float64 {
		return image / (terms + tolerance.Rounding/tolerance.NullEigenvalue*size)
	}
	f := s.Refinement(none[:n], none[:m], &arena)
	s.store(f.EX, f.EY, z)
	x := arena.Clone(f.EX)
	if norm(z[n:]) > tolerance.NullPart*size {
		clear(f.EX)
		terms, _ := f.UpdateAccurately(&arena, env)
		found.rows = ratio(s.Cost*norm(floats.MulTo(f.Dual, f.Dual, s.Col)), s.Cost*norm(floats.MulTo(terms, terms, s.Col)))
		found.rows = max(0, found.rows-s.geometricError()*s.shareInCones(f.EY))
		clear(f.Dual)
	}
	if norm(z[:n]) > tolerance.NullPart*size {
		copy(f.EX, x)
		clear(f.EY)
		dualTerms, terms := f.UpdateAccurately(&arena, env)
		found.columns = ratio(norm(f.residual()[n:]), norm(floats.MulTo(terms, terms, s.Row)))
		found.columns = max(0, found.columns-s.geometricError())
		var gross float64
		for j, term := range dualTerms {
			gross += term * math.Abs(x[j])
		}
		if gross > 0 {
			found.curvature = math.Abs(floats.Dot(f.Dual, x)) / (gross + tolerance.Rounding*size*size/s.Cost)
		}
	}
	return found
}

// within reports whether the images are explained by these roundings of A and of P, beyond that of float64.
func (i images) within(a, p float64) bool {
	return max(i.rows, i.columns) <= tolerance.NullEigenvalue+a && i.curvature <= tolerance.NullEigenvalue+p
}

// geometricError is the relative error of T in the rows of curved cones, which moves their images as much.
func (s *System) geometricError() float64 {
	if len(s.Groups) == 0 {
		return 0
	}
	return tolerance.NegligibleEffect + tolerance.ErrorMargin*s.Uncertainty
}

// shareInCones returns the part of a change of y that lies in those rows.
func (s *System) shareInCones(dy []float64) float64 {
	var part, whole float64
	for i, value := range dy {
		whole = max(whole, math.Abs(value)/s.Row[i])
	}
	for _, group := range s.Groups {
		for i := group[0]; i < group[1]; i++ {
			part = max(part, math.Abs(dy[i])/s.Row[i])
		}
	}
	return part / max(whole, math.SmallestNonzeroFloat64)
}

func (s *System) explains(i images) bool { return i.within(s.RoundingA, s.RoundingP) }

func (s *System) noteRoundedRows(i images) {
	s.RoundedRows = s.RoundedRows || i.rows > tolerance.NullEigenvalue && i.rows <= s.RoundingA
}

// examineNull judges a direction that the solves treat as null. It may change the direction.
func (s *System) examineNull(z []float64, env Env) {
	found := s.imagesOf(z, env)
	if !found.within(0, 0) && !s.gapless {
		s.purify(z, env)
		found = s.imagesOf(z, env)
	}
	s.noteRoundedRows(found)
	switch {
	case found.within(0, 0):
	case s.explains(found):
		s.rounded = true
	default:
		s.Dropped = max(found.rows, found.columns, found.curvature)
		if found.rows > tolerance.NullEigenvalue+s.RoundingA {
			s.rowAngle = found.rows
		}
	}
}

// purify takes what is left of K's range out of a null vector.
func (s *System) purify(z []float64, env Env) {
	m, n := s.A.M, s.A.N
	var arena memory.Arena
	defer arena.Release()
	none := arena.Zeros(max(m, n))
	f := s.Refinement(none[:n], none[:m], &arena)
	copy(f.step, z)
	f.add()
	f.UpdateAccurately(&arena, env)
	rest, it := f.residual(), iteration{System: s, env: env, limit: probeSteps}
	it.minimise(f.step, rest, tolerance.ProbeResidual*norm(rest))
	floats.Add(z, f.step)
}

// roundedEigenvalue looks among the eigenvalues that the factors resolve for some that are only the
// rounding of coarse data. It returns a bound on those, or 0 if the least is none. z is the answer for
// a random right-hand side, and is overwritten.
func (s *System) roundedEigenvalue(z []float64, env Env) float64 {
	if max(s.RoundingA, s.RoundingP)*norm(z) < tolerance.Suspect {
		return 0
	}
	// A second step of inverse iteration leaves the least eigenvalues' directions alone.
	rhs := memory.Get(len(z))
	defer memory.Put(rhs)
	copy(rhs, z)
	s.solveScaled(z, rhs, env)
	found := s.imagesOf(z, env)
	s.noteRoundedRows(found)
	if !s.explains(found) || found.within(0, 0) {
		return 0
	}
	if norm(z[:s.A.N]) <= tolerance.NullPart*norm(z) {
		return s.RoundingA * s.RoundingA
	}
	return max(s.RoundingA, s.RoundingP)
}

// angleModel returns the model with its objective scaled down by the angle between nearly parallel
// rows. K's least eigenvalue is then about that angle and not its square (Björck).
func (s *System) angleModel() Model {
	m, root := s.ownScale(), math.Sqrt(s.rowAngle)
	floats.Scale(root, m.Col)
	floats.Scale(1/root, m.Row)
	return m
}

// Rounding returns that of the coarse data if it is what makes some direction null, and else 0.
func (s *System) Rounding() float64 {
	if s.rounded {
		return max(s.RoundingA, s.RoundingP)
	}
	return 0
}
