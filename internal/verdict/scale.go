package verdict

import (
	"math"

	"dopt/internal/host/memory"
	"dopt/internal/kkt"
	"dopt/internal/model"
	"dopt/internal/sizes"
	"dopt/internal/tolerance"
)

// scale holds the sizes against which the errors of a solution of the reduced system are measured,
// whether that is a point or a derivative.
//
// An entry is measured against itself, and an equation against its own terms. Where those may be noise
// around zero, the nearest equations with data give the size. If all those are about as large as the frame's
// unit, the smallest stands for them all at first, which spares most solutions the search.
type scale struct {
	sizes.Sizes
	// frame has the system's right-hand side for its b and c.
	frame model.Frame
	at    model.Point
	terms model.Forcing
	// least is the size of that smallest equation, in the frame's units.
	least float64
	local bool
}

func newScale(f model.Frame, at model.Point, terms model.Forcing, arena *memory.Arena) scale {
	z := scale{Sizes: sizes.New(f.Problem, arena), frame: f, at: at, terms: terms, least: leastEquation(f, terms)}
	if z.mixed() {
		z.start(0)
		z.localise()
	} else {
		z.start(z.least)
	}
	return z
}

// mixed reports whether parts of the problem may differ greatly in size.
func (z *scale) mixed() bool { return z.frame.Fitted || z.least < 1/tolerance.Outlier }

// start gives everything its own size, or the floor in the frame's units.
func (z *scale) start(floor float64) {
	f, at := &z.frame, z.at
	for j, col := range f.Col {
		z.X[j], z.Dual[j] = larger(math.Abs(at.X[j]), floor*col), larger(z.terms.Dual[j], floor/(f.Cost*col))
	}
	for i, row := range f.Row {
		z.Y[i], z.Primal[i] = larger(math.Abs(at.Y[i]), floor*row/f.Cost), larger(z.terms.Primal[i], floor/row)
	}
	// Projecting spreads rounding over all the rows of a cone.
	for _, group := range f.Groups {
		lo, hi := group[0], group[1]
		raise(z.Primal[lo:hi], model.Largest(at.S[lo:hi]))
		raise(z.Y[lo:hi], model.Largest(at.Y[lo:hi]))
	}
}

// leastEquation returns the scaled size of the smallest equation with data, or 1 if there is none.
func leastEquation(f model.Frame, terms model.Forcing) float64 {
	least := math.Inf(1)
	for i := range f.M {
		if size := terms.Primal[i] * f.Row[i]; size < least && f.RowHasData(i) && (f.Equality[i] || !f.Rigid[i]) {
			least = size
		}
	}
	for j := range f.N {
		if size := terms.Dual[j] * f.Cost * f.Col[j]; size < least && f.ColumnHasData(j) {
			least = size
		}
	}
	return min(least, 1)
}

// larger is max without its care for NaN, which costs as much as the rest of these loops.
func larger(a, b float64) float64 {
	if b > a {
		return b
	}
	return a
}

func raise(values []float64, floor float64) {
	for i, value := range values {
		values[i] = larger(value, floor)
	}
}

// localise raises the sizes to those that the nearest equations with data give, and reports whether
// that is new. None goes above the largest of its kind.
func (z *scale) localise() bool {
	if z.local {
		return false
	}
	z.local = true
	var arena memory.Arena
	defer arena.Release()
	f, terms := z.frame, z.terms
	if len(f.Groups) > 0 {
		floors := arena.Zeros(f.M)
		for _, group := range f.Groups {
			raise(floors[group[0]:group[1]], model.Largest(z.at.Y[group[0]:group[1]]))
		}
		terms.Dual = arena.Clone(terms.Dual)
		f.A.AddMagnitudes(nil, terms.Dual, nil, floors)
	}
	local := sizes.FromData(f, z.at, terms, &arena)
	primal, dual := 1.0, 1.0
	for j, col := range f.Col {
		primal = larger(primal, z.X[j]/col)
	}
	for i, row := range f.Row {
		dual = larger(dual, z.Y[i]*f.Cost/row)
	}
	widen := func(size *float64, found, unit, most float64) {
		if found == sizes.Unknown {
			found = z.least * unit
		}
		*size = larger(*size, min(found, most*unit))
	}
	for j, col := range f.Col {
		widen(&z.X[j], local.X[j], col, primal)
		widen(&z.Dual[j], local.Dual[j], 1/(f.Cost*col), dual)
		z.Dual[j] = larger(z.Dual[j], terms.Dual[j])
	}
	for i, row := range f.Row {
		widen(&z.Y[i], local.Y[i], row/f.Cost, dual)
		widen(&z.Primal[i], local.Primal[i], 1/row, primal)
	}
	return true
}

// ratio returns the largest entry of values relative to its size, or +∞ if one is not a number.
func ratio(values, sizes []float64) (worst float64) {
	sizes = sizes[:len(values)]
	for i, value := range values {
		if value = math.Abs(value); !(value <= worst*sizes[i]) {
			worst = value / sizes[i]
			if math.IsNaN(worst) {
				return math.Inf(1)
			}
		}
	}
	return worst
}

// RowError returns the largest residual of a solution's point relative to its own equation's size, or
// 0 if none is above the level. It needs no factorisation, and says nothing of the point's error.
func RowError(s *model.Solution, level float64, env kkt.Env) float64 {
	var arena memory.Arena
	defer arena.Release()
	r := s.ResidualAt(s.Point, &arena, env)
	worst := func(z *scale) float64 { return max(ratio(r.Primal, z.Primal), ratio(r.Dual, z.Dual)) }
	// The data are terms themselves, which spares most points a pass over A.
	data := model.Forcing{Dual: model.Magnitudes(arena.Get(s.N), s.C), Primal: model.Magnitudes(arena.Get(s.M), s.B)}
	z := newScale(s.Frame, s.At.Point, data, &arena)
	if worst(&z) <= level {
		return 0
	}
	z = newScale(s.Frame, s.At.Point, sizes.Terms(s.Problem, s.At.Point, &arena), &arena)
	if worst(&z) <= level || z.localise() && worst(&z) <= level {
		return 0
	}
	return worst(&z)
}
