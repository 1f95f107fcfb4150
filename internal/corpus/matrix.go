package corpus

import (
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/mat"

	"dopt/cones"
)

func matrixGenerators() []Generator {
	ways := []Way{Solve, Condensed, ConeVariables, Sparse, Polish, Warm}
	return []Generator{
		{"matrix", "standard_form", 2, ways, func(rng *rand.Rand) *Case { return standardForm(rng, 1, nil) }},
		{"matrix", "sparse_standard_form", 2, ways, func(rng *rand.Rand) *Case { return standardForm(rng, 0.15, nil) }},
		{"matrix", "nearest", 2, ways, func(rng *rand.Rand) *Case { return standardForm(rng, 0.3, diagonal(filled(55, 2))) }},
		{"matrix", "max_cut", 2, ways, maxCut},
		{"matrix", "inequality", 2, ways, matrixInequality},
		{"matrix", "cliques", 2, ways, cliques},
	}
}

// pack lays a symmetric matrix out as cones.PSDLower does.
func pack(z mat.Matrix) (packed []float64) {
	order, _ := z.Dims()
	for j := range order {
		packed = append(packed, z.At(j, j))
		for i := j + 1; i < order; i++ {
			packed = append(packed, math.Sqrt2*z.At(i, j))
		}
	}
	return packed
}

func unpack(packed []float64, order int) *mat.SymDense {
	z := mat.NewSymDense(order, nil)
	for j := range order {
		z.SetSym(j, j, packed[0])
		for i := j + 1; i < order; i++ {
			z.SetSym(i, j, packed[i-j]/math.Sqrt2)
		}
		packed = packed[order-j:]
	}
	return z
}

// withInertia returns a packed matrix with so many positive eigenvalues, and the others negative.
func withInertia(rng *rand.Rand, order, positive int) []float64 {
	var qr mat.QR
	var basis, z mat.Dense
	qr.Factorize(mat.NewDense(order, order, normals(rng, order*order)))
	qr.QTo(&basis)
	values := positives(rng, order)
	copy(values[positive:], scaled(-1, values[positive:]))
	z.Product(&basis, mat.NewDiagDense(order, values), basis.T())
	return pack(&z)
}

// overMatrixVariable plants a solution of the given rank under equalities on Z ⪰ 0.
func overMatrixVariable(rng *rand.Rand, equalities, p []float64, order, rank int) *Case {
	n := order * (order + 1) / 2
	rows, v := len(equalities)/n, withInertia(rng, order, rank)
	list := []cones.Cone{cones.Zero(rows), cones.PSDLower(order)}
	x, _, _ := project(list[1:], v)
	a := slices.Concat(equalities, diagonal(filled(n, -1)))
	return plant(list, a, p, x, slices.Concat(normals(rng, rows), v)).plantRandomChange(rng)
}

// standardForm has so many equalities that a solution of rank 4 is nondegenerate.
func standardForm(rng *rand.Rand, density float64, p []float64) *Case {
	const order, n, rows = 10, 55, 22
	a := sparsify(rng, normals(rng, rows*n), density)
	for i := range rows {
		a[i*n+2*i] = 1
	}
	return overMatrixVariable(rng, a, p, order, 4)
}

// maxCut fixes the diagonal.
func maxCut(rng *rand.Rand) *Case {
	const order = 16
	var a []float64
	for i := range order {
		entry := mat.NewDense(order, order, nil)
		entry.Set(i, i, 1)
		a = append(a, pack(entry)...)
	}
	return overMatrixVariable(rng, a, nil, order, 3)
}

func matrixInequality(rng *rand.Rand) *Case {
	const order, m, n = 14, 105, 20
	return plant([]cones.Cone{cones.PSDLower(order)}, normals(rng, m*n), nil, normals(rng, n), withInertia(rng, order, order-3)).plantRandomChange(rng)
}

// cliques has small matrix cones, each on a few variables that overlap those of the next.
func cliques(rng *rand.Rand) *Case {
	const count, order, dim, stride, width = 10, 4, 10, 5, 9
	const n = (count-1)*stride + width
	a := make([]float64, count*dim*n)
	var v []float64
	for k := range count {
		for i := range dim {
			copy(a[(k*dim+i)*n+k*stride:], normals(rng, width))
		}
		v = append(v, withInertia(rng, order, 2)...)
	}
	return plant(slices.Repeat([]cones.Cone{cones.PSDLower(order)}, count), a, nil, normals(rng, n), v).plantRandomChange(rng)
}
