package simd

import "math"

// Sums holds sums of products in double-double arithmetic: each is High + Low, and its error is
// about the square of float64's rounding times Terms, the sum of its terms' magnitudes. The
// rounding of a product comes from a fused multiply-add, and that of a sum from Knuth's TwoSum.
type Sums struct{ High, Low, Terms []float64 }

// Start sets the sums to these values, or to zero if they are nil.
func (s *Sums) Start(values []float64) {
	clear(s.High[copy(s.High, values):])
	clear(s.Low)
	terms := s.Terms[:len(s.High)]
	for i, value := range s.High {
		terms[i] = math.Abs(value)
	}
}

// Round sets High to the sums, rounded to float64.
func (s *Sums) Round() { AddScaled(s.High, 1, s.Low) }

// Subtract takes a·b from sum i.
func (s *Sums) Subtract(i int, a, b float64) {
	s.High[i], s.Low[i] = SubtractProduct(s.High[i], s.Low[i], a, b)
	s.Terms[i] += math.Abs(a * b)
}

// SubtractProduct returns high + low − a·b, in the same form.
func SubtractProduct(high, low, a, b float64) (float64, float64) {
	product := float64(a * b) // the conversion forbids fusing it with the next line
	sum := high - product
	taken := sum - high
	return sum, low + ((high - (sum - taken)) - (product + taken) - math.FMA(a, b, -product))
}

// SubtractRows takes Σ weights[q]·row q from the width sums that start at first. A row whose
// weight is zero is not read.
func (s *Sums) SubtractRows(first, width int, weights []float64, r Rows) {
	bulk := width &^ (Lanes - 1)
	if wideSums && r.vectorised(bulk) {
		last := first + bulk - 1
		_, _, _, _ = s.High[last], s.Low[last], s.Terms[last], weights[r.Count()-1]
		subtractRowsVector(&s.High[first], &s.Low[first], &s.Terms[first], bulk, &weights[0], &r.Values[0], r.Stride(), r.Count())
	} else {
		bulk = 0
	}
	if bulk < width {
		s.subtractRowsPlain(first, bulk, width, weights, r)
	}
}

func (s *Sums) subtractRowsPlain(first, from, width int, weights []float64, r Rows) {
	for q, weight := range weights[:r.Count()] {
		if weight != 0 {
			for j, value := range r.row(q, width)[from:] {
				s.Subtract(first+from+j, value, weight)
			}
		}
	}
}

// SubtractDots takes ⟨row q, x⟩ from sum first + q, for each row.
func (s *Sums) SubtractDots(first int, x []float64, r Rows) {
	bulk := len(x) &^ (Lanes - 1)
	if wideSums && r.vectorised(bulk) {
		last := first + r.Count() - 1
		_, _, _ = s.High[last], s.Low[last], s.Terms[last]
		subtractDotsVector(&s.High[first], &s.Low[first], &s.Terms[first], bulk, &x[0], &r.Values[0], r.Stride(), r.Count())
	} else {
		bulk = 0
	}
	if bulk < len(x) {
		s.subtractDotsPlain(first, bulk, x, r)
	}
}

func (s *Sums) subtractDotsPlain(first, from int, x []float64, r Rows) {
	for q := range r.Count() {
		for j, value := range r.row(q, len(x))[from:] {
			s.Subtract(first+q, value, x[from+j])
		}
	}
}
