// Package jordan does the algebra of symmetric cones that an interior-point step
// needs. Each cone gives only its spectral decomposition and its Jordan product.
package jordan

import (
	"math"

	"gonum.org/v1/gonum/floats"

	"dopt/internal/host/memory"
	"dopt/internal/linalg/dense"
)

// Compose sets dst to the element with a given element's eigenvectors and these
// eigenvalues, which are positive.
type Compose func(dst, values []float64)

// Symmetric is a self-dual cone of squares: nonnegative, second-order or PSD.
type Symmetric interface {
	Spectrum(x []float64, be dense.Backend) (values []float64, compose Compose)
	// Product sets dst = a∘b, which for matrices is (ab + ba)/2.
	Product(dst, a, b []float64, be dense.Backend)
}

// Part is a symmetric cone and its rows.
type Part struct {
	Cone   Symmetric
	Lo, Hi int
}

// Algebra is a product of symmetric cones. Its results are zero on all other rows.
type Algebra struct {
	Parts   []Part
	Backend dense.Backend
}

// Element is a decomposed element.
type Element struct {
	algebra Algebra
	values  [][]float64
	compose []Compose
	// Least is the least eigenvalue.
	Least float64
}

// Decompose finds the spectrum of x.
func (a Algebra) Decompose(x []float64) Element {
	e := Element{a, make([][]float64, len(a.Parts)), make([]Compose, len(a.Parts)), math.Inf(1)}
	for k, p := range a.Parts {
		e.values[k], e.compose[k] = p.Cone.Spectrum(x[p.Lo:p.Hi], a.Backend)
		e.Least = min(e.Least, floats.Min(e.values[k]))
	}
	return e
}

// valuer is a cone that finds its eigenvalues alone sooner than its Spectrum.
type valuer interface {
	Eigenvalues(x []float64, be dense.Backend) []float64
}

// Range returns the extreme eigenvalues of x.
func (a Algebra) Range(x []float64) (least, most float64) {
	least, most = math.Inf(1), math.Inf(-1)
	for _, p := range a.Parts {
		var values []float64
		if quick, ok := p.Cone.(valuer); ok {
			values = quick.Eigenvalues(x[p.Lo:p.Hi], a.Backend)
		} else {
			values, _ = p.Cone.Spectrum(x[p.Lo:p.Hi], a.Backend)
		}
		least, most = min(least, floats.Min(values)), max(most, floats.Max(values))
	}
	return least, most
}

// Map sets dst to f of the element, for a positive function f, and returns dst.
func (e Element) Map(dst []float64, f func(float64) float64) []float64 {
	clear(dst)
	var mapped []float64
	for k, p := range e.algebra.Parts {
		mapped = mapped[:0]
		for _, value := range e.values[k] {
			mapped = append(mapped, f(value))
		}
		e.compose[k](dst[p.Lo:p.Hi], mapped)
	}
	return dst
}

// Product sets dst = x∘y, and returns dst.
func (a Algebra) Product(dst, x, y []float64) []float64 {
	clear(dst)
	for _, p := range a.Parts {
		p.Cone.Product(dst[p.Lo:p.Hi], x[p.Lo:p.Hi], y[p.Lo:p.Hi], a.Backend)
	}
	return dst
}

// quadratic is a cone with a quicker Quadratic than four products.
type quadratic interface {
	Quadratic(dst, x, y []float64, be dense.Backend)
}

// Quadratic applies the quadratic representation of x to y: it sets
// dst = 2x∘(x∘y) − x²∘y, which for matrices is xyx, and returns dst.
func (a Algebra) Quadratic(dst, x, y []float64) []float64 {
	first, second := memory.Get(len(dst)), memory.Get(len(dst))
	defer memory.Put(first, second)
	clear(dst)
	for _, p := range a.Parts {
		dst, x, y, first, second := dst[p.Lo:p.Hi], x[p.Lo:p.Hi], y[p.Lo:p.Hi], first[p.Lo:p.Hi], second[p.Lo:p.Hi]
		if quick, ok := p.Cone.(quadratic); ok {
			quick.Quadratic(dst, x, y, a.Backend)
			continue
		}
		p.Cone.Product(first, x, y, a.Backend)
		p.Cone.Product(dst, x, first, a.Backend)
		p.Cone.Product(first, x, x, a.Backend)
		p.Cone.Product(second, first, y, a.Backend)
		floats.AddScaledTo(dst, floats.ScaleTo(second, -1, second), 2, dst)
	}
	return dst
}
