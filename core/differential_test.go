package core

import (
	"flag"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"dopt/cones"
)

var (
	huntFrom  = flag.Int("hunt.from", 0, "the first seed of the differential test")
	huntCount = flag.Int("hunt.count", 100, "how many random problems the differential test tries")
)

func randomCone(rng *rand.Rand) cones.Cone {
	list := append(everyCone()[5:], cones.Zero(1+rng.IntN(4)), cones.Nonnegative(1+rng.IntN(8)), cones.SecondOrder(1+rng.IntN(9)), cones.PSDLower(1+rng.IntN(6)))
	if rng.IntN(2) == 0 {
		list = list[len(list)-4:]
	}
	return list[rng.IntN(len(list))]
}

// wild draws a problem that may be sparse, singular in x or in y, or weakly active.
func wild(rng *rand.Rand) (q *planted, weak bool) {
	list := make([]cones.Cone, 1+rng.IntN(5))
	for k := range list {
		list[k] = randomCone(rng)
	}
	m := rowsOf(list)
	n := 1 + rng.IntN(m+4)
	a, v := sparsify(rng, normals(rng, m*n), [...]float64{1, 0.5, 0.2}[rng.IntN(3)]), normals(rng, m)
	at, free := 0, 0
	for _, cone := range list {
		dim := cone.Dim()
		rows := a[at*n : (at+dim)*n]
		switch kind := rng.IntN(8); {
		case kind < 2 && free+dim <= n: // a cone of variables
			clear(rows)
			for i := range dim {
				rows[i*n+free+i] = -1 - rng.Float64()
			}
			free += dim
		case kind == 2: // a repeated row
			copy(rows[:n], a[rng.IntN(m)*n:][:n])
		case kind == 3 && cone.String() != "zero" && rng.IntN(2) == 0: // a weakly active cone
			s, y := projectOnto([]cones.Cone{cone}, v[at:at+dim])
			copy(v[at:], [][]float64{s, floats.ScaleTo(y, -1, y)}[rng.IntN(2)])
			weak = true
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
		for j := free * (1 - least); j < n; j++ {
			p[j*n+j] = float64(least + rng.IntN(3))
		}
	}
	return plant(list, a, p, normals(rng, n), v), weak
}

// rescaled multiplies each cone's rows, and the objective, by up to 1e±6.
func (q *planted) rescaled(rng *rand.Rand, d Direction) (*planted, Direction) {
	factor := func() float64 { return math.Pow(10, float64(6*(rng.IntN(3)-1))) }
	cost := factor()
	out := &planted{m: q.m, n: q.n, a: slices.Clone(q.a), p: slices.Clone(q.p), b: slices.Clone(q.b), c: slices.Clone(q.c), cones: q.cones}
	out.Point = Point{q.X, slices.Clone(q.Y), slices.Clone(q.S)}
	d = Direction{B: slices.Clone(d.B), C: slices.Clone(d.C)}
	for _, values := range [][]float64{out.p, out.c, out.Y, d.C} {
		floats.Scale(cost, values)
	}
	lo := 0
	for _, cone := range q.cones {
		hi, f := lo+cone.Dim(), factor()
		if largest(q.a[lo*q.n:hi*q.n]) == 0 {
			f = 1
		}
		for _, values := range [][]float64{out.a[lo*q.n : hi*q.n], out.b[lo:hi], out.S[lo:hi], d.B[lo:hi]} {
			floats.Scale(f, values)
		}
		floats.Scale(1/f, out.Y[lo:hi])
		lo = hi
	}
	return out, d
}

// nullParts returns, by an SVD of the unreduced conditions in (dx, dv), whether x and
// y are unique, and whether the singular values make that plain.
func (q *planted) nullParts() (primal, dual, plain bool) {
	size := q.n + q.m
	jacobian := mat.NewDense(size, size, nil)
	for k := range size {
		unit := make([]float64, size)
		unit[k] = 1
		moved := *q
		moved.Point = Point{X: unit[:q.n], S: q.projectionChange(unit[q.n:])}
		moved.Y = floats.SubTo(make([]float64, q.m), moved.S, unit[q.n:])
		moved.fitData()
		jacobian.SetCol(k, slices.Concat(moved.c, moved.b))
	}
	var svd mat.SVD
	var right mat.Dense
	svd.Factorize(jacobian, mat.SVDThinV)
	svd.VTo(&right)
	// The differences mean nothing next to a kink, or where the curvature is extreme.
	_, _, split := splitAt(q.cones, floats.SubTo(make([]float64, q.m), q.S, q.Y))
	extreme := func(d float64) bool { return d > 0 && d < 1e-8 || d > 1e8 }
	primal, dual, plain = true, true, split.Weak(1e-3, make([]float64, q.m)).Empty() && !slices.ContainsFunc(split.D, extreme)
	for k, value := range svd.Values(nil) {
		plain = plain && (value > 1e-5 || value < 1e-10)
		if value < 1e-10 {
			null := mat.Col(nil, k, &right)
			dy := floats.SubTo(make([]float64, q.m), q.projectionChange(null[q.n:]), null[q.n:])
			primal, dual = primal && largest(null[:q.n]) < 1e-4, dual && largest(dy) < 1e-4
		}
	}
	return primal, dual, plain
}

// oneSidedError is the error of ds against the projection's directional derivative,
// on the worse of the two sides.
func (q *planted) oneSidedError(change Point) (worst float64) {
	dv := floats.SubTo(make([]float64, q.m), change.S, change.Y)
	size := max(largest(dv), 1)
	for _, h := range []float64{1e-8 / size, -1e-8 / size} {
		v := floats.SubTo(make([]float64, q.m), q.S, q.Y)
		floats.AddScaled(v, h, dv)
		s, _ := projectOnto(q.cones, v)
		floats.Sub(s, q.S)
		floats.AddScaled(s, -h, change.S)
		worst = max(worst, largest(s)/math.Abs(h)/size)
	}
	return worst
}

// TestHunt looks for wrong answers that come without a warning, and for needless
// warnings. Run it long with -hunt.count.
func TestHunt(t *testing.T) {
	for seed := *huntFrom; seed < *huntFrom+*huntCount; seed++ {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			h, rng := drawHunt(seed)
			q, weak := h.planted, h.weak
			if size := largest(q.c); size > 0 && size < 1e-12 {
				t.Skip("the objective is rounding noise, far below the step of the differences")
			}
			everyWay(t, func(t *testing.T, o *Options) {
				r := mustReduce(t, q.problem(Layout(seed%3)), q.Point, o)
				h.checkRandom(t, r, seed%3 == 0)
				if !weak && h.plain {
					h.checkKnown(t, r)
					h.checkDisturbed(t, rng, o)
				}
			})
		})
	}
}

func drawHunt(seed int) (*hunt, *rand.Rand) {
	rng := rand.New(rand.NewPCG(uint64(seed), 8))
	q, weak := wild(rng)
	h := &hunt{planted: q, weak: weak, random: q.direction(rng), seed: Point{normals(rng, q.n), normals(rng, q.m), normals(rng, q.m)}}
	h.known, h.answer = q.knownDirection(rng)
	h.primal, h.dual, h.plain = q.nullParts()
	return h, rng
}

type hunt struct {
	*planted
	weak, primal, dual, plain bool
	random, known             Direction
	seed, answer              Point
	first                     []float64 // what the first elimination gave
}

func (h *hunt) checkRandom(t *testing.T, r *Reduction, rowMajor bool) {
	change, info := jvp(t, r, h.random)
	if info.Warnings == 0 {
		if miss := h.oneSidedError(change); !(miss <= 1e-4) {
			t.Errorf("with no warning, ds misses a one-sided derivative by %.2g", miss)
		}
		if miss := h.linearisedError(h.random, change); !h.weak && h.plain && !(miss <= 1e-6) {
			t.Errorf("with no warning, the JVP misses by %.2g", miss)
		}
	}
	if h.weak || !h.plain {
		return
	}
	if h.first == nil && info.Warnings&Inaccurate == 0 {
		h.first = slices.Concat(change.X, change.Y)
	}
	if info.Warnings&Inaccurate != 0 {
		return
	}
	near(t, "against the first elimination, the JVP", slices.Concat(change.X, change.Y), h.first, 1e-6)
	if gradient, _ := vjp(t, r, h.seed); rowMajor {
		size := max(1, largest(change.X), largest(change.Y), largest(gradient.B), largest(gradient.C))
		near(t, "the adjoint", []float64{(gradient.dot(h.random) - h.seed.dot(change)) / size}, []float64{0}, 1e-6)
	}
}

func (h *hunt) checkKnown(t *testing.T, r *Reduction) {
	if got := report(t, r); got.PrimalUnique != h.primal || got.DualUnique != h.dual || got.WeaklyActive != 0 {
		t.Errorf("x unique should be %v and y unique %v:\n%v", h.primal, h.dual, got)
	}
	change, info := jvp(t, r, h.known)
	// If the direction cancels, what is left of it is the error of the differences.
	cancelled := info.Inconsistent > 0.99 && largest(h.known.C) < 1e-9
	if miss := h.linearisedError(h.known, change); !(miss <= 1e-7) || info.Warnings != 0 && !cancelled {
		t.Errorf("a derivative that exists misses by %.2g, with %+v", miss, info)
	}
}

// checkDisturbed rescales the problem, and gives it an inexact point.
func (h *hunt) checkDisturbed(t *testing.T, rng *rand.Rand, o *Options) {
	if !h.primal {
		return
	}
	rough := *h.planted
	rough.Point = Point{slices.Clone(h.X), slices.Clone(h.Y), slices.Clone(h.S)}
	for _, values := range [][]float64{rough.X, rough.Y, rough.S} {
		floats.AddScaled(values, 1e-9, normals(rng, len(values)))
	}
	scaled, d := rough.rescaled(rng, h.known)
	for _, polish := range []bool{false, true} {
		r := scaled.reduce(t, &Options{Method: o.Method, Polish: polish, Tolerance: math.Inf(1)})
		change, info := jvp(t, r, d)
		if warned := info.Warnings|r.Warnings() != 0; !warned {
			near(t, fmt.Sprintf("with polish %v and no warning, dx", polish), change.X, h.answer.X, 1e-3)
		} else if h.dual && largest(h.Y) > 0 && r.Warnings() == 0 {
			t.Errorf("with polish %v, a regular problem warns: %+v\n%v", polish, info, report(t, r))
		}
	}
}
