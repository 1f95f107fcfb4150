package model

import (
	"cmp"
	"math"
	"slices"

	"dopt/internal/host/memory"
	"dopt/internal/tolerance"
)

// terms holds the local sizes at a point, which follow any change of units.
//
// An equation's size is the sum of the magnitudes of its terms (Oettli and Prager). A
// variable's is the least change that would upset some equation by that equation's size.
// An equation without data may hold because all its terms vanish, and then consists of
// noise. It takes its size from its variables instead (Arioli, Demmel and Duff).
type terms struct {
	// Primal is for the rows of Ax + s = b, and Dual for those of Px + Aᵀy + c = 0.
	Primal, Dual []float64
	// X and Y are for the variables.
	X, Y []float64
	// Objective is the size of the objective's terms.
	Objective float64

	frame Frame
	at    *Iterate
	// primal and dual are the sums of magnitudes, and the flags say which stand as they are.
	primal, dual       []float64
	ownPrimal, ownDual []bool
	// product is the largestProduct of the variables that are held by an equation which stands
	// as it is. The others are noise around zero.
	product float64
	// factors are those that balance the cones' rows, and conesY the sizes of y that go with them.
	factors, conesY []float64
	// news is what the last half of a sweep has given a size to.
	news news
}

// news marks some rows, and spans some columns. Along a chain of equations, sizes move on by
// one link in a sweep, which need look no further.
type news struct {
	rows        []bool
	first, last int
}

// reaches reports whether row i may have something to give or to take.
func (t *terms) reaches(i int, own []float64) bool {
	if t.news.rows[i] || own[i] != unknown {
		return t.news.rows[i]
	}
	columns, _ := t.frame.A.Row(i)
	return len(columns) == 0 || int(columns[0]) <= t.news.last && int(columns[len(columns)-1]) >= t.news.first
}

func (n *news) everything() {
	for i := range n.rows {
		n.rows[i] = true
	}
}

func (n *news) addColumn(j int) { n.first, n.last = min(n.first, j), max(n.last, j) }

var unknown = math.Inf(1)

// sumTerms starts to measure an iterate that has its residual. The result lives in the arena.
func (f Frame) sumTerms(at *Iterate, arena *memory.Arena) terms {
	t := terms{
		Primal: arena.Get(f.M), Dual: arena.Get(f.N), X: arena.Get(f.N), Y: arena.Get(f.M),
		frame: f, at: at, ownPrimal: arena.Flags(f.M), ownDual: arena.Flags(f.N), news: news{rows: arena.Flags(f.M)},
	}
	t.primal, t.dual = magnitudes(arena.Get(f.M), at.S), magnitudes(arena.Get(f.N), f.C)
	x := magnitudes(t.X, at.X)
	f.A.AddMagnitudes(t.primal, t.dual, x, magnitudes(t.Y, at.Y))
	if f.P != nil {
		f.P.AddMagnitudes(t.dual, x)
	}
	for i, b := range f.B {
		t.primal[i] += math.Abs(b)
		t.ownPrimal[i] = b != 0 || math.Abs(at.Primal[i]) < tolerance.SelfSupporting*t.primal[i]
	}
	for j, c := range f.C {
		t.ownDual[j] = c != 0 || math.Abs(at.Dual[j]) < tolerance.SelfSupporting*t.dual[j]
	}
	return t
}

// measure finds the sizes of all that some equation reaches, and that of the objective. If no
// product gives one, as when the solution has x = 0 or y = 0, the sizes do, or else the frame.
func (t *terms) measure() {
	t.handOnPastRounding()
	t.Objective = t.product
	for j := 0; j < len(t.X) && t.product == 0; j++ {
		if product := t.X[j] * t.Dual[j]; product < unknown {
			t.Objective = max(t.Objective, product)
		}
	}
	t.Objective = cmp.Or(t.Objective, 1/t.frame.Cost)
}

// largestProduct returns that of a variable and the equation that it is conjugate to, among
// those that have a size so far.
func (t *terms) largestProduct() (most float64) {
	for i, sum := range t.primal {
		if t.ownPrimal[i] && t.Y[i] != unknown {
			most = max(most, sum*math.Abs(t.at.Y[i]))
		}
	}
	for j, sum := range t.dual {
		if t.ownDual[j] && t.X[j] != unknown {
			most = max(most, sum*math.Abs(t.at.X[j]))
		}
	}
	return most
}

// inactive reports whether a row is an inequality with slack, which sets no unit: a
// bound may be any distance away.
func (t *terms) inactive(i int) bool { return t.frame.Inequality[i] && t.at.Y[i] == 0 }

// handOn finds the sizes of the variables from the equations that have their own, then
// those of the other equations from the variables, and so on for so many sweeps.
func (t *terms) handOn(sweeps int) {
	start := func(dst, sums []float64, own []bool) {
		for i, sum := range sums {
			dst[i] = unknown
			if own[i] {
				dst[i] = sum
			}
		}
	}
	start(t.Primal, t.primal, t.ownPrimal)
	start(t.Dual, t.dual, t.ownDual)
	for _, sizes := range [2][]float64{t.X, t.Y} {
		for i := range sizes {
			sizes[i] = unknown
		}
	}
	for i, size := range t.conesY {
		if size > 0 {
			t.Y[i] = size
		}
	}
	t.news.everything()
	for sweep := range sweeps {
		t.sizeVariables()
		if sweep == 0 {
			t.product = t.largestProduct()
			t.news.everything()
		}
		if !t.sizeEquations() {
			return
		}
	}
}

// sizeVariables gives a size to each variable that has none, if an equation with one holds it.
func (t *terms) sizeVariables() {
	f := t.frame
	x := memory.Zeros(f.N) // the inverse sizes
	defer memory.Put(x)
	for i := range f.M {
		if !t.reaches(i, t.Y) {
			continue
		}
		y, weight := 0.0, 1/t.Primal[i]
		if t.inactive(i) {
			weight = 0
		}
		f.A.Each(i, func(j int, value float64) {
			x[j], y = max(x[j], math.Abs(value)*weight), max(y, math.Abs(value)/t.Dual[j])
		})
		t.news.rows[i] = t.Y[i] == unknown && y > 0
		if t.news.rows[i] {
			t.Y[i] = 1 / y
		}
	}
	f.eachCurvature(func(j, k int, value float64) { x[k] = max(x[k], math.Abs(value)/t.Dual[j]) })
	t.news.first, t.news.last = f.N, -1
	for j, inverse := range x {
		if t.X[j] == unknown && inverse > 0 {
			t.X[j] = 1 / inverse
			t.news.addColumn(j)
		}
	}
}

// sizeEquations gives a size to each equation that has none, if one of its variables has
// one, and reports whether any got one.
func (t *terms) sizeEquations() (progress bool) {
	f := t.frame
	if !slices.Contains(t.Primal, unknown) && !slices.Contains(t.Dual, unknown) {
		return false
	}
	dual := memory.Zeros(f.N)
	defer memory.Put(dual)
	for i := range f.M {
		if !t.reaches(i, t.Primal) {
			continue
		}
		primal := 0.0
		f.A.Each(i, func(j int, value float64) {
			primal, dual[j] = max(primal, term(value, t.X[j])), max(dual[j], term(value, t.Y[i]))
		})
		t.news.rows[i] = t.Primal[i] == unknown && primal > 0
		if t.news.rows[i] {
			t.Primal[i], progress = max(primal, t.primal[i]), true
		}
	}
	f.eachCurvature(func(j, k int, value float64) { dual[j] = max(dual[j], term(value, t.X[k])) })
	t.news.first, t.news.last = f.N, -1
	for j, size := range dual {
		if t.Dual[j] == unknown && size > 0 {
			t.Dual[j], progress = max(size, t.dual[j]), true
			t.news.addColumn(j)
		}
	}
	return progress
}

func term(coefficient, size float64) float64 {
	if size == unknown {
		return 0
	}
	return math.Abs(coefficient) * size
}

// eachCurvature visits the entries of P, on both sides of its diagonal.
func (p *Problem) eachCurvature(visit func(j, k int, value float64)) {
	if p.P == nil {
		return
	}
	for j, value := range p.P.Diagonal {
		visit(j, j, value)
	}
	p.P.EachOff(func(j, k int, value float64) {
		visit(j, k, value)
		visit(k, j, value)
	})
}

// fillGaps sizes what no equation has reached: by its conjugate, so that their product is
// the objective's size, or else by the frame.
func (t *terms) fillGaps() {
	f := t.frame
	fill := func(first, second *float64, unit float64) {
		if *first == unknown && *second == unknown {
			*first = unit * math.Sqrt(t.Objective*f.Cost)
		}
		if *first == unknown {
			*first = t.Objective / *second
		} else if *second == unknown {
			*second = t.Objective / *first
		}
		if lift := math.Sqrt(tolerance.LeastPart * t.Objective / *first / *second); lift > 1 {
			*first, *second = lift**first, lift**second
		}
	}
	for j, col := range f.Col {
		fill(&t.X[j], &t.Dual[j], col)
		t.Dual[j] = max(t.Dual[j], t.dual[j])
	}
	for i, row := range f.Row {
		fill(&t.Primal[i], &t.Y[i], 1/row)
		t.Primal[i] = max(t.Primal[i], t.primal[i])
	}
}
