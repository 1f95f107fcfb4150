package matrix

import (
	"math"
	"math/big"
	"math/rand/v2"
	"testing"

	"dopt/internal/host/memory"
	"dopt/internal/linalg/simd"
)

// exactSum is a sum of products with no rounding, and that of their magnitudes.
type exactSum struct {
	value big.Float
	terms float64
}

func (s *exactSum) add(a, b float64) {
	const bits = 400
	if a != 0 {
		product := new(big.Float).SetPrec(bits).Mul(big.NewFloat(a), big.NewFloat(b))
		s.value.SetPrec(bits).Add(&s.value, product)
		s.terms += math.Abs(a * b)
	}
}

// cancelling returns sums that start at the rounded products, so that only their rounding will be left.
func cancelling(products []exactSum, arena *memory.Arena) simd.Sums {
	start := make([]float64, len(products))
	for i := range products {
		start[i], _ = products[i].value.Float64()
		products[i].add(start[i], -1)
	}
	return NewSums(len(start), start, arena)
}

func mustBeExact(t *testing.T, what string, got simd.Sums, negated []exactSum) {
	t.Helper()
	got.Round()
	for i := range negated {
		want, _ := negated[i].value.Float64()
		if terms := negated[i].terms; !(math.Abs(got.High[i]+want) <= 1e-28*terms && math.Abs(got.Terms[i]-terms) <= 1e-13*terms) {
			t.Fatalf("entry %d of %s is %g with the terms %g, not %g with %g", i, what, got.High[i], got.Terms[i], -want, terms)
		}
	}
}

// scattered returns numbers of very different sizes, some of which are zero.
func scattered(rng *rand.Rand, n int) []float64 {
	values := make([]float64, n)
	for i := range values {
		if rng.IntN(8) > 0 {
			values[i] = math.Ldexp(rng.NormFloat64(), rng.IntN(40)-20)
		}
	}
	return values
}

func rowsOf(t *testing.T, in Input, arena *memory.Arena) *Rows {
	t.Helper()
	pattern, err := in.Pattern(arena, 1)
	if err != nil {
		t.Fatal(err)
	}
	rows, err := pattern.Read(in.Name, in.Values, 1, false, arena, 1)
	if err != nil {
		t.Fatal(err)
	}
	return rows
}

func TestAccurateProductsKeepWhatCancellationLeaves(t *testing.T) {
	rng := rand.New(rand.NewPCG(13, 14))
	for trial := range 60 {
		var arena memory.Arena
		m, n := 1+rng.IntN(40), 1+rng.IntN(40)
		in, full := randomInput(rng, m, n, Layout(trial%3), trial%2 == 0)
		if trial == 0 { // large enough for two workers
			m, n = sharedEntries/256, 257
			full = scattered(rng, m*n)
			in = Input{Rows: m, Cols: n, Layout: RowMajor, Values: full}
		}
		x, y, wantAx, wantAty := scattered(rng, n), scattered(rng, m), make([]exactSum, m), make([]exactSum, n)
		for at, value := range full {
			wantAx[at/n].add(value, x[at%n])
			wantAty[at%n].add(value, y[at/n])
		}
		a, ax, aty := rowsOf(t, in, &arena), cancelling(wantAx, &arena), cancelling(wantAty, &arena)
		if trial%4 == 3 {
			a.SubtractProducts(&ax, nil, x, nil, 2)
			a.SubtractProducts(nil, &aty, nil, y, 2)
		} else {
			a.SubtractProducts(&ax, &aty, x, y, 2)
		}
		mustBeExact(t, "b − Ax", ax, wantAx)
		mustBeExact(t, "c − Aᵀy", aty, wantAty)
		arena.Release()
	}
}

func TestAccurateProductOfASymmetricMatrixInEachStorage(t *testing.T) {
	rng := rand.New(rand.NewPCG(15, 16))
	storages := []struct {
		name     string
		triangle bool
		stores   func(i, j int) bool
	}{
		{"whole", false, func(_, _ int) bool { return true }},
		{"upper", true, func(i, j int) bool { return i <= j }},
		{"lower", true, func(i, j int) bool { return i >= j }},
		{"diagonal", false, func(i, j int) bool { return i == j }},
	}
	for trial := range 60 {
		var arena memory.Arena
		n, storage, density := 1+rng.IntN(30), storages[trial%4], [...]float64{0.1, 0.5, 1}[trial%3]
		full, x, want := scattered(rng, n*n), scattered(rng, n), make([]exactSum, n)
		for at := range full {
			switch i, j := at/n, at%n; {
			case i > j:
				full[at] = full[j*n+i]
			case i < j && (rng.Float64() > density || storage.name == "diagonal"):
				full[at] = 0
			}
			want[at/n].add(full[at], x[at%n])
		}
		in := Collect(n, n, func(visit func(i, j int, value float64)) {
			for at, value := range full {
				if value != 0 && storage.stores(at/n, at%n) {
					visit(at/n, at%n, value)
				}
			}
		})
		px := cancelling(want, &arena)
		NewSymmetric(rowsOf(t, in, &arena), storage.triangle, &arena).SubtractProduct(&px, x)
		mustBeExact(t, "c − Px with P stored "+storage.name, px, want)
		arena.Release()
	}
}
