package lanes

import (
	"math"
	"math/rand/v2"
	"testing"
)

// onBothKernels runs a test with the vector kernel, if there is one, and with its plain twin.
func onBothKernels(t *testing.T, test func(t *testing.T)) {
	t.Run("default", test)
	before := vectorised
	defer func() { vectorised = before }()
	vectorised = false
	t.Run("plain", test)
}

func randomCell(random *rand.Rand) (c Cell) {
	for lane := range c {
		c[lane] = random.NormFloat64()
	}
	return c
}

// Each operation is worked out as it is recorded, and is scaled so that errors do not grow.
func TestRandomProgramsComputeWhatWasRecorded(t *testing.T) {
	onBothKernels(t, func(t *testing.T) {
		for seed := range uint64(20) {
			random, r := rand.New(rand.NewPCG(seed, 1)), NewRecorder()
			want := map[Value]Cell{Zero: {}, One: {1, 1, 1, 1}}
			variables := r.Variables(8)
			for _, v := range variables {
				want[v] = randomCell(random)
			}
			values, small, two := append([]Value{Zero, One}, variables...), r.Constant(0.125), r.Constant(2)
			var stages []Stage
			var kept []Value
			for k := range 1200 {
				pick := func() Value { return values[random.IntN(len(values))] }
				start, terms, kind := pick(), make([]Term, random.IntN(14)), random.IntN(4)
				for k := range terms {
					terms[k] = Term{pick(), pick()}
				}
				var result Cell
				for lane, a := range want[start] {
					sum, largest := a, a
					for _, term := range terms {
						product := want[term[0]][lane] * want[term[1]][lane]
						sum, largest = sum+product, max(largest, product)
					}
					result[lane] = [...]float64{sum / 8, min(largest, 1), sum / (2 + sum*sum), min(math.Sqrt(2+sum*sum), 2) / 2}[kind]
				}
				sum := r.Sum(start, terms...)
				raised := r.Sum(two, Term{sum, sum})
				v := [...]Value{r.ScaledSum(small, start, terms...), r.Min(r.Max(start, terms...), One), r.Div(sum, raised), r.Div(r.Min(r.Sqrt(raised), two), two)}[kind]
				want[v], values = result, append(values, v)
				if k%7 == 0 {
					kept = append(kept, r.Keep(v))
				}
				if k%400 == 399 {
					stages = append(stages, r.EndStage())
				}
			}
			m := r.Compile().NewMachine()
			for _, v := range variables {
				*m.At(v) = want[v]
			}
			// A stage may be repeated, and must find the earlier ones' values again.
			for _, k := range []int{0, 1, 2, 1, 2, 2} {
				m.Run(stages[k])
			}
			for _, v := range kept {
				for lane, got := range m.At(v) {
					if !(math.Abs(got-want[v][lane]) <= 1e-11) {
						t.Fatalf("seed %d: value %d is %v, but should be %v", seed, v, *m.At(v), want[v])
					}
				}
			}
		}
	})
}

func TestVariablesChangeAtTheEndOfAStageAndLanesStayApart(t *testing.T) {
	onBothKernels(t, func(t *testing.T) {
		r := NewRecorder()
		a, b := r.Variable(), r.Variable()
		r.Set(a, r.Add(a, b))
		r.Set(b, r.Sub(a, b))
		stage, empty := r.EndStage(), r.EndStage()
		m := r.Compile().NewMachine()
		*m.At(a), *m.At(b) = Cell{1, math.NaN(), 3, math.Inf(1)}, Cell{5, 6, 7, 8}
		for _, s := range []Stage{stage, empty, stage} {
			m.Run(s)
		}
		if got := [...]float64{m.At(a)[0], m.At(a)[2], m.At(b)[0], m.At(b)[2]}; got != [...]float64{2, 6, 10, 14} {
			t.Errorf("two rounds of (a + b, a − b) give %v", got)
		}
	})
}

func TestFactorsSolveQuasiDefiniteSystems(t *testing.T) {
	onBothKernels(t, func(t *testing.T) {
		for seed := range uint64(30) {
			random, r := rand.New(rand.NewPCG(seed, 2)), NewRecorder()
			positive := 1 + random.IntN(40)
			s := &Symmetric{Order: positive + random.IntN(20), Positive: positive}
			given, entries := map[Value]Cell{}, map[Value][2]int{}
			add := func(i, j int, c Cell) {
				v := r.Variable()
				given[v], entries[v] = c, [2]int{i, j}
				s.Add(i, j, Term{One, v})
			}
			for j := range s.Order {
				diagonal := math.Copysign(20, float64(positive-j)-0.5)
				add(j, j, Cell{diagonal, 2 * diagonal, 3 * diagonal, 4 * diagonal})
				for range random.IntN(4) {
					add(random.IntN(positive), j, randomCell(random))
				}
			}
			if s.Order > 20 && r.Factor(s, 0, 1) != nil {
				t.Fatal("the bound on the terms is passed over")
			}
			residual := r.Variables(s.Order)
			z := r.Cancel(r.Factor(s, 0, 1<<20), residual)
			for k, v := range z {
				r.Keep(v)
				given[residual[k]] = randomCell(random)
			}
			stage := r.EndStage()
			m := r.Compile().NewMachine()
			for v, c := range given {
				*m.At(v) = c
			}
			m.Run(stage)
			for lane := range Width {
				left := make([]float64, s.Order)
				for v, at := range entries {
					left[at[0]] += given[v][lane] * m.At(z[at[1]])[lane]
					if at[0] != at[1] {
						left[at[1]] += given[v][lane] * m.At(z[at[0]])[lane]
					}
				}
				for i, product := range left {
					if miss := product + given[residual[i]][lane]; !(math.Abs(miss) <= 1e-13) {
						t.Fatalf("seed %d, lane %d: row %d misses by %g", seed, lane, i, miss)
					}
				}
			}
		}
	})
}
