package core

import (
	"errors"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"gonum.org/v1/gonum/floats"

	"dopt/cones"
)

func wantError(t *testing.T, err, kind error, text string) {
	t.Helper()
	if !errors.Is(err, kind) || !strings.Contains(err.Error(), text) {
		t.Errorf("want %q, of the kind %q; got %v", text, kind, err)
	}
}

func TestMalformedInputIsNamed(t *testing.T) {
	for text, spoil := range map[string]func(p *Problem, at *Point){
		"A[2, 1] is NaN":          func(p *Problem, _ *Point) { p.A.Values[5+2] = math.NaN() },
		"A has the row index 5":   func(p *Problem, _ *Point) { p.A.RowIdx[3] = 5 },
		"A has the row index -1":  func(p *Problem, _ *Point) { p.A.RowIdx[3] = -1 },
		"A's column pointers dec": func(p *Problem, _ *Point) { p.A.ColPtr[2] = 1 },
		"A has 3 values":          func(p *Problem, _ *Point) { p.A = rowMajor(1, 2, 3) },
		"A is missing":            func(p *Problem, _ *Point) { p.A = nil },
		"P[0, 0] is infinite":     func(p *Problem, _ *Point) { p.P.Values[0] = math.Inf(1) },
		"not convex":              func(p *Problem, _ *Point) { p.P.Values[0] = -1 },
		"b[0] is infinite":        func(p *Problem, _ *Point) { p.B[0] = math.Inf(1) },
		"c[1] is NaN":             func(p *Problem, _ *Point) { p.C[1] = math.NaN() },
		"cones add up to 4":       func(p *Problem, _ *Point) { p.Cones = []cones.Cone{cones.Zero(4)} },
		"cones[0] (PSD) is inval": func(p *Problem, _ *Point) { p.Cones[0] = cones.PSDLower(-1) },
		"x has 1 entries":         func(_ *Problem, at *Point) { at.X = at.X[:1] },
		"y[4] is NaN":             func(_ *Problem, at *Point) { at.Y[4] = math.NaN() },
	} {
		q := regular(rand.New(rand.NewPCG(1, 4)), cones.Zero(2), cones.SecondOrder(3))
		p := q.problem(CSC)
		spoil(&p, &q.Point)
		_, err := Reduce(p, q.Point, nil)
		wantError(t, err, ErrInput, text)
	}
}

func TestIndefinitePIsRefused(t *testing.T) {
	everyWay(t, func(t *testing.T, o *Options) {
		_, err := Reduce(Problem{C: []float64{0, 0}, P: rowMajor(1, 3, 3, 1)}, Point{X: []float64{0, 0}, Y: []float64{}}, o)
		wantError(t, err, ErrInput, "not convex")
	})
}

func TestSlipsOfConventionAreDiagnosed(t *testing.T) {
	toUpper := func(values []float64) { values[2], values[3] = values[3], values[2] }
	unscale := func(values []float64) {
		for _, i := range []int{1, 2, 4} {
			values[i] /= math.Sqrt2
		}
	}
	for text, spoil := range map[string]func(q *planted){
		"y has the wrong sign;":       func(q *planted) { floats.Scale(-1, q.Y) },
		"sign on the equality rows":   func(q *planted) { floats.Scale(-1, q.Y[6:]) },
		"y packs the other triangle":  func(q *planted) { toUpper(q.Y) },
		"(y and s) packs the other":   func(q *planted) { toUpper(q.Y); toUpper(q.S) },
		"(A, b, y and s) packs the o": func(q *planted) { q.cones[0] = cones.PSDUpper(3) },
		"y lacks the factor √2":       func(q *planted) { unscale(q.Y) },
		"c has the wrong sign":        func(q *planted) { floats.Scale(-1, q.c) },
		"is not stationary":           func(q *planted) { q.c[0] += 10 },
		"does not satisfy the constr": func(q *planted) { q.b[6] += 10 },
		"P holds one triangle": func(q *planted) {
			for i := range q.n {
				clear(q.p[i*q.n : i*q.n+i])
			}
		},
	} {
		q := regular(rand.New(rand.NewPCG(2, 4)), cones.PSDLower(3), cones.Zero(2))
		spoil(q)
		_, err := Reduce(q.problem(RowMajor), q.Point, nil)
		wantError(t, err, ErrNotSolution, text)
	}
}

// selection is minimize ½‖x − v‖² over a cone, at its solution.
func selection(rng *rand.Rand, list ...cones.Cone) (Problem, Point) {
	n := rowsOf(list)
	identity := func(value float64) *Matrix {
		m := &Matrix{Layout: CSC, ColPtr: make([]int, n+1), RowIdx: make([]int32, n), Values: slices.Repeat([]float64{value}, n)}
		for j := range n {
			m.ColPtr[j+1], m.RowIdx[j] = j+1, int32(j)
		}
		return m
	}
	v := normals(rng, n)
	s, y := projectOnto(list, v)
	return Problem{A: identity(-1), B: make([]float64, n), C: floats.ScaleTo(v, -1, v), P: identity(1), Cones: list}, Point{s, y, s}
}

func TestLargeAndNumerousConesStaySparse(t *testing.T) {
	rng := rand.New(rand.NewPCG(3, 4))
	for _, list := range [][]cones.Cone{{cones.SecondOrder(100_000)}, slices.Repeat([]cones.Cone{cones.SecondOrder(4), cones.PSDLower(2)}, 5000)} {
		p, at := selection(rng, list...)
		r := mustReduce(t, p, at, &Options{MemoryLimit: 200 << 20})
		dc := normals(rng, len(p.C))
		change, _ := jvp(t, r, Direction{C: dc})
		want := (&planted{m: len(dc), cones: list, Point: at}).projectionChange(floats.ScaleTo(dc, -1, dc))
		// A few of so many cones lie within the differences' step of a kink.
		floats.Sub(want, change.X)
		if off := floats.Count(func(miss float64) bool { return math.Abs(miss) > 1e-7 }, want); off > 20 || report(t, r).Method != Sparse {
			t.Errorf("%d entries are off:\n%v", off, report(t, r))
		}
	}
}

func TestFactorisationThatWouldNotFitIsRefused(t *testing.T) {
	p, at := selection(rand.New(rand.NewPCG(4, 4)), cones.Nonnegative(1_000_000))
	_, err := Reduce(p, at, &Options{Method: Condensed})
	wantError(t, err, ErrMemory, "GB of memory")
	_, err = Reduce(p, at, &Options{MemoryLimit: 1 << 20})
	wantError(t, err, ErrMemory, "holding the problem needs")
}

func TestCancellingAtAnyPollLeavesNoTrace(t *testing.T) {
	rng := rand.New(rand.NewPCG(5, 4))
	q := regular(rng, everyCone()...)
	d, rough := q.direction(rng), q.disturbed(rng, 1e-4)
	want, _ := jvp(t, q.reduce(t, nil), d)
	everyWay(t, func(t *testing.T, o *Options) {
		for allowed := int64(0); ; allowed += 3 {
			var polls atomic.Int64
			stop := &Options{Method: o.Method, Polish: true, Lazy: true, Cancelled: func() bool { return polls.Add(1) > allowed }}
			r, err := Reduce(q.problem(CSC), rough, stop)
			if err == nil {
				_, err = r.JVP(Point{}, d, stop)
				got, _ := jvp(t, r, d)
				near(t, "dx", got.X, want.X, 1e-9)
				r.Close()
				if err == nil {
					return
				}
			}
			wantError(t, err, ErrCancelled, "cancelled")
		}
	})
}

func TestCloseRacesSafelyWithCalls(t *testing.T) {
	rng := rand.New(rand.NewPCG(6, 4))
	q := standardSDP(rng, cones.PSDLower(10), 10, 1)
	seed := Point{X: normals(rng, q.n)}
	want, _ := vjp(t, q.reduce(t, nil), seed)
	r := q.reduce(t, &Options{Lazy: true})
	var group sync.WaitGroup
	for worker := range 6 {
		group.Add(1)
		go func() {
			defer group.Done()
			for call := 0; ; call++ {
				got := Gradient{B: make([]float64, q.m)}
				if _, err := r.VJP(got, seed, nil); err != nil {
					wantError(t, err, ErrClosed, "closed")
					return
				}
				if !slices.Equal(got.B, want.B) {
					t.Error("a concurrent call gave another gradient")
				}
				if worker == 0 && call == 10 {
					r.Close()
				}
			}
		}()
	}
	group.Wait()
}

// A kernel matrix is singular to rounding, so printing it with six decimals makes it indefinite.
func TestPThatIsIndefiniteByItsRoundingIsSolved(t *testing.T) {
	const n = 200
	p := overCone(cones.Nonnegative(n), make([]float64, n))
	p.P = &Matrix{Values: make([]float64, n*n)}
	for i := range n {
		for j := range n {
			p.P.Values[i*n+j] = math.Round(1e6*math.Exp(-float64((i-j)*(i-j))/400)) / 1e6
		}
	}
	// The solution is the axis of variable 70, where every other bound is strictly active.
	want := make([]float64, n)
	for i := range n {
		p.C[i] = 0.01 - p.P.Values[i*n+70]
	}
	want[70], p.C[70] = 1, -1
	near(t, "x", solution(t, mustSolve(t, p, nil)).X, want, 1e-9)
	p.P.Values[1], p.P.Values[n] = 1.01, 1.01
	_, err := Solve(p, nil)
	wantError(t, err, ErrInput, "not convex")
}

// Along (1, −1) the objective falls for ever, and so far out c is below the rounding of Px.
func TestPointFarAlongAnUnboundedRayIsRefused(t *testing.T) {
	_, err := Reduce(Problem{C: []float64{-1, 1}, P: rowMajor(1, 1, 1, 1)}, Point{X: []float64{1e16, -1e16}, Y: []float64{}}, nil)
	wantError(t, err, ErrNotSolution, "unbounded")
}
