package core

import (
	"errors"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"gonum.org/v1/gonum/floats"

	"dopt/cones"
)

// smallCase is a QP with a planted solution, in units of its own.
type smallCase struct {
	Problem
	at            Point
	rows, columns []float64
	cost          float64
	unclear       bool
}

// laidOut stores a matrix by rows, by columns, or as CSC with its nonzeros, perhaps only
// those of its upper triangle.
func laidOut(random *rand.Rand, values []float64, rows, cols int, symmetric bool) *Matrix {
	m := &Matrix{Layout: Layout(random.IntN(3))}
	if m.Layout == RowMajor {
		m.Values = values
		return m
	}
	triangle, starts := symmetric && m.Layout == CSC && random.IntN(2) == 0, []int{0}
	for j := range cols {
		for i := range rows {
			if m.Layout == ColMajor || values[i*cols+j] != 0 && (!triangle || i <= j) {
				m.Values, m.RowIdx = append(m.Values, values[i*cols+j]), append(m.RowIdx, int32(i))
			}
		}
		starts = append(starts, len(m.Values))
	}
	if m.Layout == ColMajor {
		m.RowIdx = nil
	} else {
		m.ColPtr = starts
	}
	return m
}

// plantSmall draws units up to 10 to the power ±span. One case in four has a weakly active
// or a repeated row.
func plantSmall(random *rand.Rand, span float64) smallCase {
	n := 2 + random.IntN(8)
	equalities := random.IntN(n / 2)
	m := equalities + 2 + random.IntN(2*n)
	active := min(m-1, equalities+1+random.IntN(n-equalities))
	units := func(count int) []float64 {
		values := make([]float64, count)
		for i := range values {
			values[i] = math.Pow(10, span*(2*random.Float64()-1))
		}
		return values
	}
	k := smallCase{rows: units(m), columns: units(n), cost: units(1)[0], unclear: random.IntN(4) == 0}
	a, p, x, y, s := normals(random, m*n), make([]float64, n*n), normals(random, n), make([]float64, m), make([]float64, m)
	root, coupling := normals(random, n*n), float64(random.IntN(2))
	for i := range n {
		for j := range n {
			p[i*n+j] = coupling * floats.Dot(root[i*n:][:n], root[j*n:][:n]) / float64(n)
		}
		p[i*n+i] += 0.5
	}
	for i := range m {
		if i < active {
			y[i] = 0.1 + random.Float64()
		} else {
			s[i] = 0.1 + random.Float64()
		}
	}
	if random.IntN(2) == 0 { // a bound
		clear(a[(active-1)*n+1 : active*n])
	}
	if k.unclear {
		s[m-1] = 0
		if random.IntN(2) == 0 {
			copy(a[(m-1)*n:], a[(active-1)*n:active*n])
		}
	}
	k.B, k.C = make([]float64, m), make([]float64, n)
	for j := range n {
		k.C[j] = -floats.Dot(p[j*n:][:n], x)
	}
	for i := range m {
		k.B[i] = k.rows[i] * (floats.Dot(a[i*n:][:n], x) + s[i])
		floats.AddScaled(k.C, -y[i], a[i*n:][:n])
		floats.Mul(a[i*n:][:n], k.columns)
		floats.Scale(k.rows[i], a[i*n:][:n])
	}
	for j, unit := range k.columns {
		k.C[j] *= k.cost * unit
		for i, other := range k.columns {
			p[j*n+i] *= k.cost * (unit * other)
		}
	}
	k.A, k.P = laidOut(random, a, m, n, false), laidOut(random, p, n, n, true)
	k.Cones, k.at = []cones.Cone{cones.Zero(equalities), cones.Nonnegative(m - equalities)}, Point{x, y, s}
	return k
}

// plain converts a point, or a change of one, to the planted units.
func (k smallCase) plain(at Point) []float64 {
	x, y, s := slices.Clone(at.X), slices.Clone(at.Y), slices.Clone(at.S)
	floats.Mul(x, k.columns)
	floats.Mul(y, k.rows)
	floats.Scale(1/k.cost, y)
	floats.Div(s, k.rows)
	return slices.Concat(x, y, s)
}

func roomFor(size Sizes) Point {
	return Point{make([]float64, size.N), make([]float64, size.M), make([]float64, size.M)}
}

func gradientRoom(size Sizes) Gradient {
	return Gradient{make([]float64, size.A), make([]float64, size.M), make([]float64, size.N), make([]float64, size.P)}
}

// relativeDirection changes each number of the data by a random multiple of itself.
func (k smallCase) relativeDirection(random *rand.Rand) Direction {
	times := func(values []float64) []float64 {
		change := normals(random, len(values))
		floats.Mul(change, values)
		return change
	}
	a, p := *k.A, *k.P
	a.Values, p.Values = times(a.Values), times(p.Values)
	return Direction{&a, times(k.B), times(k.C), &p}
}

// solveByActiveSet returns no reduction unless that method found it.
func solveByActiveSet(p Problem) (*Reduction, error) {
	var last string
	r, err := Solve(p, &Options{Progress: func(line string) { last = line }})
	if !strings.HasPrefix(last, "active set: solved") {
		return nil, err
	}
	return r, err
}

func TestActiveSetSolvesExactlyTheClearCasesInAnyUnits(t *testing.T) {
	for seed := range uint64(600) {
		var unscaled []float64
		for _, span := range []float64{0, 3, 9} {
			random := rand.New(rand.NewPCG(seed, 7))
			k := plantSmall(random, span)
			r, err := solveByActiveSet(k.Problem)
			if k.unclear != (r == nil) {
				t.Fatalf("seed %d, span %g: unclear is %v, but the method gives %v, %v", seed, span, k.unclear, r, err)
			}
			if r == nil {
				continue
			}
			at, change := roomFor(r.Sizes()), roomFor(r.Sizes())
			_, err = r.Solution(at)
			if err != nil || !floats.EqualApprox(k.plain(at), slices.Concat(k.at.X, k.at.Y, k.at.S), 1e-9) {
				t.Fatalf("seed %d, span %g: the solution is %v, %v", seed, span, k.plain(at), err)
			}
			info, err := r.JVP(change, k.relativeDirection(random), nil)
			if span == 0 {
				unscaled = k.plain(change)
			}
			gap := floats.Distance(k.plain(change), unscaled, 2) / floats.Norm(unscaled, 2)
			if err != nil || info.Warnings != 0 || gap > 100*info.Error {
				t.Fatalf("seed %d, span %g: the JVP moves by %g, with %+v, %v", seed, span, gap, info, err)
			}
			r.Close()
		}
	}
}

func TestActiveSetAgreesWithTheGeneralPath(t *testing.T) {
	for seed := range uint64(300) {
		random := rand.New(rand.NewPCG(seed, 8))
		k := plantSmall(random, []float64{0, 0, 1}[seed%3])
		if k.unclear {
			continue
		}
		fast, err := solveByActiveSet(k.Problem)
		if fast == nil {
			t.Fatalf("seed %d: the method declines: %v", seed, err)
		}
		size := fast.Sizes()
		at, direction := roomFor(size), k.relativeDirection(random)
		seeds := Point{normals(random, size.N), normals(random, size.M), normals(random, size.M)}
		_, _ = fast.Solution(at)
		general, err := Reduce(k.Problem, at, nil)
		if err != nil {
			t.Fatalf("seed %d: %v", seed, err)
		}
		var numbers [2][][]float64
		var reports [2]Report
		for side, r := range []*Reduction{fast, general} {
			change, gradient, slope, hessian := roomFor(size), gradientRoom(size), gradientRoom(size), make([]float64, size.N*size.N)
			value, valueErr := r.Solution(Point{})
			forward, jvpErr := r.JVP(change, direction, nil)
			backward, vjpErr := r.VJP(gradient, seeds, nil)
			warnings, slopeErr := r.ValueGradient(slope)
			reports[side], _ = r.Report()
			err := errors.Join(valueErr, jvpErr, vjpErr, slopeErr, r.ReducedQP(ReducedQP{Quadratic: hessian}))
			if warnings |= forward.Warnings | backward.Warnings | r.Warnings(); err != nil || warnings != 0 {
				t.Fatalf("seed %d, side %d: %v, %v", seed, side, warnings, err)
			}
			numbers[side] = [][]float64{
				{value}, k.plain(change), hessian,
				slices.Concat(gradient.A, gradient.B, gradient.C, gradient.P), slices.Concat(slope.A, slope.B, slope.C, slope.P),
			}
			r.Close()
		}
		for part, want := range numbers[1] {
			if floats.Distance(numbers[0][part], want, 2) > 1e-8*floats.Norm(want, 2) {
				t.Fatalf("seed %d, part %d: %v, but the general path has %v", seed, part, numbers[0][part], want)
			}
		}
		if !slices.Equal(reports[0].Cones, reports[1].Cones) || reports[0].Activity != reports[1].Activity || !reports[1].PrimalUnique || !reports[1].DualUnique {
			t.Fatalf("seed %d: the reports are %+v", seed, reports)
		}
	}
}

func clampBetween(lower, upper, target float64) Problem {
	return Problem{
		A: &Matrix{Values: []float64{-1, 1}}, B: []float64{-lower, upper}, C: []float64{-target},
		P: &Matrix{Values: []float64{1}}, Cones: []cones.Cone{cones.Nonnegative(2)},
	}
}

func TestActiveSetReductionsServeTheWholeInterface(t *testing.T) {
	problem := clampBetween(1, 2, 3)
	first, err := Solve(problem, nil)
	if err != nil {
		t.Fatal(err)
	}
	problem.A.Values[1], problem.B[1] = math.NaN(), math.NaN() // it has its own copy
	f := make([]float64, 1)
	if err := first.ReducedQP(ReducedQP{F: f}); err != nil || math.Abs(f[0]) != 2 {
		t.Errorf("the reduced QP has f = %v, %v", f, err)
	}
	for name, from := range map[string]func(Problem) (*Reduction, error){
		"Resolve": func(p Problem) (*Reduction, error) { return first.Resolve(p, nil) },
		"Solve":   func(p Problem) (*Reduction, error) { return Solve(p, &Options{WarmStart: first}) },
	} {
		for target, want := range map[float64]float64{4: 2, 1.5: 1.5, 2: 2} { // the last is on a kink
			next, err := from(clampBetween(1, 2, target))
			x := make([]float64, 1)
			_, _ = next.Solution(Point{X: x})
			report, _ := next.Report()
			if err != nil || math.Abs(x[0]-want) > 1e-9 || !report.Resolved || (report.WeaklyActive > 0) != (target == 2) {
				t.Errorf("%s to %g: x = %v, %+v, %v", name, target, x, report, err)
			}
		}
		other := clampBetween(1, 2, 3)
		other.Cones = []cones.Cone{cones.Zero(1), cones.Nonnegative(1)}
		if _, err := from(other); !errors.Is(err, ErrInput) {
			t.Errorf("%s with other cones: %v", name, err)
		}
	}
	if _, err := first.VJP(Gradient{}, Point{Y: []float64{math.NaN(), 0}}, nil); !errors.Is(err, ErrInput) {
		t.Errorf("a NaN seed: %v", err)
	}
	if _, err := first.JVP(Point{X: make([]float64, 2)}, Direction{}, nil); !errors.Is(err, ErrInput) {
		t.Errorf("an output of the wrong length: %v", err)
	}
	first.Close()
	if _, err := first.Report(); !errors.Is(err, ErrClosed) {
		t.Errorf("after Close: %v", err)
	}
	var proof *Certificate
	_, err = Solve(clampBetween(2, 1, 0), nil)
	if !errors.As(err, &proof) || !floats.EqualApprox(proof.Y, []float64{1, 1}, 1e-14) {
		t.Errorf("crossed bounds give %v", err)
	}
}

// The exact solution, −¼, is clear. The central point has (x + ¾)(x + ¼) = μ.
func TestSmoothingPassesTheActiveSetBy(t *testing.T) {
	problem := clampBetween(-0.25, math.Inf(1), -0.75)
	exact, _ := Solve(problem, nil)
	for _, warm := range []*Reduction{nil, exact} {
		r, err := Solve(problem, &Options{Smoothing: 0.25, WarmStart: warm})
		x := make([]float64, 1)
		_, _ = r.Solution(Point{X: x})
		if err != nil || math.Abs((x[0]+0.75)*(x[0]+0.25)-0.25) > 1e-10 {
			t.Errorf("x = %v, %v", x, err)
		}
	}
}
