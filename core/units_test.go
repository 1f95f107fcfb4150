package core

import (
	"flag"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"

	"dopt/internal/conic"
)

var unitsCount = flag.Int("units.count", 150, "how many random problems the test of units tries")

// units changes those of a problem: x = col∘x′, s′ = row∘s, and the objective times cost.
type units struct {
	col, row []float64
	cost     float64
}

// randomUnits draws factors of up to 1e±9 for every variable, the objective, and every row
// that can have one of its own. The other rows of a cone follow by its automorphisms.
func randomUnits(rng *rand.Rand, q *planted) units {
	factor := func() float64 { return math.Pow(10, 18*rng.Float64()-9) }
	u := units{cost: factor()}
	for range q.n {
		u.col = append(u.col, factor())
	}
	for _, cone := range q.cones {
		row := slices.Repeat([]float64{factor()}, cone.Dim())
		_, rowwise := cone.(conic.Rowwise)
		tied, isTied := cone.(conic.Tied)
		if _, sheared := cone.(conic.Sheared); rowwise || isTied && !sheared {
			for i := range row {
				row[i] = factor()
			}
			if isTied {
				tied.Ties(func(i, _ int, _ float64) { row[i] = 1 })
				tied.Ties(func(i, to int, power float64) { row[i] *= math.Pow(row[to], power) })
			}
		}
		u.row = append(u.row, row...)
	}
	return u
}

func (u units) problem(q *planted) *planted {
	out := &planted{m: q.m, n: q.n, a: slices.Clone(q.a), p: slices.Clone(q.p), cones: q.cones}
	d := u.direction(Direction{B: q.b, C: q.c})
	out.b, out.c = d.B, d.C
	for at := range out.a {
		out.a[at] *= u.row[at/q.n] * u.col[at%q.n]
	}
	for at := range out.p {
		out.p[at] *= u.cost * (u.col[at/q.n] * u.col[at%q.n])
	}
	out.X, out.S = floats.DivTo(make([]float64, q.n), q.X, u.col), floats.MulTo(make([]float64, q.m), q.S, u.row)
	out.Y = floats.DivTo(make([]float64, q.m), q.Y, u.row)
	floats.Scale(u.cost, out.Y)
	return out
}

func (u units) direction(d Direction) Direction {
	d = Direction{B: floats.MulTo(make([]float64, len(u.row)), d.B, u.row), C: floats.MulTo(make([]float64, len(u.col)), d.C, u.col)}
	floats.Scale(u.cost, d.C)
	return d
}

// TestUnitsChangeNeitherTheDerivativeNorTheWarnings takes the problems whose x is plainly
// unique. Run it long with -units.count.
func TestUnitsChangeNeitherTheDerivativeNorTheWarnings(t *testing.T) {
	// These have rows far below the frame's rounding, or tempt the solver far along a direction with Px = 0.
	seeds := []int{207, 432, 665, 668, 684, 2323}
	for seed := range *unitsCount {
		seeds = append(seeds, seed)
	}
	for _, seed := range seeds {
		h, rng := drawHunt(seed)
		if h.weak || !h.plain || !h.primal || largest(h.c) < 1e-9 {
			continue
		}
		u := randomUnits(rng, h.planted)
		q, d := u.problem(h.planted), u.direction(h.known)
		p := q.problem(Layout(seed % 3))
		for name, find := range map[string]func() (*Reduction, error){
			"given":    func() (*Reduction, error) { return Reduce(p, q.Point, nil) },
			"polished": func() (*Reduction, error) { return Reduce(p, q.Point, &Options{Polish: true}) },
			"solved":   func() (*Reduction, error) { return Solve(p, nil) },
		} {
			// Where y is not unique, a solver may end at one for which the direction is another's.
			if name == "solved" && !h.dual {
				continue
			}
			t.Run(fmt.Sprint(seed, " ", name), func(t *testing.T) {
				r, err := find()
				if err != nil {
					t.Fatal(err)
				}
				defer r.Close()
				change, info := jvp(t, r, d)
				off := distance(floats.MulTo(change.X, change.X, u.col), h.answer.X)
				if warnings := info.Warnings | r.Warnings(); warnings != 0 || !(off <= 1e-6) {
					t.Errorf("dx is off by %.1e, estimated as %.1e, with the warnings %05b", off, info.Error, warnings)
				}
			})
		}
	}
}
