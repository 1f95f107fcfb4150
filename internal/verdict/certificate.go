package verdict

import (
	"cmp"
	"math"

	"gonum.org/v1/gonum/floats"

	"dopt/internal/fault"
	"dopt/internal/host/memory"
	"dopt/internal/kkt"
	"dopt/internal/linalg/simd"
	"dopt/internal/model"
	"dopt/internal/tolerance"
	"dopt/internal/transform"
)

// CheckRay returns a *model.Certificate if ray.Y, or else ray.X, leads to a proof that there is no solution.
func CheckRay(p *model.Problem, ray model.Point, env kkt.Env) error {
	if err := fault.First(model.CheckOptional("y", ray.Y, p.M), model.CheckOptional("x", ray.X, p.N)); err != nil {
		return err
	}
	if c := Certify(p, ray, env); c != nil {
		return c
	}
	return fault.New(fault.ErrNotSolution, "the ray does not prove that the problem is infeasible or unbounded")
}

// CheckRunaway refuses a point whose x proves the problem unbounded. A solver
// can run so far along such a ray that c is lost in the rounding of Px, and no residual shows it.
func CheckRunaway(s *model.Solution, env kkt.Env) error {
	if s.P == nil || s.Nonlinear() {
		return nil
	}
	for j, cost := range s.C {
		if math.Abs(cost)*s.ColUnit[j] > tolerance.Rough*s.Units.Dual {
			return nil
		}
	}
	if Certify(s.Problem, model.Point{X: s.Point.X}, env) != nil {
		return fault.New(fault.ErrNotSolution, "the point is not a solution: the problem is unbounded, and the objective falls for ever along %s; check the solver's status, and add bounds", s.Names.X)
	}
	return nil
}

// Certify is CheckRay for a ray of the right lengths. It returns nil if that proves nothing. A
// certificate is in the terms of the caller's problem.
//
// The ray is corrected until each of its equations holds to the rounding of its own terms. It is a proof
// if its gain is then more than the uncertainty of the data could explain.
func Certify(p *model.Problem, ray model.Point, env kkt.Env) *model.Certificate {
	// A sum and a difference must each hold by itself.
	if rotation := transform.NewRotation(p); rotation != nil {
		rotated, err := rotation.Apply(p, env)
		if err != nil {
			return nil
		}
		p, ray = rotated, rotation.Enter(model.Point{X: ray.X, Y: ray.Y})
	}
	var arena memory.Arena
	defer arena.Release()
	stated := p.Stated()
	// A solver's ray mixes all the proofs that there are. One from its main rows alone says more of the conflict.
	if ray.Y != nil {
		if y := withoutNoise(ray.Y, lengths(p, &arena), tolerance.Near); provesInfeasible(p, y, env) {
			return infeasibility(p, y)
		}
	}
	// Most rays are sparse. The correction would cancel the noise in the rest, but slowly in a curved cone.
	for _, noise := range [2]float64{math.Sqrt(tolerance.Negligible), 0} {
		if ray.Y != nil {
			if y := withoutNoise(ray.Y, rowSizes(p, &arena), noise); provesInfeasible(p, y, env) {
				return infeasibility(p, y)
			}
		}
		if ray.X == nil {
			continue
		}
		if x := withoutNoise(ray.X, reciprocals(arena.Clone(p.ColUnit)), noise); provesUnbounded(p, x, env) {
			// A transform may have changed the objective, though it keeps the solutions.
			x = p.LeaveChange(model.Point{X: x}, model.Forcing{}).X
			if gain, _ := gainOf(x, stated.C); gain > 0 {
				return &model.Certificate{X: withUnitGain(x, stated.C)}
			}
		}
	}
	return nil
}

// infeasibility returns the certificate that a proof for p gives for the caller's problem.
func infeasibility(p *model.Problem, y []float64) *model.Certificate {
	return &model.Certificate{Y: withUnitGain(p.LeaveChange(model.Point{Y: y}, model.Forcing{}).Y, p.Stated().B)}
}

// lengths returns those of the rows of A.
func lengths(p *model.Problem, arena *memory.Arena) []float64 {
	return reciprocals(arena.Clone(p.RowUnit))
}

// rowSizes returns how much each row weighs: its length at a typical x, or its b if that is larger.
func rowSizes(p *model.Problem, arena *memory.Arena) []float64 {
	sizes := model.Magnitudes(arena.Get(p.M), p.B)
	typical := cmp.Or(model.GeometricMean(floats.MulTo(arena.Get(p.M), sizes, p.RowUnit)), 1)
	for i, unit := range p.RowUnit {
		if unit > 0 {
			sizes[i] = max(sizes[i], typical/unit)
		}
	}
	return sizes
}

// withoutNoise returns a copy of a ray without the entries that weigh less than a part of the heaviest.
func withoutNoise(ray, weights []float64, part float64) []float64 {
	kept := floats.MulTo(make([]float64, len(ray)), ray, weights)
	floor := part * model.Largest(kept)
	for i, weight := range kept {
		kept[i] = ray[i]
		if math.Abs(weight) < floor {
			kept[i] = 0
		}
	}
	return kept
}

// gainOf returns −⟨data, ray⟩ from double-double, and the sum of its terms' magnitudes.
func gainOf(ray, data []float64) (gain, terms float64) {
	low := 0.0
	for i, value := range ray {
		gain, low = simd.SubtractProduct(gain, low, value, data[i])
		terms += math.Abs(value * data[i])
	}
	return gain + low, terms
}

func withUnitGain(ray, data []float64) []float64 {
	gain, _ := gainOf(ray, data)
	return floats.ScaleTo(make([]float64, len(ray)), 1/gain, ray)
}

// Contradicts reports whether −bᵀy is more than the uncertainty of the constraints could explain. If not,
// then y proves nothing, even if it is an exact ray.
func Contradicts(p *model.Problem, y []float64) bool {
	gain, terms := gainOf(y, p.B)
	allowance := tolerance.Exact * terms
	for i, value := range y {
		// A coarse row of A times a feasible x is about as large as b.
		a, b := p.Precision.Row(i)
		if !p.RowHasData(i) {
			b = 1
		}
		allowance += tolerance.Roundings * (a + b) * math.Abs(value*p.B[i])
	}
	return gain > allowance
}

// falls is Contradicts for the objective along a direction.
func falls(p *model.Problem, x []float64) bool {
	gain, terms := gainOf(x, p.C)
	allowance := (tolerance.Exact + tolerance.Roundings*max(p.Precision.Objective(), p.Precision.A)) * terms
	for j, value := range x {
		if !p.ColumnHasData(j) {
			allowance += tolerance.Roundings * math.Abs(value*p.C[j])
		}
	}
	return gain > allowance
}
