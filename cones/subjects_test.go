package cones

import (
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
)

// member says whether x is within about eps of a cone. These tests are written
// from the definitions, and share nothing with the projections.
type member func(x []float64, eps float64) bool

// subject is a cone under test.
type subject struct {
	Cone
	detail       string
	primal, dual member
	// regions is how many different counts of pinned and curved directions
	// random points must reach.
	regions int
	// coarse says that kinks are crossed by more moves than the true normals tell.
	coarse bool
}

// subjects lists every kind of cone. A new cone needs a line here.
func subjects() []subject {
	inf := math.Inf(1)
	selfDual := func(k Cone, in member, regions int) subject {
		return subject{Cone: k, detail: fmt.Sprint(k.Dim()), primal: in, dual: in, regions: regions}
	}
	list := []subject{
		{Cone: Zero(2), primal: inZero, dual: func([]float64, float64) bool { return true }, regions: 1},
		selfDual(Nonnegative(3), inOrthant, 4),
		selfDual(SecondOrder(1), inSecondOrder, 2),
		selfDual(SecondOrder(2), inSecondOrder, 3),
		selfDual(SecondOrder(4), inSecondOrder, 3),
		selfDual(RotatedSecondOrder(2), inRotated, 3),
		selfDual(RotatedSecondOrder(3), inRotated, 3),
		selfDual(RotatedSecondOrder(5), inRotated, 3),
		selfDual(PSDLower(3), inMatrixCone(3, false, false), 4),
		selfDual(PSDUpper(3), inMatrixCone(3, true, false), 4),
		selfDual(HermitianPSD(1), inOrthant, 2),
		selfDual(HermitianPSD(2), inMatrixCone(2, false, true), 3),
		selfDual(HermitianPSD(4), inMatrixCone(4, false, true), 3),
		{Cone: Exponential(), primal: inExponential, dual: inDualExponential, regions: 5},
		{Cone: DualExponential(), primal: inDualExponential, dual: inExponential, regions: 5},
	}
	for _, a := range []float64{0.02, 0.3, 0.5, 0.8} {
		in, inDual := inPower([]float64{a, 1 - a}, false), inPower([]float64{a, 1 - a}, true)
		list = append(list,
			subject{Cone: Power(a), detail: fmt.Sprint(a), primal: in, dual: inDual, regions: 3},
			subject{Cone: DualPower(a), detail: fmt.Sprint(a), primal: inDual, dual: in, regions: 3})
	}
	general := func(tail int, a ...float64) subject {
		return subject{
			Cone: GeneralizedPower(len(a)+tail, a), detail: fmt.Sprint(a, tail),
			primal: inPower(a, false), dual: inPower(a, true), regions: 3,
		}
	}
	boxed := func(regions int, lower, upper []float64) subject {
		return subject{
			Cone: Box(lower, upper), detail: fmt.Sprint(len(lower)), primal: inBox(lower, upper),
			dual: inDualBox(lower, upper), regions: regions,
			coarse: len(lower) >= smallBox || slices.Contains(lower, -1e14),
		}
	}
	return append(list,
		general(2, 1), general(1, 0.3, 0.7), general(2, 0.1, 0.2, 0.7), general(1, 0.25, 0.25, 0.5),
		general(3, 0.01, 0.02, 0.03, 0.04, 0.06, 0.84),
		boxed(2, nil, nil),
		boxed(3, []float64{-1}, []float64{2}),
		boxed(3, []float64{0, 1}, []float64{inf, 1}),
		boxed(4, []float64{-1e8, 1e-8, 300}, []float64{1e3, 1, 1e8}),
		boxed(4, []float64{-1e14, -1e14, 0}, []float64{1e12, 1, 1e10}),
		boxed(5, []float64{-inf, -inf, 0.5, -3}, []float64{inf, 1, inf, -2}),
		boxed(8, slices.Repeat([]float64{-1, 0, 2, -inf, -0.5}, 4), slices.Repeat([]float64{1, 3, 2, 1, inf}, 4)),
	)
}

func inZero(x []float64, eps float64) bool { return floats.Norm(x, 2) <= eps }

func inOrthant(x []float64, eps float64) bool { return floats.Min(x) >= -eps }

func inSecondOrder(x []float64, eps float64) bool { return x[0]+eps >= floats.Norm(x[1:], 2) }

func inRotated(x []float64, eps float64) bool {
	return math.Sqrt(2*(x[0]+eps))*math.Sqrt(x[1]+eps) >= floats.Norm(x[2:], 2)
}

func inExponential(x []float64, eps float64) bool {
	u, t, w := x[0]-eps, x[1]+eps, x[2]+eps
	// t·log(w/t) need not rise with t, so t is also tried as it is.
	return t == 0 && u <= 0 && w >= 0 || u <= t*(math.Log(w)-math.Log(t)) || u <= x[1]*(math.Log(w)-math.Log(x[1]))
}

func inDualExponential(x []float64, eps float64) bool {
	return inExponential([]float64{x[0] - x[1], -x[0], x[2]}, 2*eps)
}

func inPower(a []float64, dual bool) member {
	return func(x []float64, eps float64) bool {
		mean := 1.0
		for i, ai := range a {
			u := x[i] + eps
			if dual {
				u /= ai
			}
			mean *= math.Pow(u, ai)
		}
		return inOrthant(x[:len(a)], eps) && mean >= floats.Norm(x[len(a):], 2)-eps
	}
}

func inBox(lower, upper []float64) member {
	return func(x []float64, eps float64) bool {
		for i, u := range x[1:] {
			if u < x[0]*lower[i]-eps || u > x[0]*upper[i]+eps {
				return false
			}
		}
		return x[0] >= 0
	}
}

// inDualBox asks for x·(1, u) ≥ 0 at the worst corner u of the box.
func inDualBox(lower, upper []float64) member {
	return func(x []float64, eps float64) bool {
		least := x[0] + eps
		for i, xi := range x[1:] {
			best := math.Inf(-1)
			for _, z := range []float64{xi - eps, xi + eps, max(xi-eps, min(0, xi+eps))} {
				if z == 0 {
					best = max(best, 0)
				} else {
					best = max(best, min(z*lower[i], z*upper[i]))
				}
			}
			least += best
		}
		return least >= 0
	}
}

// inMatrixCone unpacks R + iJ, and asks if [R −J; J R] + eps·I is positive definite.
func inMatrixCone(n int, upper, isComplex bool) member {
	return func(x []float64, eps float64) bool {
		m := mat.NewSymDense(2*n, nil)
		next := func() (value float64) { value, x = x[0], x[1:]; return value }
		for j := range n {
			for i := range n {
				if i != j && upper != (i < j) {
					continue
				}
				re, im := next(), 0.0
				if i != j {
					re /= math.Sqrt2
					if isComplex {
						im = next() / math.Sqrt2
					}
				}
				m.SetSym(i, j, re)
				m.SetSym(n+i, n+j, re)
				m.SetSym(n+i, j, im)
				m.SetSym(n+j, i, -im)
			}
		}
		for i := range 2 * n {
			m.SetSym(i, i, m.At(i, i)+eps)
		}
		return new(mat.Cholesky).Factorize(m)
	}
}
