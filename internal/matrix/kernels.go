package matrix

import "gonum.org/v1/gonum/floats"

// The loops that stream over dense rows.

func dot(a, b []float64) float64 { return floats.Dot(a, b) }

// combine sets dst = alpha·x + beta·y.
func combine(dst []float64, alpha float64, x []float64, beta float64, y []float64) {
	if alpha == 0 && beta == 0 {
		clear(dst)
		return
	}
	floats.ScaleTo(dst, alpha, x[:len(dst)])
	floats.AddScaled(dst, beta, y[:len(dst)])
}

// mostlyZero reports whether a row is better kept sparse. It stops as soon as it
// knows, so a dense row is not read to its end.
func mostlyZero(row []float64) bool {
	allowed := max(1, len(row)/8)
	for _, value := range row {
		if value != 0 {
			if allowed--; allowed < 0 {
				return false
			}
		}
	}
	return true
}
