package conic

// Kind names a basic cone.
type Kind int

// The basic cones, with their barriers.
const (
	// Zero has none.
	Zero Kind = iota
	// Nonnegative has −Σ log sᵢ.
	Nonnegative
	// SecondOrder has −½·log(t² − ‖u‖²), and at least two rows.
	SecondOrder
	// Exponential has −log(t·log(w/t) − u) − log t − log w.
	Exponential
	// Power has −log(∏uᵢ^2aᵢ − ‖w‖²) − Σ (1 − aᵢ)·log uᵢ.
	Power
	// PSD has −log det S. It is packed as the upper triangle by rows.
	PSD
	// Kinds is their number.
	Kinds
)

// Part is a basic cone over a linear image of another cone's rows.
type Part struct {
	Kind Kind
	Dim  int
	// Order is that of a PSD part, and Weight multiplies its barrier.
	Order  int
	Weight float64
	// Exponents are those of a power part.
	Exponents []float64
	// Dual asks for the dual of an exponential or power cone, with the conjugate barrier.
	Dual bool
	// Image returns what the part's row i is made of. If it is nil, the rows are the cone's.
	Image func(i int) Combination
	// Oblique says that the images of the cone's parts, taken together, do not preserve
	// lengths. Only zero and nonnegative parts may be oblique.
	Oblique bool
}

// Combination is a sum of up to two of a cone's rows. An unused weight is 0.
type Combination struct {
	Rows    [2]int
	Weights [2]float64
}

// Single returns the combination that is a multiple of one row.
func Single(row int, weight float64) Combination {
	return Combination{[2]int{row, row}, [2]float64{weight, 0}}
}

// Of returns the combination's value at s.
func (c Combination) Of(s []float64) float64 {
	return c.Weights[0]*s[c.Rows[0]] + c.Weights[1]*s[c.Rows[1]]
}

// Row returns what the part's row i is made of.
func (p *Part) Row(i int) Combination {
	if p.Image == nil {
		return Single(i, 1)
	}
	return p.Image(i)
}
