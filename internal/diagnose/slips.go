package diagnose

import (
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"dopt/cones"
	"dopt/internal/conic"
	"dopt/internal/fault"
	"dopt/internal/host/memory"
	"dopt/internal/kkt"
	"dopt/internal/model"
	"dopt/internal/tolerance"
)

// slip is a mistake of convention, and the edits of y and s that undo it.
type slip struct {
	message string
	y, s    func([]float64)
	// inData says that A and b share the mistake, so that the point satisfies the
	// linear conditions as it is, and only the cones see the edits.
	inData bool
}

const (
	signSlip     = "y has the wrong sign%s; dOPT wants Px + Aᵀy + c = 0 with y in the dual cone, so negate it"
	triangleSlip = " packs the other triangle of its PSD blocks (SCS packs the lower triangle by columns, Clarabel the upper); reorder it"
	rootSlip     = " lacks the factor √2 (sqrt(2)) on the off-diagonal entries of its PSD blocks, or has it twice; scale those entries"
)

func slips(f model.Frame) []slip {
	negate := func(equalities, others bool) func([]float64) {
		return func(y []float64) {
			for i := range y {
				if f.Rigid[i] && equalities || !f.Rigid[i] && others {
					y[i] = -y[i]
				}
			}
		}
	}
	sign := func(rows string) string { return fmt.Sprintf(signSlip, rows) }
	list := []slip{
		{message: sign(""), y: negate(true, true)},
		{message: sign(" on the equality rows"), y: negate(true, false)},
		{message: sign(" on the inequality rows"), y: negate(false, true)},
	}
	if !slices.ContainsFunc(f.Cones, func(cone cones.Cone) bool { _, ok := cone.(conic.Packed); return ok }) {
		return list
	}
	reorder, restore := editEntries(f, swapTriangle(false)), editEntries(f, swapTriangle(true))
	up, down := editEntries(f, scaleOffDiagonal(math.Sqrt2)), editEntries(f, scaleOffDiagonal(1/math.Sqrt2))
	for _, kind := range []struct {
		message string
		edits   [2]func([]float64)
	}{{triangleSlip, [2]func([]float64){reorder, restore}}, {rootSlip, [2]func([]float64){up, down}}} {
		for _, edit := range kind.edits {
			list = append(list,
				slip{message: "y" + kind.message, y: edit},
				slip{message: "s" + kind.message, s: edit},
				slip{message: "the solution (y and s)" + kind.message, y: edit, s: edit},
				slip{message: "the problem (A, b, y and s)" + kind.message, y: edit, s: edit, inData: true})
		}
	}
	return append(list, slip{message: "the problem (A, b and s)" + rootSlip, y: down, s: up, inData: true})
}

// entryEdit sets entry (i, j), i ≤ j, of a packed matrix dst from src.
type entryEdit func(dst, src []float64, order, i, j, row int)

// swapTriangle reads src as packed by the triangle that the cone does not use, or
// writes dst so.
func swapTriangle(write bool) entryEdit {
	return func(dst, src []float64, order, i, j, row int) {
		// Of the two packings, one gives row itself.
		other := j*(j+1)/2 + i + i*order - i*(i+1)/2 + j - row
		if write {
			dst[other] = src[row]
		} else {
			dst[row] = src[other]
		}
	}
}

func scaleOffDiagonal(factor float64) entryEdit {
	return func(dst, src []float64, _, i, j, row int) {
		if i != j {
			dst[row] = factor * src[row]
		}
	}
}

// editEntries returns a function that applies an edit to every PSD block.
func editEntries(f model.Frame, edit entryEdit) func([]float64) {
	return func(values []float64) {
		for k, cone := range f.Cones {
			if block, ok := cone.(conic.Packed); ok {
				dst := values[f.Offsets[k]:f.Offsets[k+1]]
				src := slices.Clone(dst)
				order, row := block.Packing()
				for j := range order {
					for i := range j + 1 {
						edit(dst, src, order, i, j, row(i, j))
					}
				}
			}
		}
	}
}

// Slip returns an error that names the slip which explains a point's large residual,
// or nil if none does.
func Slip(s *model.Solution, env kkt.Env) error {
	if !(s.Quality.Uncertainty() > tolerance.Suspect) {
		return nil
	}
	return findSlip(s.Frame, s.Point, s.Quality, env)
}

func findSlip(f model.Frame, at model.Point, q model.Quality, env kkt.Env) error {
	goal := min(q.Uncertainty(), 1) / tolerance.SlipGain
	explains := func(g model.Frame, s slip) bool {
		var arena memory.Arena
		defer arena.Release()
		edited := model.Point{X: at.X, Y: arena.Clone(at.Y), S: arena.Clone(at.S)}
		if s.y != nil {
			s.y(edited.Y)
		}
		if s.s != nil {
			s.s(edited.S)
		}
		linear := edited
		if s.inData {
			linear = at
		}
		r := g.ResidualAt(linear, &arena, env)
		g.Weigh(&r)
		if r.Worst > goal {
			return false
		}
		it, better := g.Assess(edited, &r, env)
		it.Release()
		return better.Uncertainty() <= goal
	}
	refuse := func(cause string) error {
		return fault.New(fault.ErrNotSolution, "the point (%s, y, s) is not a solution (relative residual %.2g). The likely cause: %s", f.Names.X, q.Uncertainty(), cause)
	}
	for _, s := range slips(f) {
		if env.Stopped() {
			return fault.ErrCancelled
		}
		if explains(f, s) {
			return refuse(s.message)
		}
	}
	if f.P != nil && f.P.Coupled != nil && !f.Triangular() && !f.Nonlinear() {
		other, p := *f.Problem, *f.P
		other.P, p.Share = &p, 1
		if explains(withProblem(f, &other), slip{}) {
			return refuse("P holds one triangle, but was read as the whole matrix; pass the full symmetric matrix, or a sparse one that stores only that triangle")
		}
	}
	if f.Nonlinear() {
		return nil
	}
	other := *f.Problem
	other.C = floats.ScaleTo(make([]float64, f.N), -1, f.C)
	if explains(withProblem(f, &other), slip{}) {
		return refuse("c has the wrong sign; dOPT minimises, so negate the objective of a maximisation")
	}
	return nil
}

func withProblem(f model.Frame, p *model.Problem) model.Frame {
	f.Problem = p
	return f
}
