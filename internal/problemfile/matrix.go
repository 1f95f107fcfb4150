package problemfile

import (
	"math"
	"slices"

	"dopt/core"
)

// matrixKeys lists the dense key of a matrix, and then its three CSC keys.
func matrixKeys(name string) []string {
	return []string{name, name + "_data", name + "_indices", name + "_indptr"}
}

// matrix reads a matrix in either storage. It returns nil if there is none.
func (a *archive) matrix(name string, rows, columns int) *core.Matrix {
	csc := matrixKeys(name)[1:]
	switch sparse := slices.ContainsFunc(csc, a.has); {
	case sparse && a.has(name):
		a.failf("it holds %s both dense and as CSC arrays; keep one", name)
	case sparse:
		a.require(csc...)
		return a.csc(csc[0], csc[1], csc[2], rows, columns)
	case a.has(name):
		return a.dense(name, rows, columns)
	}
	return nil
}

func (a *archive) dense(key string, rows, columns int) *core.Matrix {
	v := a.open(key)
	if v == nil {
		return nil
	}
	// A vector can stand for a matrix only where it fits in one way.
	flat := len(v.shape) < 2 && min(rows, columns) <= 1 && v.size == rows*columns
	if !flat && !slices.Equal(v.shape, []int{rows, columns}) {
		a.failf("%s has the shape %s, but the lengths of b and c call for (%d, %d)", key, tuple(v.shape), rows, columns)
	}
	if v.fortran {
		return &core.Matrix{Layout: core.ColMajor, Values: a.values(v)}
	}
	return &core.Matrix{Layout: core.RowMajor, Values: a.values(v)}
}

func (a *archive) csc(data, indices, indptr string, rows, columns int) *core.Matrix {
	stored := a.length(data)
	starts := whole[int](a, indptr, a.vector(indptr, columns+1, "one more than c; the arrays must be CSC, not CSR"), stored)
	if starts != nil && (starts[0] != 0 || starts[columns] != stored || !slices.IsSorted(starts)) {
		a.failf("%s must rise from 0 to %d, the length of %s; indices start at 0", indptr, stored, data)
	}
	return &core.Matrix{
		Layout: core.CSC,
		ColPtr: starts,
		RowIdx: whole[int32](a, indices, a.vector(indices, stored, "like "+data), min(rows-1, math.MaxInt32)),
		Values: a.list(data),
	}
}
