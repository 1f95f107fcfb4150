package corpus

import (
	"fmt"
	"math"
	"math/rand/v2"

	"dopt/cones"
)

func randomGenerators() []Generator {
	list := []Generator{
		{"random", "any", 100, []Way{Solve, Condensed, ConeVariables, Sparse}, irregular},
		{"random", "nearby", 40, []Way{Polish, Warm}, irregular},
		{"random", "kink", 20, []Way{Solve, Given}, weaklyActive},
	}
	for _, decades := range []float64{3, 9} {
		list = append(list, Generator{"units", fmt.Sprint("decades=", decades), 30, []Way{Solve, Sparse, Given, Polish, Warm}, func(rng *rand.Rand) *Case {
			for {
				if q := irregular(rng); q.DX != nil && largest(q.C) > 1e-9 {
					return q.inMixedUnits(rng, decades)
				}
			}
		}})
	}
	for _, kind := range []struct {
		name  string
		cones []cones.Cone
	}{
		{"linear", []cones.Cone{cones.Zero(2), cones.Nonnegative(12)}},
		{"second_order", []cones.Cone{cones.Nonnegative(3), cones.SecondOrder(4), cones.SecondOrder(3), cones.SecondOrder(5)}},
		{"psd", []cones.Cone{cones.Zero(1), cones.PSDLower(3), cones.PSDLower(4)}},
		{"nonsymmetric", []cones.Cone{cones.Exponential(), cones.Power(0.3), cones.DualExponential(), cones.Exponential()}},
	} {
		add := func(variant string, draw func(*rand.Rand) *Case) {
			list = append(list, Generator{"sizes", kind.name + "," + variant, 3, []Way{Solve, Polish, Warm}, draw})
		}
		add("tiny", func(rng *rand.Rand) *Case { return nondegenerate(rng, kind.cones).atSize(1e-6) })
		add("tiny_part", func(rng *rand.Rand) *Case {
			return sideBySide(nondegenerate(rng, kind.cones), nondegenerate(rng, kind.cones).atSize(1e-6))
		})
		add("huge_entry", func(rng *rand.Rand) *Case {
			q := nondegenerate(rng, kind.cones)
			q.X[0] += 1e6
			q.B, q.C = q.dataFor(q.Point)
			return q
		})
		add("origin", func(rng *rand.Rand) *Case {
			q := nondegenerate(rng, kind.cones)
			clear(q.X)
			q.B, q.C = q.dataFor(q.Point)
			return q
		})
		add("apex", func(rng *rand.Rand) *Case { return atApex(rng, kind.cones) })
	}
	return list
}

func randomCone(rng *rand.Rand) cones.Cone {
	list := []cones.Cone{cones.Zero(1 + rng.IntN(4)), cones.Nonnegative(1 + rng.IntN(8)), cones.SecondOrder(1 + rng.IntN(9)), cones.PSDLower(1 + rng.IntN(6))}
	if rng.IntN(2) == 0 {
		a := 0.05 + 0.9*rng.Float64()
		list = append(list, cones.RotatedSecondOrder(2+rng.IntN(5)), cones.PSDUpper(3), cones.HermitianPSD(2+rng.IntN(2)),
			cones.Exponential(), cones.Exponential(), cones.DualExponential(), cones.Power(a), cones.DualPower(a),
			cones.GeneralizedPower(5, []float64{a / 2, a / 2, 1 - a}), cones.Box([]float64{-1, 0.5, math.Inf(-1)}, []float64{2, math.Inf(1), 1}))
	}
	return list[rng.IntN(len(list))]
}

func randomCones(rng *rand.Rand) []cones.Cone {
	list := make([]cones.Cone, 1+rng.IntN(5))
	for k := range list {
		list[k] = randomCone(rng)
	}
	return list
}

// irregular draws a problem that may be sparse, singular in x or in y, or weakly active.
func irregular(rng *rand.Rand) *Case {
	list := randomCones(rng)
	m := rowsOf(list)
	n := 1 + rng.IntN(m+4)
	a, v := sparsify(rng, normals(rng, m*n), [...]float64{1, 0.5, 0.2}[rng.IntN(3)]), normals(rng, m)
	at, inCones := 0, 0
	for _, cone := range list {
		dim := cone.Dim()
		rows := a[at*n : (at+dim)*n]
		switch kind := rng.IntN(16); {
		case kind < 4 && inCones+dim <= n: // a cone of variables
			clear(rows)
			for i := range dim {
				rows[i*n+inCones+i] = -1 - rng.Float64()
			}
			inCones += dim
		case kind == 4 || kind == 5: // a repeated row
			copy(rows[:n], a[rng.IntN(m)*n:][:n])
		case kind == 6 && cone.String() != "zero": // a weakly active cone
			s, y, _ := project([]cones.Cone{cone}, v[at:at+dim])
			copy(v[at:], [][]float64{s, scaled(-1, y)}[rng.IntN(2)])
		}
		at += dim
	}
	var p []float64
	switch rng.IntN(4) {
	case 0:
		p = gram(rng, n, 2*n)
	case 1:
		p = gram(rng, n, 1+rng.IntN(n))
	case 2:
		p = make([]float64, n*n)
		least := rng.IntN(2)
		for j := inCones * (1 - least); j < n; j++ {
			p[j*n+j] = float64(least + rng.IntN(3))
		}
	}
	q := plant(list, a, p, normals(rng, n), v)
	// Where y is not unique, a solver may end at one for which the direction is another's.
	switch primal, dual := q.uniqueness(); {
	case primal && dual:
		q.plantRandomChange(rng)
	case primal:
		q.Unit = filled(n, 1)
	}
	return q
}

// nondegenerate draws a problem with a linear objective whose x and y are unique.
func nondegenerate(rng *rand.Rand, list []cones.Cone) *Case {
	for m := rowsOf(list); ; {
		n := m/3 + rng.IntN(m/3)
		q := plant(list, normals(rng, m*n), nil, normals(rng, n), normals(rng, m))
		if primal, dual := q.uniqueness(); primal && dual {
			return q.plantRandomChange(rng)
		}
	}
}

// atApex draws a problem in which x, s and b all vanish, and y is strictly inside its cone.
func atApex(rng *rand.Rand, list []cones.Cone) *Case {
	m := rowsOf(list)
	_, y := strictlyInside(rng, list)
	q := plant(list, moved(diagonal(filled(m, float64(m))), 1, normals(rng, m*m)), nil, make([]float64, m), scaled(-1, y))
	return q.plantRandomChange(rng)
}

// strictlyInside returns points inside the cones and their duals, each a mean of many projections.
func strictlyInside(rng *rand.Rand, list []cones.Cone) (s, y []float64) {
	const count = 40
	m := rowsOf(list)
	s, y = make([]float64, m), make([]float64, m)
	for range count {
		ds, dy, _ := project(list, normals(rng, m))
		s, y = moved(s, 2.0/count, ds), moved(y, 2.0/count, dy)
	}
	return s, y
}

// weaklyActive draws a strictly convex problem with one inequality whose s and y both vanish.
func weaklyActive(rng *rand.Rand) *Case {
	list := append([]cones.Cone{cones.Nonnegative(2)}, randomCones(rng)...)
	m := rowsOf(list)
	n, v := m+3, normals(rng, m)
	v[0] = 0
	q := plant(list, normals(rng, m*n), gram(rng, n, 2*n), normals(rng, n), v)
	q.Unit, q.DB, q.DC, q.Kink = filled(n, 1), normals(rng, m), normals(rng, n), true
	return q
}
