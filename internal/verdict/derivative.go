package verdict

import (
	"math/rand/v2"

	"gonum.org/v1/gonum/floats"

	"dopt/internal/host/memory"
	"dopt/internal/kkt"
	"dopt/internal/model"
	"dopt/internal/sizes"
	"dopt/internal/tolerance"
)

// SmallestPart returns the size of a solution's smallest equation with data, relative to its frame's
// unit. It is 1 if there is no verdict.
func SmallestPart(s *model.Solution) float64 {
	if !s.Verdict.Judged() {
		return 1
	}
	return leastEquation(s.Frame, s.Verdict.Terms)
}

// Derivative refines the answer for a right-hand side, whose first step has been taken, as a point is
// corrected. It returns a sample of the error that is left, which lives in the arena. That includes the
// rounding of the right-hand side's terms, which no refinement can remove. With once it only takes the sample.
func Derivative(s *model.Solution, f *kkt.Refinement, forcing model.Forcing, once bool, arena *memory.Arena, env kkt.Env) (model.Point, error) {
	// The right-hand side is the data of the derivative's equations.
	frame := s.Frame
	frame.Problem = &model.Problem{Structure: s.Structure, A: s.A, P: s.P, B: forcing.Primal, C: forcing.Dual, Rigid: s.Rigid}
	j := judge{Problem: frame.Problem, level: tolerance.Exact, rows: arena.Get(s.M)}
	var terms model.Forcing
	// A part that the first step has wholly wrong also gives wrong sizes, and then needs another round.
	for range tolerance.Corrections {
		f.Restart(forcing.Dual, forcing.Primal)
		terms.Dual, terms.Primal = f.UpdateAccurately(arena, env)
		before := model.Point{X: arena.Clone(f.DX), Y: arena.Clone(f.DY), S: f.DS}
		j.scale = newScale(frame, before, terms, arena)
		if once {
			break
		}
		if err := j.converge(f, env); err != nil {
			return model.Point{}, err
		}
		if max(ratio(floats.SubTo(before.X, before.X, f.DX), j.X), ratio(floats.SubTo(before.Y, before.Y, f.DY), j.Y)) < tolerance.Suspect {
			break
		}
	}
	terms = sizes.Terms(frame.Problem, model.Point{X: f.DX, Y: f.DY, S: f.DS}, arena)
	random := noise{rand.NewPCG(3, 4)}
	rest := model.Forcing{Dual: arena.Clone(f.Dual), Primal: arena.Get(s.M)}
	f.Primal(rest.Primal)
	for k, size := range terms.Dual {
		rest.Dual[k] += tolerance.Rounding * size * random.draw()
	}
	for i, size := range terms.Primal {
		rest.Primal[i] += tolerance.Rounding * size * random.draw()
	}
	sample := s.System.Refinement(rest.Dual, rest.Primal, arena)
	var err error
	if once || !j.mixed() {
		err = sample.QuickStep(env)
	} else {
		// The sample may be far smaller than the answer, by whose sizes it is stopped.
		if err = j.converge(&sample, env); err == nil {
			err = sample.QuickStep(env)
		}
	}
	return model.Point{X: sample.DX, Y: sample.DY}, err
}

// noise draws the parts of their terms by which equations change.
type noise struct{ *rand.PCG }

// draw returns a number between ½ and 1, of either sign. None is near zero, so that an equation which
// alone decides something always counts.
func (n noise) draw() float64 {
	bits := n.Uint64()
	return (float64(bits&2) - 1) * (1 + float64(bits>>11)/(1<<53)) / 2
}
