package jordan

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"dopt/internal/linalg/simd"
	"dopt/internal/tolerance"
)

// lanczosSteps bounds the steps of Lanczos's method. They find the end of a dense spectrum
// to about a thousandth of its width.
const lanczosSteps = 32

// leastRitzValue estimates, from above, the least eigenvalue of the symmetric matrix a of
// order n. It overwrites work, which has room for another such matrix.
func leastRitzValue(a []float64, n int, work []float64) float64 {
	var diagonal, squares [lanczosSteps]float64 // of the tridiagonal matrix
	if n == 2 {
		return (a[0]+a[3])/2 - math.Hypot((a[0]-a[3])/2, a[1])
	}
	last, current, next := work[:n], work[n:2*n], work[2*n:3*n]
	clear(last)
	for i := range current {
		// Any vector without a pattern will do.
		current[i] = float64(uint16((i+1)*(i+7)*40503)) - 1<<15
	}
	floats.Scale(1/math.Sqrt(simd.Dot(current, current)), current)
	steps, link, least := min(n, lanczosSteps), 0.0, math.Inf(1)
	for k := range steps {
		for i := range next {
			next[i] = simd.Dot(current, a[i*n:]) - link*last[i]
		}
		diagonal[k], squares[k] = simd.Dot(current, next), link*link
		simd.AddScaled(next, -diagonal[k], current)
		link = math.Sqrt(simd.Dot(next, next))
		exhausted := k == steps-1 || !(link > tolerance.LastNewtonStep*math.Abs(diagonal[k]))
		if k%4 == 3 && k > 4 || exhausted {
			before := least
			least = leastOfTridiagonal(diagonal[:k+1], squares[:k+1])
			if exhausted || before-least < tolerance.StepResolution/8*math.Abs(least) {
				break
			}
		}
		floats.Scale(1/link, next)
		last, current, next = current, next, last
	}
	return least
}

// leastOfTridiagonal returns the least eigenvalue of a symmetric tridiagonal matrix, given
// the squares of the entries before its diagonal. From below all the eigenvalues, Laguerre's
// method on the determinant rises to the least.
func leastOfTridiagonal(diagonal, squares []float64) float64 {
	n, reach := float64(len(diagonal)), 2*math.Sqrt(slices.Max(squares))
	x := slices.Min(diagonal) - reach
	for range lanczosSteps {
		// The determinant is the product of the pivots. These are the sums of 1/(e − x) and
		// of its square over the eigenvalues e, and the last pivot's share of each.
		var first, second, slope, bend, inverse float64
		for i, d := range diagonal {
			ratio := squares[i] * inverse
			pivot := d - x - ratio
			if !(pivot > 0) {
				return x
			}
			inverse = 1 / pivot
			curve := ratio * (slope*slope + bend) * inverse
			slope = (1 + ratio*slope) * inverse
			bend = curve + slope*slope
			first, second = first+slope, second+bend
		}
		step := n / (first + math.Sqrt(max(0, (n-1)*(n*second-first*first))))
		x += step
		if step < tolerance.StepResolution/32*math.Abs(x) {
			break
		}
	}
	return x
}
