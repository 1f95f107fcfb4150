package cones

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/blas/blas64"
	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"dopt/internal/geometry"
)

// points returns points in every region: of ordinary size, scaled as a whole,
// mixed from 1e-8 to 1e8 and far beyond, with zeros, and next to the boundaries.
func points(k Cone, rng *rand.Rand, each int) (list [][]float64) {
	n := k.Dim()
	for range each {
		v, holed := draw(rng, n, 1), draw(rng, n, 8)
		holed[rng.IntN(n)] = 0
		p, tiny := project(k, draw(rng, n, 3)), math.Pow(10, -18*rng.Float64())
		list = append(list, v, scaled(1e-8, v), scaled(1e8, v), scaled(1e-200, v), scaled(1e200, v),
			draw(rng, n, 8), draw(rng, n, 100), holed, lattice(rng, n), moved(lattice(rng, n), tiny, v),
			moved(p.s, -tiny, p.y), moved(scaled(-1, p.y), tiny, p.s))
	}
	return list
}

// lattice returns entries among −1, 0 and 1, which hit faces, edges and apexes.
func lattice(rng *rand.Rand, n int) []float64 {
	v := make([]float64, n)
	for i := range v {
		v[i] = float64(rng.IntN(3) - 1)
	}
	return v
}

// s ∈ K, y ∈ K*, s ⊥ y and s − y = v hold for the projection alone.
func TestMoreauDecomposition(t *testing.T) {
	eachCone(t, func(t *testing.T, k subject, rng *rand.Rand) {
		for _, v := range points(k, rng, 300) {
			given := slices.Clone(v)
			p, size := project(k, v), max(norm(v), 1e-300)
			s, y := scaled(1/size, p.s), scaled(1/size, p.y)
			const eps = 1e-13
			switch {
			case !slices.Equal(v, given):
				t.Fatalf("v = %v was changed", given)
			case !(floats.Distance(moved(p.s, -1, p.y), v, 2) <= eps*size):
				t.Fatalf("v = %v is not s − y = %v − %v", v, p.s, p.y)
			case !k.primal(s, eps):
				t.Fatalf("v = %v: s = %v is not in the cone", v, p.s)
			case !k.dual(y, eps):
				t.Fatalf("v = %v: y = %v is not in the dual cone", v, p.y)
			case math.Abs(floats.Dot(s, y)) > eps*max(norm(s), norm(y))*min(1, 1e3*min(norm(s), norm(y))+1e-2):
				t.Fatalf("v = %v: s = %v and y = %v are not orthogonal", v, p.s, p.y)
			}
		}
	})
}

func TestProjectionIsIdempotent(t *testing.T) {
	eachCone(t, func(t *testing.T, k subject, rng *rand.Rand) {
		for _, v := range points(k, rng, 100) {
			p := project(k, v)
			if again := project(k, p.s).s; !(floats.Distance(again, p.s, 2) <= 1e-13*norm(p.s)) {
				t.Fatalf("v = %v: s = %v moves on to %v", v, p.s, again)
			}
			if polar := project(k, scaled(-1, p.y)).s; !(norm(polar) <= 1e-13*norm(v)) {
				t.Fatalf("v = %v: −y = −%v projects to %v, not 0", v, p.y, polar)
			}
		}
	})
}

func TestSplitIsWellFormed(t *testing.T) {
	eachCone(t, func(t *testing.T, k subject, rng *rand.Rand) {
		for _, v := range points(k, rng, 60) {
			p := project(k, v)
			if p.Len() == 0 {
				continue
			}
			if c := p.counts(); c[0]+c[1] > len(v) || floats.HasNaN(p.D) || floats.Min(p.D) < 0 {
				t.Fatalf("v = %v: %v pinned and curved directions with D = %v", v, c, p.D)
			}
			for r := range p.D {
				if row := p.Val[p.Ptr[r]:p.Ptr[r+1]]; len(row) > 0 && !(norm(row) > 0.24 && norm(row) < 4.1) {
					t.Fatalf("v = %v: row %d has the length %v", v, r, norm(row))
				}
			}
			rows := p.rows()
			if along := norm(times(rows, p.s)); !(along <= 1e-13*norm(v)) {
				t.Fatalf("v = %v: C* and H* do not annihilate s: ‖Ts‖ = %v", v, along)
			}
			back := make([]float64, len(v))
			lambda := draw(rng, p.Len(), 0)
			p.Out(back, lambda)
			if !floats.EqualApprox(back, times(rows.T(), lambda), 1e-13) {
				t.Fatalf("v = %v: Out is not the transpose of In", v)
			}
			// Stiff directions that are nearly dependent would pass for degeneracy.
			var svd mat.SVD
			for i, d := range p.D {
				p.D[i] = min(d, 1)
			}
			svd.Factorize(p.gram(), mat.SVDNone)
			if floats.Min(svd.Values(nil)) < 1e-5 {
				t.Fatalf("v = %v: TTᵀ + D has the singular values %v", v, svd.Values(nil))
			}
		}
	})
}

// differences returns the derivative of the smoothed projection along dv.
func differences(k Cone, v, dv []float64, h, mu float64) []float64 {
	return scaled(0.5/h, moved(smoothed(k, moved(v, h, dv), mu).s, -1, smoothed(k, moved(v, -h, dv), mu).s))
}

func TestSplitMatchesDifferences(t *testing.T) {
	eachCone(t, func(t *testing.T, k subject, rng *rand.Rand) {
		regions := map[[2]int]bool{}
		inside := make([]float64, k.Dim())
		k.Interior(inside)
		for _, v := range append(points(k, rng, 60), inside, scaled(-1, inside)) {
			p, size := project(k, v), norm(v)
			if size == 0 {
				continue
			}
			// The step stays clear of the kinks, and rounding sets the tolerance.
			margin := marginAt(k, v)
			if margin < 1e-7*size {
				continue
			}
			regions[p.counts()] = true
			h, dv := 1e-6*math.Cbrt(size/margin)*margin, draw(rng, len(v), 0)
			floats.Scale(1/norm(dv), dv)
			got, want := times(p.derivative(), dv), differences(k, v, dv, h, 0)
			if miss := floats.Distance(got, want, 2); !(miss <= 1e-7+1e-14*size/h) {
				t.Fatalf("v = %v, dv = %v: ds = %v, but differences give %v", v, dv, got, want)
			}
		}
		if len(regions) < k.regions {
			t.Errorf("reached the regions %v, but expected %d", regions, k.regions)
		}
	})
}

// A kink is found without the cone's help, by bisecting for a jump in the
// derivative. The jump is a multiple of nnᵀ, where n is the kink's normal.
func TestKinksHaveTheirMarginAndNormal(t *testing.T) {
	eachCone(t, func(t *testing.T, k subject, rng *rand.Rand) {
		found, inside := 0, make([]float64, k.Dim())
		k.Interior(inside)
		for trial := range 40 {
			ends := [2][]float64{draw(rng, k.Dim(), 0.5), draw(rng, k.Dim(), 0.5)}
			if trial%2 == 1 {
				ends[0] = moved(inside, 0.01, ends[0])
			}
			at := [2]*mat.Dense{project(k, ends[0]).derivative(), project(k, ends[1]).derivative()}
			for range 45 {
				middle := scaled(0.5, moved(ends[0], 1, ends[1]))
				here, drop := project(k, middle).derivative(), 0
				if apart(here, at[0]) > apart(here, at[1]) {
					drop = 1
				}
				ends[drop], at[drop] = middle, here
			}
			if apart(at[0], at[1]) < 0.5 {
				continue
			}
			found++
			var jump mat.Dense
			var svd mat.SVD
			jump.Sub(at[0], at[1])
			svd.Factorize(&jump, mat.SVDThin)
			svd.UTo(&jump)
			normal, tangent := mat.Col(nil, 0, &jump), draw(rng, k.Dim(), 0)
			floats.AddScaled(tangent, -floats.Dot(tangent, normal), normal)
			for _, distance := range []float64{1e-11, -1e-11} {
				v := moved(ends[0], distance, normal)
				weak := project(k, scaled(magnified, v)).within(2e-11 * magnified)
				if margin := marginAt(k, v); margin < 0.5e-11 || margin > 2e-11 {
					t.Fatalf("v = %v is 1e-11 from a kink, not %v", v, margin)
				}
				if across := weak.Crossing(normal); across < 0.5 {
					t.Fatalf("v = %v: the normal %v crosses the kink by only %v", v, normal, across)
				}
				if along := weak.Crossing(tangent); along > 1e-3 && !k.coarse {
					t.Fatalf("v = %v: the tangent %v crosses the kink by %v", v, tangent, along)
				}
			}
		}
		if found < 5 && k.regions > 1 {
			t.Errorf("found only %d kinks", found)
		}
	})
}

// On faces, edges and apexes, a one-sided difference may depart from the split
// only along a move that crosses a kink; and where none departs there is no kink.
func TestKinksCoverFacesAndEdges(t *testing.T) {
	eachCone(t, func(t *testing.T, k subject, rng *rand.Rand) {
		const h = 1e-9
		for range 200 {
			v := lattice(rng, k.Dim())
			p, smooth := project(k, v), true
			derivative, weak := p.derivative(), p.within(1e-14)
			for move := range 4 * len(v) {
				dv := draw(rng, len(v), 0)
				if move < 2*len(v) {
					clear(dv)
					dv[move/2] = float64(move%2*2 - 1)
				}
				side := scaled(1/h, moved(project(k, moved(v, h, dv)).s, -1, p.s))
				miss := floats.Distance(side, times(derivative, dv), 2)
				if miss > 1e-3 && p.within(1e3*h).Crossing(dv) < miss/10 {
					t.Fatalf("v = %v, dv = %v: the split is off by %v, and no kink says so", v, dv, miss)
				}
				smooth = smooth && miss < 1e-3
			}
			if smooth && !weak.Empty() {
				t.Fatalf("v = %v has a kink, but the projection is smooth there", v)
			}
		}
	})
}

// However near an edge or a face, the derivative may not jump within the margin.
func TestDerivativeIsSteadyAwayFromKinks(t *testing.T) {
	eachCone(t, func(t *testing.T, k subject, rng *rand.Rand) {
		for _, v := range points(k, rng, 60) {
			p, size := project(k, v), norm(v)
			if size == 0 || marginAt(k, v) < 1e-12*size {
				continue
			}
			dv := draw(rng, len(v), 2)
			next := moved(v, 0.005*marginAt(k, v)/norm(dv), dv)
			if change := apart(p.derivative(), project(k, next).derivative()); !(change < 0.1) {
				t.Fatalf("the derivative changes by %v from v = %v to %v", change, v, next)
			}
		}
	})
}

func TestInteriorPointIsClearOfKinks(t *testing.T) {
	eachCone(t, func(t *testing.T, k subject, _ *rand.Rand) {
		e := slices.Repeat([]float64{math.NaN()}, k.Dim())
		k.Interior(e)
		if err := k.Check(); err != nil {
			t.Fatal(err)
		}
		if !k.primal(e, 1e-15) || !project(k, e).within(1e-9).Empty() || floats.Norm(e, math.Inf(1)) > 1 {
			t.Errorf("%v is no interior point of size 1", e)
		}
	})
}

// Every range of a basis's coordinates, by every path, is part of one rotation.
func TestBasisPathsAgree(t *testing.T) {
	rng := rand.New(rand.NewPCG(2, 0))
	for _, k := range []Cone{PSDLower(2), PSDLower(7), PSDUpper(6), HermitianPSD(2), HermitianPSD(5)} {
		for range 150 {
			n, e := k.Dim(), make([]float64, k.Dim())
			k.Interior(e)
			for _, block := range project(k, moved(draw(rng, n, 0), 2*rng.NormFloat64(), e)).Blocks {
				lo := rng.IntN(n + 1)
				checkBasis(t, block.Basis, lo, lo+rng.IntN(n-lo+1), rng)
				checkBasis(t, block.Basis, 0, block.Active, rng)
			}
		}
	}
}

func checkBasis(t *testing.T, b geometry.Basis, lo, hi int, rng *rand.Rand) {
	t.Helper()
	n := b.Dim()
	in := func(src []float64, lo, hi int) []float64 {
		dst := draw(rng, hi-lo, 0)
		b.In(dst, src, lo)
		return dst
	}
	same := func(what string, got, want []float64) {
		t.Helper()
		if !floats.EqualApprox(got, want, 1e-12) {
			t.Fatalf("%s over [%d, %d) of %d gives %v, not %v", what, lo, hi, n, got, want)
		}
	}
	src, back, padded := draw(rng, n, 0), draw(rng, n, 0), make([]float64, n)
	whole := in(src, 0, n)
	same("In", in(src, lo, hi), whole[lo:hi])
	b.Out(back, whole, 0)
	same("Out after In", back, src)
	b.Out(back, whole[lo:hi], lo)
	copy(padded[lo:], whole[lo:hi])
	same("In after Out", in(back, 0, n), padded)

	bulk, ok := b.(geometry.BulkBasis)
	if !ok || lo == hi {
		return
	}
	var idx []int32
	var val []float64
	clear(src)
	for _, i := range rng.Perm(n)[:rng.IntN(min(n, 1<<rng.IntN(6))+1)] {
		src[i] = rng.NormFloat64()
		idx, val = append(idx, int32(i)), append(val, src[i])
	}
	got := draw(rng, hi-lo, 0)
	bulk.InSparse(got, idx, val, lo)
	same("InSparse", got, in(src, lo, hi))

	cols := 1 + rng.IntN(1<<rng.IntN(9))
	from := blas64.General{Rows: n, Cols: cols, Stride: cols + 1, Data: draw(rng, n*(cols+1), 0)}
	to := blas64.General{Rows: hi - lo, Cols: cols, Stride: cols + 2, Data: draw(rng, (hi-lo)*(cols+2), 0)}
	bulk.InColumns(to, from, lo, 2)
	var source, result mat.Dense
	source.SetRawMatrix(from)
	result.SetRawMatrix(to)
	for j := range cols {
		same("InColumns", mat.Col(nil, j, &result), in(mat.Col(nil, j, &source), lo, hi))
	}
}
