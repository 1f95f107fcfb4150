package matrix

import (
	"math"
	"math/rand/v2"
	"runtime/debug"
	"slices"
	"strings"
	"testing"

	"gonum.org/v1/gonum/floats"

	"dopt/internal/host/memory"
	"dopt/internal/host/parallel"
)

// randomInput returns a matrix in a layout, and the same as a row-major array. Its rows
// differ in density. As CSC it may be untidy, with stored zeros, repeats and unsorted rows.
func randomInput(rng *rand.Rand, m, n int, layout Layout, untidy bool) (Input, []float64) {
	in, full := Input{Name: "A", Rows: m, Cols: n, Layout: layout, ColPtr: []int{0}}, make([]float64, m*n)
	density, all := make([]float64, m), rng.IntN(4) == 0
	for i := range density {
		density[i] = [...]float64{0, 0.05, 0.2, 1}[rng.IntN(4)]
	}
	for j := range n {
		store := func(i int, value float64) {
			in.RowIdx, in.Values, full[i*n+j] = append(in.RowIdx, int32(i)), append(in.Values, value), full[i*n+j]+value
		}
		for i := range m {
			if rng.Float64() < density[i] || all && !untidy {
				store(i, float64(1+rng.IntN(9)))
			} else if layout == ColMajor || all {
				store(i, 0)
			}
		}
		for layout == CSC && untidy && m > 0 && rng.IntN(2) == 0 {
			store(rng.IntN(m), float64(rng.IntN(5)-2))
		}
		in.ColPtr = append(in.ColPtr, len(in.Values))
	}
	if layout == RowMajor {
		in.Values = slices.Clone(full)
	}
	return in, full
}

// mustHold checks that a holds scale times full, as Rows promises to.
func mustHold(t *testing.T, a *Rows, full []float64, scale float64) {
	t.Helper()
	for i := range a.M {
		want, got := floats.ScaleTo(make([]float64, a.N), scale, full[i*a.N:][:a.N]), make([]float64, a.N)
		a.Each(i, func(j int, value float64) { got[j] = value })
		idx, val := a.Row(i)
		listed := slices.Contains(a.All.Sparse, int32(i)) == (idx != nil) && slices.Contains(a.All.Dense, int32(i)) == (idx == nil)
		tidy := idx == nil || slices.IsSorted(idx) && !slices.Contains(val, 0)
		if !slices.Equal(got, want) || a.Squares[i] != floats.Dot(want, want) || !listed || !tidy {
			t.Fatalf("row %d is %v at %v with the square %g, but should be %v", i, val, idx, a.Squares[i], want)
		}
	}
}

func TestOnePatternServesManyReadsAtOnce(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	for trial := range 300 {
		var arena memory.Arena
		in, full := randomInput(rng, rng.IntN(60), 1+rng.IntN(40), Layout(trial%3), trial%2 == 0)
		for range 2 { // the second time from the cache, if it is large enough
			p, err := in.Pattern(&arena, 2)
			if err != nil {
				t.Fatal(err)
			}
			scales, rows := []float64{1, 0, -2, 3}, make([]*Rows, 4)
			parallel.For(2, len(scales), func(k int) {
				rows[k], _ = p.Read("A", floats.ScaleTo(make([]float64, p.Len), scales[k], in.Values), -1, false, new(memory.Arena), 1)
			})
			for k, scale := range scales {
				mustHold(t, rows[k], full, -scale)
			}
			arena.Release()
		}
	}
}

// ⟨abᵀ + cdᵀ, M⟩ = aᵀMb + cᵀMd, and all the numbers are small integers.
func TestOuterIsTheAdjointOfTheProducts(t *testing.T) {
	rng := rand.New(rand.NewPCG(3, 4))
	integers := func(n int) (values []float64) {
		for range n {
			values = append(values, float64(rng.IntN(7)-3))
		}
		return values
	}
	for trial := range 200 {
		var arena memory.Arena
		m, n := 1+rng.IntN(60), 1+rng.IntN(40)
		in, _ := randomInput(rng, m, n, Layout(trial%3), trial%2 == 0)
		p, _ := in.Pattern(&arena, 1)
		rows, _ := p.Read("A", in.Values, 1, true, &arena, 1)
		a, b, c, d := integers(m), integers(n), integers(m), integers(n)
		gradient, mb, mtc := make([]float64, p.Len), make([]float64, m), make([]float64, n)
		p.Outer(gradient, a, b, c, d, 1)
		rows.Products(mb, mtc, b, c, rows.All, 1)
		got, want := floats.Dot(gradient, in.Values), floats.Dot(a, mb)+floats.Dot(mtc, d)
		p.Subtract(mb, mtc, nil, in.Values, b, c)
		if got != want || floats.Norm(mb, 1)+floats.Norm(mtc, 1) != 0 {
			t.Fatalf("layout %d: the inner products are %g and %g, and Subtract leaves %v and %v", in.Layout, got, want, mb, mtc)
		}
		arena.Release()
	}
}

func TestARecentPatternHidesNoMistake(t *testing.T) {
	var arena memory.Arena
	defer arena.Release()
	in, _ := randomInput(rand.New(rand.NewPCG(5, 6)), 80, 80, CSC, false)
	mistakes := map[string]func(in *Input){
		"row index":         func(in *Input) { in.RowIdx[len(in.RowIdx)/2] = 80 },
		"only 3 rows":       func(in *Input) { in.Rows = 3 },
		"81 columns need":   func(in *Input) { in.Cols++ },
		"three must agree":  func(in *Input) { in.Values = in.Values[1:] },
		"must be finite":    func(in *Input) { in.Values[7] = math.NaN() },
		"and below 1e+150":  func(in *Input) { in.Values[7] = 2e150 },
		"pointers decrease": func(in *Input) { in.ColPtr[5] = -1 },
	}
	for message, spoil := range mistakes {
		own := in
		own.ColPtr, own.RowIdx, own.Values = slices.Clone(in.ColPtr), slices.Clone(in.RowIdx), slices.Clone(in.Values)
		_, _ = own.Pattern(&arena, 1)
		spoil(&own)
		p, err := own.Pattern(&arena, 1)
		if err == nil {
			_, err = p.Read("A", own.Values, 1, false, &arena, 1)
		}
		if err == nil || !strings.Contains(err.Error(), message) {
			t.Errorf("the error should say %q, but is %v", message, err)
		}
	}
}

func TestSmallMatricesAllocateNothing(t *testing.T) {
	if memory.LeakyPools {
		t.Skip("the race detector's pools drop buffers")
	}
	defer debug.SetGCPercent(debug.SetGCPercent(-1)) // a collection empties the pools
	rng := rand.New(rand.NewPCG(7, 8))
	for trial := range 18 {
		n := [...]int{2, 12, 60}[trial/6]
		in, _ := randomInput(rng, n, n, Layout(trial%3), trial%2 == 0)
		x, y, gradient := make([]float64, n), make([]float64, n), make([]float64, len(in.Values))
		var (
			arena     memory.Arena
			pattern   Pattern
			rows      Rows
			symmetric Symmetric
		)
		count := testing.AllocsPerRun(20, func() {
			defer arena.Release()
			if in.PatternInto(&pattern, &arena, 2) != nil || pattern.ReadInto(&rows, "P", in.Values, 1, false, &arena, 2) != nil {
				t.Fatal("a sound matrix was refused")
			}
			symmetric.Wrap(&rows, false, &arena)
			symmetric.AddProduct(y, x, 2)
			rows.RowSquares(y, x, rows.All, 2)
			pattern.Outer(gradient, x, x, y, y, 2)
		})
		if count != 0 {
			t.Errorf("order %d in layout %d makes %g allocations", n, in.Layout, count)
		}
	}
}

func TestMagnitudesAreProductsWithAbsoluteValues(t *testing.T) {
	rng := rand.New(rand.NewPCG(9, 10))
	for trial := range 100 {
		var arena memory.Arena
		n := 1 + rng.IntN(40)
		in, full := randomInput(rng, n, n, Layout(trial%3), trial%2 == 0)
		p, _ := in.Pattern(&arena, 1)
		rows, _ := p.Read("P", in.Values, -1, false, &arena, 1)
		x, got, want := arena.Get(n), arena.Zeros(3*n), arena.Zeros(3*n)
		for j := range x {
			x[j] = float64(rng.IntN(3))
		}
		rows.AddMagnitudes(got[:n], got[n:2*n], x, x)
		NewSymmetric(rows, true, &arena).AddMagnitudes(got[2*n:], x)
		for at, value := range full {
			i, j, size := at/n, at%n, math.Abs(value)
			want[i], want[n+j], want[2*n+i] = want[i]+size*x[j], want[n+j]+size*x[i], want[2*n+i]+size*x[j]
			if i != j {
				want[2*n+j] += size * x[i]
			}
		}
		if !slices.Equal(got, want) {
			t.Fatalf("layout %d: |M|x, |M|ᵀx and |P|x are %v, not %v", in.Layout, got, want)
		}
		arena.Release()
	}
}
