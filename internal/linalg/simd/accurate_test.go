package simd

import (
	"math"
	"math/big"
	"math/rand/v2"
	"testing"
)

func wideRange(rng *rand.Rand, n int) []float64 {
	values := make([]float64, n)
	for i := range values {
		if rng.IntN(5) > 0 {
			values[i] = math.Ldexp(rng.NormFloat64(), rng.IntN(60)-30)
		}
	}
	return values
}

func exactly(value float64) *big.Rat { return new(big.Rat).SetFloat64(value) }

// checkSum compares sum i with start − Σ a[k]·b[k] in rational arithmetic.
func checkSum(t *testing.T, s *Sums, i int, start float64, a, b []float64) {
	t.Helper()
	miss, terms := exactly(start), math.Abs(start)
	for k := range a {
		miss.Sub(miss, new(big.Rat).Mul(exactly(a[k]), exactly(b[k])))
		terms += math.Abs(a[k] * b[k])
	}
	off, _ := miss.Sub(miss, exactly(s.High[i])).Sub(miss, exactly(s.Low[i])).Float64()
	if math.Abs(off) > 0x1p-100*terms || math.Abs(s.Terms[i]-terms) > 1e-14*terms {
		t.Fatalf("sum %d is off by %g, and its terms are %g, not %g", i, off, s.Terms[i], terms)
	}
}

func TestSumsAreExactToTwiceTheDigits(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	for trial := range 200 {
		width, count, first := rng.IntN(23), rng.IntN(7), rng.IntN(3)
		r := RowsOf(wideRange(rng, count*(width+2)), width+2, count)
		x, weights, start := wideRange(rng, width), wideRange(rng, count), wideRange(rng, 30)
		s := &Sums{make([]float64, 30), make([]float64, 30), make([]float64, 30)}

		s.Start(start)
		if trial%2 == 0 {
			s.SubtractDots(first, x, r)
		} else {
			s.subtractDotsPlain(first, 0, x, r)
		}
		for q := range count {
			checkSum(t, s, first+q, start[first+q], r.row(q, width), x)
		}
		checkSum(t, s, first+count, start[first+count], nil, nil)

		s.Start(start)
		if trial%2 == 0 {
			s.SubtractRows(first, width, weights, r)
		} else {
			s.subtractRowsPlain(first, 0, width, weights, r)
		}
		for j := range width {
			column := make([]float64, count)
			for q := range column {
				column[q] = r.row(q, width)[j]
			}
			checkSum(t, s, first+j, start[first+j], column, weights)
		}
		checkSum(t, s, first+width, start[first+width], nil, nil)
	}
}
