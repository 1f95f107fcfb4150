// Package sizes finds the local sizes at a point, which follow any change of units.
//
// An equation's size is the sum of the magnitudes of its terms (Oettli and Prager). A
// variable's is the least change that would upset some equation by that equation's size.
// An equation without data may hold because all its terms vanish, and then consists of
// noise. It takes its size from its variables instead (Arioli, Demmel and Duff).
package sizes

import (
	"math"
	"slices"

	"dopt/internal/host/memory"
	"dopt/internal/model"
	"dopt/internal/tolerance"
)

// Unknown is the size of what no equation reaches.
var Unknown = math.Inf(1)

// Sizes holds one for each equation and each variable.
type Sizes struct {
	// Primal is for the rows of Ax + s = b, and Dual for those of Px + Aᵀy + c = 0.
	Primal, Dual []float64
	// X and Y are for the variables.
	X, Y []float64
}

// New returns room for a problem's sizes.
func New(p *model.Problem, arena *memory.Arena) Sizes {
	return Sizes{Primal: arena.Get(p.M), Dual: arena.Get(p.N), X: arena.Get(p.N), Y: arena.Get(p.M)}
}

// Terms returns the sums of the magnitudes of each equation's terms at a point.
// The result lives in the arena.
func Terms(p *model.Problem, at model.Point, arena *memory.Arena) model.Forcing {
	terms := model.Forcing{Dual: model.Magnitudes(arena.Get(p.N), p.C), Primal: model.Magnitudes(arena.Get(p.M), at.S)}
	x := model.Magnitudes(arena.Get(p.N), at.X)
	p.A.AddMagnitudes(terms.Primal, terms.Dual, x, model.Magnitudes(arena.Get(p.M), at.Y))
	if p.P != nil {
		p.P.AddMagnitudes(terms.Dual, x)
	}
	for i, b := range p.B {
		terms.Primal[i] += math.Abs(b)
	}
	return terms
}

// propagation passes sizes from the equations that have their own to all that they reach.
type propagation struct {
	Sizes
	// Objective is the size of the objective's terms.
	Objective float64

	frame model.Frame
	at    model.Point
	terms model.Forcing
	// ownPrimal and ownDual mark the equations whose terms are their size.
	ownPrimal, ownDual []bool
	// knownY, unless it is nil, holds sizes of y that are given, and 0 for the others.
	knownY   []float64
	frontier frontier
}

// frontier marks the rows, and spans the columns, that the last half of a sweep has given a size to.
// Along a chain of equations, sizes move on by one link in a sweep, which need look no further.
type frontier struct {
	rows        []bool
	first, last int
}

func (f *frontier) markAll() {
	for i := range f.rows {
		f.rows[i] = true
	}
}

func (f *frontier) addColumn(j int) { f.first, f.last = min(f.first, j), max(f.last, j) }

// newPropagation starts with the equations that have data.
func newPropagation(f model.Frame, at model.Point, terms model.Forcing, arena *memory.Arena) *propagation {
	t := &propagation{
		Sizes: New(f.Problem, arena), frame: f, at: at, terms: terms,
		ownPrimal: arena.Flags(f.M), ownDual: arena.Flags(f.N), frontier: frontier{rows: arena.Flags(f.M)},
	}
	for i := range f.M {
		t.ownPrimal[i] = f.RowHasData(i)
	}
	for j := range f.N {
		t.ownDual[j] = f.ColumnHasData(j)
	}
	return t
}

// FromData returns the sizes that the equations with data give to the rest. What they do not reach
// gets the size that makes its product with its conjugate as large as the objective, or else Unknown.
func FromData(f model.Frame, at model.Point, terms model.Forcing, arena *memory.Arena) Sizes {
	t := newPropagation(f, at, terms, arena)
	t.propagate()
	complete := func(sizes, conjugates []float64) {
		for i, size := range sizes {
			if size == Unknown && t.Objective > 0 && conjugates[i] > 0 {
				sizes[i] = t.Objective / conjugates[i]
			}
		}
	}
	complete(t.X, terms.Dual)
	complete(t.Dual, t.X)
	complete(t.Y, terms.Primal)
	complete(t.Primal, t.Y)
	return t.Sizes
}

// propagate finds the sizes of the variables from the equations that have their own, then
// those of the other equations from the variables, and so on.
func (t *propagation) propagate() {
	start := func(dst, sums []float64, own []bool) {
		for i, sum := range sums {
			dst[i] = Unknown
			if own[i] {
				dst[i] = sum
			}
		}
	}
	start(t.Primal, t.terms.Primal, t.ownPrimal)
	start(t.Dual, t.terms.Dual, t.ownDual)
	for _, sizes := range [2][]float64{t.X, t.Y} {
		for i := range sizes {
			sizes[i] = Unknown
		}
	}
	for i, size := range t.knownY {
		if size > 0 {
			t.Y[i] = size
		}
	}
	t.frontier.markAll()
	for sweep := range tolerance.Sweeps {
		t.sizeVariables()
		if sweep == 0 {
			if t.knownY == nil {
				t.Objective = t.largestProduct()
			}
			t.frontier.markAll()
		}
		if !t.sizeEquations() {
			return
		}
	}
}

// largestProduct returns that of a variable and the equation that it is conjugate to, among the
// variables that have a size so far. The others may be noise around zero.
func (t *propagation) largestProduct() (most float64) {
	for i, sum := range t.terms.Primal {
		if t.ownPrimal[i] && t.Y[i] != Unknown {
			most = max(most, sum*math.Abs(t.at.Y[i]))
		}
	}
	for j, sum := range t.terms.Dual {
		if t.ownDual[j] && t.X[j] != Unknown {
			most = max(most, sum*math.Abs(t.at.X[j]))
		}
	}
	return most
}

// inactive reports whether a row is an inequality with slack, which sets no unit: a
// bound may be any distance away.
func (t *propagation) inactive(i int) bool { return t.frame.Inequality[i] && t.at.Y[i] == 0 }

// reaches reports whether row i may have something to give or to take.
func (t *propagation) reaches(i int, own []float64) bool {
	if t.frontier.rows[i] || own[i] != Unknown {
		return t.frontier.rows[i]
	}
	columns, _ := t.frame.A.Row(i)
	return len(columns) == 0 || int(columns[0]) <= t.frontier.last && int(columns[len(columns)-1]) >= t.frontier.first
}

// sizeVariables gives a size to each variable that has none, if an equation with one holds it.
func (t *propagation) sizeVariables() {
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
		t.frontier.rows[i] = t.Y[i] == Unknown && y > 0
		if t.frontier.rows[i] {
			t.Y[i] = 1 / y
		}
	}
	f.EachCurvature(func(j, k int, value float64) { x[k] = max(x[k], math.Abs(value)/t.Dual[j]) })
	t.frontier.first, t.frontier.last = f.N, -1
	for j, inverse := range x {
		if t.X[j] == Unknown && inverse > 0 {
			t.X[j] = 1 / inverse
			t.frontier.addColumn(j)
		}
	}
}

// sizeEquations gives a size to each equation that has none, if one of its variables has
// one, and reports whether any got one.
func (t *propagation) sizeEquations() (progress bool) {
	f := t.frame
	if !slices.Contains(t.Primal, Unknown) && !slices.Contains(t.Dual, Unknown) {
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
		t.frontier.rows[i] = t.Primal[i] == Unknown && primal > 0
		if t.frontier.rows[i] {
			t.Primal[i], progress = max(primal, t.terms.Primal[i]), true
		}
	}
	f.EachCurvature(func(j, k int, value float64) { dual[j] = max(dual[j], term(value, t.X[k])) })
	t.frontier.first, t.frontier.last = f.N, -1
	for j, size := range dual {
		if t.Dual[j] == Unknown && size > 0 {
			t.Dual[j], progress = max(size, t.terms.Dual[j]), true
			t.frontier.addColumn(j)
		}
	}
	return progress
}

func term(coefficient, size float64) float64 {
	if size == Unknown {
		return 0
	}
	return math.Abs(coefficient) * size
}
