package verdict

import (
	"math"
	"math/rand/v2"

	"gonum.org/v1/gonum/floats"

	"dopt/internal/geometry"
	"dopt/internal/host/memory"
	"dopt/internal/kkt"
	"dopt/internal/model"
	"dopt/internal/tolerance"
)

// Uncertainty returns how a judged solution moves when each equation changes by a random part of
// its terms: up to level, plus the rounding of coarse data if those count. It lives in the arena.
func Uncertainty(s *model.Solution, level float64, coarse bool, seed uint64, arena *memory.Arena, env kkt.Env) (model.Point, error) {
	terms, random := s.Verdict.Terms, noise{rand.NewPCG(7, seed)}
	j, precision := newJudge(s, terms, arena), model.Precision{}
	if coarse {
		precision = s.Precision
	}
	dual, primal := arena.Get(s.N), arena.Get(s.M)
	for k, size := range terms.Dual {
		dual[k] = random.draw() * (level + tolerance.Roundings*max(precision.Objective(), precision.A)) * size
	}
	for i, size := range terms.Primal {
		a, b := precision.Row(i)
		data := max(s.B[i], -s.B[i])
		primal[i] = random.draw() * (level*size + tolerance.Roundings*(b*data+a*(size-data)))
	}
	for _, group := range s.Groups {
		for i := group[0]; i < group[1]; i++ {
			primal[i] += random.draw() * level * j.Primal[i]
		}
	}
	f, err := j.solve(s.System, model.Forcing{Dual: dual, Primal: primal}, arena, env)
	return model.Point{X: f.DX, Y: f.DY, S: f.DS}, err
}

const coarseSamples = 3

// Kinks labels the directions of a judged solution that are weakly active: those in which the correction,
// or the uncertainty of the data, reaches the other side.
func Kinks(weak *geometry.Weak, s *model.Solution, env kkt.Env) error {
	var arena memory.Arena
	defer arena.Release()
	// The margin on coarse data is narrow, so there one random change could fall short.
	samples := 1
	if s.Precision.Coarsest() > 0 {
		samples = coarseSamples
	}
	blur, dv := arena.Zeros(s.M), arena.Get(s.M)
	for seed := range samples {
		move, err := Uncertainty(s, tolerance.KinkNoise, true, uint64(seed), &arena, env)
		if err != nil {
			return err
		}
		s.PackChange(dv, s.At, move)
		for i, value := range dv {
			if math.Abs(value) > math.Abs(blur[i]) {
				blur[i] = value
			}
		}
	}
	if s.Reconciled {
		// The rows have used up their uncertainty once, perhaps all in one direction.
		floats.Scale(tolerance.NewtonMargin, blur)
	}
	s.PackChange(dv, s.At, s.Verdict.Correction)
	for i, step := range dv {
		// The two add up, whatever their signs.
		step *= tolerance.NewtonMargin
		blur[i] = math.Copysign(math.Abs(blur[i])+math.Abs(step), blur[i]+step)
	}
	size, z := arena.Get(s.M), newScale(s.Frame, s.At.Point, s.Verdict.Terms, &arena)
	for i, row := range s.Row {
		size[i] = z.Primal[i] * row
		if s.At.V[i] < 0 || !s.Inequality[i] {
			size[i] = s.Cost * z.Y[i] / row
		}
	}
	for _, group := range s.Groups {
		lo, hi := group[0], group[1]
		if lo < hi {
			size[lo] = max(min(size[lo], z.Primal[lo]*s.Row[lo]), model.Largest(s.At.V[lo:hi]))
			raise(size[lo:hi], size[lo])
		}
	}
	weak.Label(s.At.Split, tolerance.KinkNoise, size, blur)
	return nil
}
