package cones

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"dopt/internal/geometry"
	"dopt/internal/linalg/dense"
)

// eachCone runs a test on every subject, with its own seeded numbers.
func eachCone(t *testing.T, test func(t *testing.T, k subject, rng *rand.Rand)) {
	t.Helper()
	for i, k := range subjects() {
		t.Run(k.String()+" "+k.detail, func(t *testing.T) {
			t.Parallel()
			test(t, k, rand.New(rand.NewPCG(1, uint64(i))))
		})
	}
}

// draw returns n numbers whose sizes spread over ±decades powers of ten.
func draw(rng *rand.Rand, n int, decades float64) []float64 {
	v := make([]float64, n)
	for i := range v {
		v[i] = rng.NormFloat64() * math.Pow(10, decades*(2*rng.Float64()-1))
	}
	return v
}

func norm(v []float64) float64 { return floats.Norm(v, 2) }

func scaled(c float64, v []float64) []float64 { return floats.ScaleTo(make([]float64, len(v)), c, v) }

// moved returns v + h·dv.
func moved(v []float64, h float64, dv []float64) []float64 {
	return floats.AddScaledTo(make([]float64, len(v)), v, h, dv)
}

func times(m mat.Matrix, v []float64) []float64 {
	var out mat.VecDense
	out.MulVec(m, mat.NewVecDense(len(v), v))
	return out.RawVector().Data
}

// projected is all that Project gives.
type projected struct {
	s, y []float64
	*geometry.Split
}

func project(k Cone, v []float64) projected { return smoothed(k, v, 0) }

// smoothed starts from outputs full of NaN, as a cone must set every entry.
func smoothed(k Cone, v []float64, mu float64) projected {
	unset := slices.Repeat([]float64{math.NaN()}, len(v))
	p := projected{slices.Clone(unset), unset, geometry.NewSplit(dense.Gonum{}, len(v))}
	p.Smoothing = mu
	k.Project(p.s, p.y, v, p.Split)
	return p
}

// counts returns the numbers of pinned and curved directions.
func (p projected) counts() [2]int {
	pinned := floats.Count(func(d float64) bool { return d == 0 }, p.D)
	return [2]int{pinned, p.Len() - pinned - len(p.Deflations)}
}

// rows returns T, which must have a row.
func (p projected) rows() *mat.Dense {
	rows, column := mat.NewDense(p.Len(), len(p.s), nil), make([]float64, p.Len())
	for j := range p.s {
		axis := make([]float64, len(p.s))
		axis[j] = 1
		p.In(column, axis)
		rows.SetCol(j, column)
	}
	return rows
}

// gram returns TTᵀ + D, with 1 along the combinations of rows that deflation removes.
func (p projected) gram() *mat.Dense {
	var gram mat.Dense
	rows := p.rows()
	gram.Mul(rows, rows.T())
	for i, d := range p.D {
		gram.Set(i, i, gram.At(i, i)+d)
	}
	for _, d := range p.Deflations {
		for i, fi := range d.F {
			for j, fj := range d.F {
				gram.Set(d.First+i, d.First+j, gram.At(d.First+i, d.First+j)+fi*fj)
			}
		}
	}
	return &gram
}

// derivative returns the map from dv to the ds that minimises
// ‖ds − dv‖² + Σ w(t·ds)² with the pinned rows held: I − Tᵀ(TTᵀ + D)⁻¹T.
func (p projected) derivative() *mat.Dense {
	n := len(p.s)
	out := mat.NewDense(n, n, nil)
	if p.Len() > 0 {
		var solved mat.Dense
		rows := p.rows()
		_ = solved.Solve(p.gram(), rows) // a huge D is reported as ill conditioning, but is harmless
		out.Mul(rows.T(), &solved)
		out.Scale(-1, out)
	}
	for i := range n {
		out.Set(i, i, out.At(i, i)+1)
	}
	return out
}

// within returns the kinks that are at most so far away.
func (p projected) within(distance float64) *geometry.Weak {
	return p.Weak(distance, make([]float64, len(p.s)))
}

// margin returns the distance of the nearest kink, to 1%, between 1e-20·limit and limit.
func (p projected) margin(limit float64) float64 {
	lo, hi := 1e-20*limit, limit
	for hi > 1.01*lo {
		if middle := math.Sqrt(lo) * math.Sqrt(hi); p.within(middle).Empty() {
			lo = middle
		} else {
			hi = middle
		}
	}
	return hi
}

// magnified is a size at which the split's absolute floor on margins plays no part.
const magnified = 0x1p40

// marginAt returns the distance from v, which is not zero, to the nearest kink.
func marginAt(k Cone, v []float64) float64 {
	return norm(v) * project(k, scaled(magnified/norm(v), v)).margin(magnified) / magnified
}

// apart returns the Frobenius norm of a − b.
func apart(a, b mat.Matrix) float64 {
	var difference mat.Dense
	difference.Sub(a, b)
	return mat.Norm(&difference, 2)
}
