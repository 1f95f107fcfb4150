package core

import (
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"dopt/cones"
	"dopt/internal/host/memory"
	"dopt/internal/kkt"
)

// packed is a cone of real symmetric matrices.
type packed interface {
	Packing() (order int, row func(i, j int) int)
}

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

func (f frame) slips() []slip {
	negate := func(equalities, others bool) func([]float64) {
		return func(y []float64) {
			for i := range y {
				if f.rigid[i] && equalities || !f.rigid[i] && others {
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
	if !slices.ContainsFunc(f.cones, func(cone cones.Cone) bool { _, ok := cone.(packed); return ok }) {
		return list
	}
	reorder, restore := f.editEntries(swapTriangle(false)), f.editEntries(swapTriangle(true))
	up, down := f.editEntries(scaleOffDiagonal(math.Sqrt2)), f.editEntries(scaleOffDiagonal(1/math.Sqrt2))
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
func (f frame) editEntries(edit entryEdit) func([]float64) {
	return func(values []float64) {
		for k, cone := range f.cones {
			if block, ok := cone.(packed); ok {
				dst := values[f.offsets[k]:f.offsets[k+1]]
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

// diagnose returns an error that names the slip which explains a point's residual,
// or nil if none does.
func (f frame) diagnose(at Point, q quality, name names, env kkt.Env) error {
	goal := min(q.uncertainty(), 1) / 30
	explains := func(g frame, s slip) bool {
		var arena memory.Arena
		defer arena.Release()
		edited := Point{at.X, arena.Clone(at.Y), arena.Clone(at.S)}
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
		r := g.residualAt(linear, &arena, env)
		g.weigh(&r)
		if r.worst > goal {
			return false
		}
		it, better := g.assess(edited, &r, env)
		it.release()
		return better.uncertainty() <= goal
	}
	refuse := func(cause string) error {
		return fail(ErrNotSolution, "the point (%s, y, s) is not a solution (relative residual %.2g). The likely cause: %s", name.x, q.uncertainty(), cause)
	}
	for _, s := range f.slips() {
		if env.Stopped() {
			return ErrCancelled
		}
		if explains(f, s) {
			return refuse(s.message)
		}
	}
	if f.p != nil && f.p.Coupled != nil && !f.triangular() && !f.nonlinear {
		other, p := *f.data, *f.p
		other.p, p.Share = &p, 1
		if explains(frame{&other, f.scaling}, slip{}) {
			return refuse("P holds one triangle, but was read as the whole matrix; pass the full symmetric matrix, or a sparse one that stores only that triangle")
		}
	}
	if f.nonlinear {
		return nil
	}
	other := *f.data
	other.c = floats.ScaleTo(make([]float64, f.n), -1, f.c)
	if explains(frame{&other, f.scaling}, slip{}) {
		return refuse("c has the wrong sign; dOPT minimises, so negate the objective of a maximisation")
	}
	return nil
}
