package dense

import (
	"fmt"
	"math"

	"gonum.org/v1/gonum/blas"
)

// mustHold panics unless a holds a nonempty rows×cols matrix with stride ld. A
// BLAS would write out of bounds instead, or stop the process.
func mustHold(a []float64, rows, cols, ld int) {
	if rows <= 0 || cols <= 0 || ld < cols || max(rows, ld) > math.MaxInt32 || len(a) < (rows-1)*ld+cols {
		panic(fmt.Sprintf("dense: %d numbers do not hold a %d×%d matrix with stride %d", len(a), rows, cols, ld))
	}
}

// stored returns the shape in memory of an operand that is rows×cols after t.
func stored(t blas.Transpose, rows, cols int) (int, int) {
	if t == blas.NoTrans {
		return rows, cols
	}
	return cols, rows
}

// scale multiplies a matrix, or one of its triangles, by beta. That is all that
// a product over an empty inner dimension does.
func scale(ul blas.Uplo, rows, cols int, beta float64, c []float64, ld int) {
	for i := 0; i < rows && cols > 0 && beta != 1; i++ {
		row := c[i*ld : i*ld+cols]
		switch ul {
		case blas.Lower:
			row = row[:i+1]
		case blas.Upper:
			row = row[i:]
		}
		if beta == 0 {
			clear(row)
			continue
		}
		for j := range row {
			row[j] *= beta
		}
	}
}

// finite reports whether the first n entries of a, step apart, are all finite.
// LAPACK implementations differ in what they make of others.
func finite(a []float64, n, step int) bool {
	sum := 0.0
	for i := range n {
		sum += a[i*step] * 0
	}
	return sum == 0
}
