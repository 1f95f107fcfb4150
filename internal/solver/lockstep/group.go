package lockstep

import (
	"cmp"
	"math"

	"dopt/internal/linalg/lanes"
	"dopt/internal/linalg/matrix"
	"dopt/internal/model"
	"dopt/internal/tolerance"
)

// Width is the number of problems in a full group.
const Width = lanes.Width

// Group holds a problem in each lane. It serves one goroutine, and allocates nothing. What it
// returns for a problem depends on neither the other lanes nor earlier problems.
type Group struct {
	*Plan
	*lanes.Machine
	items [Width]item
}

type item struct {
	// point is the best iterate so far, if found is set. Before that, it is the warm start, if warm is.
	point       model.Point
	found, warm bool
	iterations  int
	units       model.Units
	// last is the error of the iterate before, and mark that of iteration markedAt.
	last, mark float64
	markedAt   int
	trace      []string
}

// Group returns a group with no problem in it. Release recycles it.
func (p *Plan) Group() *Group {
	g, _ := p.idle.Get().(*Group)
	if g == nil {
		g = &Group{Plan: p, Machine: p.program.NewMachine()}
		for lane := range g.items {
			g.items[lane].point = model.Point{X: make([]float64, p.N), Y: make([]float64, p.M), S: make([]float64, p.M)}
		}
	}
	return g
}

// Release recycles the group, which must not be used after it.
func (g *Group) Release() { g.idle.Put(g) }

// Load puts a problem in a lane. Its values need not have been checked.
func (g *Group) Load(lane int, v model.Values) {
	g.items[lane].warm = false
	for _, part := range [...]struct {
		ports  []value
		values []float64
	}{{g.a, v.A}, {g.p, v.P}, {g.b, v.B}, {g.c, v.C}} {
		for k, port := range part.ports {
			g.At(port)[lane] = part.values[k]
		}
	}
	for _, i := range g.inequalities {
		g.At(g.finite[i])[lane] = 1
		if v.B[i] > matrix.Largest {
			g.At(g.finite[i])[lane], g.At(g.b[i])[lane] = 0, 0
		}
	}
}

// Limits are what a caller may ask of a solve. The zero value asks nothing.
type Limits struct {
	// Iterations, if it is positive, ends the method there.
	Iterations int
	// Stop is polled at each iteration, unless it is nil.
	Stop func() bool
	// Trace keeps a line for each iteration.
	Trace bool
}

// Solve runs the method on the first count lanes, up to the central point at the smoothing.
func (g *Group) Solve(count int, smoothing float64, limits Limits) {
	moving := g.At(g.moving)
	*moving = lanes.Cell{}
	g.Run(g.equilibrate)
	for lane := range count {
		g.begin(lane, smoothing)
		moving[lane] = 1
	}
	g.Run(g.scale)
	g.evaluate()
	g.Run(g.predict)
	g.Run(g.start)
	g.moveToWarmStarts(count, smoothing)
	for iteration := 0; limits.Stop == nil || !limits.Stop(); iteration++ {
		g.evaluate()
		for lane := range count {
			if moving[lane] == 0 {
				continue
			}
			if !g.goesOn(lane, iteration) {
				moving[lane] = 0
			}
			if limits.Trace {
				g.addToTrace(lane, iteration)
			}
		}
		if *moving == (lanes.Cell{}) || limits.Iterations > 0 && iteration == limits.Iterations {
			return
		}
		g.Run(g.predict)
		g.Run(g.correct)
	}
}

// Point returns a lane's proposal, in the group's own memory, and whether there is one.
func (g *Group) Point(lane int) (at model.Point, iterations int, found bool) {
	it := &g.items[lane]
	return it.point, it.iterations, it.found
}

// begin scales a lane's b and c, and sets the iterate from which the start is found.
func (g *Group) begin(lane int, smoothing float64) {
	it := &g.items[lane]
	u := g.guessUnits(lane)
	*it = item{point: it.point, warm: it.warm, units: u, last: math.Inf(1), mark: math.Inf(1)}
	target := smoothing / (u.Primal * u.Dual)
	g.At(g.curvature)[lane], g.At(g.target)[lane], g.At(g.gapWeight)[lane] = u.Primal/u.Dual, target, 1/cmp.Or(target, 1)
	for j, c := range g.c {
		g.At(c)[lane] *= g.At(g.col[j])[lane] / u.Dual
		g.At(g.x[j])[lane] = 0
	}
	for i, port := range g.b {
		b, s, z := &g.At(port)[lane], 1.0, 1.0
		*b *= g.At(g.row[i])[lane] / u.Primal
		switch {
		case g.Equality[i]:
			z = 0
		case g.At(g.finite[i])[lane] == 0:
			*b = 1 // the row is now 0 ≤ 1
		case g.Inequality[i] && *b > 1:
			s, z = *b, 1 / *b // a bound that is far away should not draw x to itself
		}
		g.At(g.s[i])[lane], g.At(g.z[i])[lane] = s, z
	}
}

// guessUnits guesses the sizes of x and y from the equilibrated data, by the general solver's rule.
func (g *Group) guessUnits(lane int) (u model.Units) {
	var slack, curvature typicalSize
	for i, port := range g.b {
		b := g.At(port)[lane] * g.At(g.row[i])[lane]
		if g.Inequality[i] && b > 0 {
			slack.add(b)
		} else {
			u.Primal = max(u.Primal, math.Abs(b))
		}
	}
	for j, c := range g.c {
		col := g.At(g.col[j])[lane]
		u.Dual = max(u.Dual, math.Abs(g.At(c)[lane])*col)
		curvature.add(g.At(g.diagonal[j])[lane] * col * col)
	}
	return u.Completed(slack.mean(), curvature.mean())
}

// typicalSize is the geometric mean of some positive numbers, to within a tenth. It takes a
// number's bits for its logarithm.
type typicalSize struct{ logs, count float64 }

func (t *typicalSize) add(size float64) {
	if size > 0 {
		t.logs += float64(int64(math.Float64bits(size)))
		t.count++
	}
}

func (t *typicalSize) mean() float64 { return math.Float64frombits(uint64(t.logs / max(t.count, 1))) }

// evaluate finds the residuals.
func (g *Group) evaluate() {
	moving := g.At(g.moving)
	for k, i := range g.exponentials {
		t, w, logs := g.At(g.s[i+1]), g.At(g.s[i+2]), g.At(g.logs[k])
		for lane := range logs {
			if moving[lane] != 0 {
				logs[lane] = math.Log(w[lane] / t[lane])
			}
		}
	}
	g.Run(g.measure)
}

// goesOn keeps a lane's iterate if that is worth proposing, and reports whether to take another step.
func (g *Group) goesOn(lane, iteration int) bool {
	it, size := &g.items[lane], g.At(g.size)[lane]
	err, last := math.Sqrt(g.At(g.miss)[lane]/size), it.last
	it.last = err
	if err < tolerance.Progress*it.mark {
		it.mark, it.markedAt = err, iteration
	}
	moderate := size <= tolerance.ModerateSize*tolerance.ModerateSize*float64(g.M+g.N)
	// Without a central point, the residuals times the iterate's length never fall below μ.
	target := g.At(g.target)[lane]
	centred := target == 0 || err*size <= tolerance.CentralShare*target
	if moderate && centred && err <= tolerance.HandOver && err < last {
		g.export(lane)
		it.found, it.iterations = true, iteration
		return err > tolerance.Exact && err < last/2 && iteration < tolerance.BriskIterations
	}
	return !it.found && err < math.Inf(1) && iteration < min(tolerance.BriskIterations, it.markedAt+tolerance.BriskPatience)
}

// export unscales a lane's iterate. Without smoothing, the smaller of an inequality's s and y is zero.
func (g *Group) export(lane int) {
	it, exact := &g.items[lane], g.At(g.target)[lane] == 0
	for j, x := range g.x {
		it.point.X[j] = g.At(x)[lane] * g.At(g.col[j])[lane] * it.units.Primal
	}
	for i, port := range g.row {
		row, s, y := g.At(port)[lane], g.At(g.slack[i])[lane], g.At(g.y[i])[lane]
		switch {
		case row == 0:
			row, s, y = 1, 0, 0
		case !exact || !g.Inequality[i]:
		case s < y:
			s = 0
		default:
			y = 0
		}
		it.point.S[i], it.point.Y[i] = s/row*it.units.Primal, y*row*it.units.Dual
	}
}
