package model

// Precision holds the relative rounding of each part of the data: 6e-8 for numbers that were
// float32, and 0 for those that are as exact as float64.
type Precision struct {
	A, B, C, P float64
	// Rows, unless it is nil, holds the coarsest rounding in each row of A and b, which may be finer
	// than that of the whole. It is shared, and never changed.
	Rows []float64
}

// Uniform returns the precision of data whose parts all have this rounding.
func Uniform(rounding float64) Precision {
	return Precision{A: rounding, B: rounding, C: rounding, P: rounding}
}

// Row returns the rounding of row i of A, and that of b[i].
func (p *Precision) Row(i int) (a, b float64) {
	if p.Rows == nil {
		return p.A, p.B
	}
	return min(p.A, p.Rows[i]), min(p.B, p.Rows[i])
}

// Constraints returns the rounding of A and b. A coarse objective excuses no constraint.
func (p *Precision) Constraints() float64 { return max(p.A, p.B) }

// Objective returns the rounding of c and P.
func (p *Precision) Objective() float64 { return max(p.C, p.P) }

// Coarsest returns the largest rounding of any part.
func (p *Precision) Coarsest() float64 { return max(p.Constraints(), p.Objective()) }
