package kkt

import (
	"gonum.org/v1/gonum/floats"

	"dopt/internal/host/memory"
	"dopt/internal/linalg/matrix"
	"dopt/internal/linalg/simd"
	"dopt/internal/tolerance"
)

// Refinement is iterative refinement for one right-hand side. Solve makes an answer accurate as a
// whole, in the system's scale. Refinement goes on from there, with residuals on the unscaled data.
//
// Each residual comes from the one before, less the image of the last step. So it is that of the exact
// sum of the steps, which no rounding of a large entry limits. A step is followed by Update.
type Refinement struct {
	// DX and DY are the sum of the steps, and EX and EY the last one.
	DX, DY, EX, EY []float64
	// Dual is r1 − P·DX − Aᵀ·DY, and DS is r2 − A·DX.
	Dual, DS []float64

	system       *System
	lambda, rest []float64
	// step is the last one, scaled.
	step []float64
}

// Refinement starts from the answer zero. Its vectors live in the arena.
func (s *System) Refinement(r1, r2 []float64, arena *memory.Arena) Refinement {
	m, n := s.A.M, s.A.N
	return Refinement{
		DX: arena.Zeros(n), DY: arena.Zeros(m), EX: arena.Get(n), EY: arena.Get(m), Dual: arena.Clone(r1), DS: arena.Clone(r2),
		system: s, lambda: arena.Zeros(len(s.d)), rest: arena.Get(s.order()), step: arena.Get(s.order()),
	}
}

// Step solves for the residual, and adds the result to the answer.
func (f *Refinement) Step(env Env) (Outcome, error) {
	s := f.system
	out, unit := s.solveScaled(f.step, f.residual(), env)
	if env.Stopped() {
		return out, ErrCancelled
	}
	s.measureDegeneracy(&out, f.EY, f.step)
	floats.Scale(unit, f.step)
	f.add()
	return out, nil
}

// QuickStep is Step by the factors alone, if they are good for some digits.
func (f *Refinement) QuickStep(env Env) error {
	s := f.system
	if !s.factorsSuffice() {
		_, err := f.Step(env)
		return err
	}
	copy(f.step, f.residual())
	s.elim.solve(f.step, env)
	f.add()
	return nil
}

// factorsSuffice reports whether M⁻¹ is near K⁻¹. Sparse factors have a rounding of about ε/δ.
func (s *System) factorsSuffice() bool {
	defect := max(s.regularisation.Delta, tolerance.NullEigenvalue)
	if s.Method == Sparse {
		defect = max(defect, tolerance.Rounding/defect)
	}
	return s.Regular() && defect*s.TypicalGain() <= tolerance.Suspect
}

func (f *Refinement) add() {
	f.system.store(f.EX, f.EY, f.step)
	simd.AddScaled(f.DX, 1, f.EX)
	simd.AddScaled(f.DY, 1, f.EY)
	simd.AddScaled(f.lambda, 1, f.step[len(f.DX):])
}

// residual returns the scaled residual, in the refinement's own memory.
func (f *Refinement) residual() []float64 {
	s := f.system
	s.load(f.rest, f.Dual, f.DS)
	rows := f.rest[s.A.N:]
	for r, d := range s.d {
		rows[r] += d * f.lambda[r]
	}
	return f.rest
}

// Update takes the last step's image from the residual, in float64. That is accurate enough for a
// step that is itself a correction.
func (f *Refinement) Update(env Env) {
	s := f.system
	rows, columns := memory.Get(s.A.M), memory.Get(s.A.N)
	defer memory.Put(rows, columns)
	s.A.Products(rows, columns, f.EX, f.EY, s.A.All, env.Workers)
	if s.P != nil {
		s.P.AddProduct(columns, f.EX, env.Workers)
	}
	simd.AddScaled(f.Dual, -1, columns)
	simd.AddScaled(f.DS, -1, rows)
}

// UpdateAccurately is Update in double-double. It returns the sizes of the terms of Dual and of DS,
// which live in the arena.
func (f *Refinement) UpdateAccurately(arena *memory.Arena, env Env) (dualTerms, primalTerms []float64) {
	s := f.system
	rows, columns := matrix.NewSums(s.A.M, f.DS, arena), matrix.NewSums(s.A.N, f.Dual, arena)
	s.A.SubtractProducts(&rows, &columns, f.EX, f.EY, env.Workers)
	if s.P != nil {
		s.P.SubtractProduct(&columns, f.EX)
	}
	simd.Combine(f.Dual, 1, columns.High, 1, columns.Low)
	simd.Combine(f.DS, 1, rows.High, 1, rows.Low)
	return columns.Terms, rows.Terms
}

// Primal sets dst to the part of DS that the cones do not allow, which is the residual of the rows.
func (f *Refinement) Primal(dst []float64) {
	s := f.system
	s.Split.Out(dst, f.residual()[s.A.N:])
	floats.Div(dst, s.Row)
}

// Restart makes the whole answer the last step, and the right-hand side the residual. The next update
// then gives the residual of the answer as it is stored.
func (f *Refinement) Restart(r1, r2 []float64) {
	copy(f.EX, f.DX)
	copy(f.EY, f.DY)
	copy(f.Dual, r1)
	copy(f.DS, r2)
}
