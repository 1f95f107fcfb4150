// Package corpus generates hard problems whose answers are known. Each answer is planted, or
// has a closed form, so that no solver takes part in finding it. The package's test solves the
// problems through core's public interface, and compares.
package corpus

import (
	"fmt"
	"hash/fnv"
	"math/rand/v2"
	"slices"

	"dopt/cones"
	"dopt/core"
)

// A Case is a problem and what is known of its answer.
type Case struct {
	// A and P are dense and row-major. P is nil for a linear objective.
	A, P, B, C []float64
	Cones      []cones.Cone
	// Smoothing and DataPrecision are the options of those names.
	Smoothing, DataPrecision float64

	// NoSolution is core.ErrInfeasible or core.ErrUnbounded if the problem has no solution.
	NoSolution error
	// Point is a solution. Y and S are nil if only x is known.
	core.Point
	// Unit is the size against which the error of each variable is measured. It is 0 for an
	// auxiliary variable, whose entries in X and DX mean nothing. It is nil if x is not unique,
	// and a point is then judged by the optimality conditions.
	Unit []float64
	// A change of b and c along DB and DC changes x by DX. DX is nil if that is not known.
	DB, DC, DX []float64
	// Kink says that the derivative along DB and DC differs from side to side.
	Kink bool
}

// A Way is how the solution of a case is found.
type Way string

// The ways. The three eliminations solve from a cold start, as Solve does.
const (
	Solve         Way = "solve"
	Condensed     Way = "condensed"
	ConeVariables Way = "cone_variables"
	Sparse        Way = "sparse"
	// Given differentiates at the planted point.
	Given Way = "given"
	// Polish starts from a point that has about four correct digits.
	Polish Way = "polish"
	// Warm starts from the solution of a nearby problem.
	Warm Way = "warm"
)

// A Generator draws cases of one kind.
type Generator struct {
	Family, Variant string
	// Quick is the number of seeds in the quick part of the corpus.
	Quick int
	Ways  []Way
	draw  func(*rand.Rand) *Case
}

// Draw returns the case of a seed.
func (g Generator) Draw(seed int) *Case {
	name := fnv.New64a()
	name.Write([]byte(g.Family + "/" + g.Variant))
	return g.draw(rand.New(rand.NewPCG(name.Sum64(), uint64(seed))))
}

// Name identifies one problem of the corpus.
func (g Generator) Name(seed int, way Way) string {
	return fmt.Sprintf("%s/%s/%d/%s", g.Family, g.Variant, seed, way)
}

// Generators lists the corpus.
func Generators() []Generator {
	return slices.Concat(randomGenerators(), matrixGenerators(), atomGenerators(), polyhedralGenerators(), noSolutionGenerators(), smoothingGenerators())
}

// Problem returns the case's problem, with sparse matrices or dense ones.
func (q *Case) Problem(sparse bool) core.Problem {
	return core.Problem{A: stored(q.A, len(q.C), sparse), P: stored(q.P, len(q.C), sparse), B: q.B, C: q.C, Cones: q.Cones}
}

func stored(values []float64, cols int, sparse bool) *core.Matrix {
	if values == nil {
		return nil
	}
	if !sparse {
		return &core.Matrix{Values: values}
	}
	out := &core.Matrix{Layout: core.CSC, ColPtr: []int{0}}
	for j := range cols {
		for i := range len(values) / cols {
			if value := values[i*cols+j]; value != 0 {
				out.Values, out.RowIdx = append(out.Values, value), append(out.RowIdx, int32(i))
			}
		}
		out.ColPtr = append(out.ColPtr, len(out.Values))
	}
	return out
}
