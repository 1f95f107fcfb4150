package dense

import (
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"testing"

	"gonum.org/v1/gonum/blas"
)

var (
	transposes = []blas.Transpose{blas.NoTrans, blas.Trans}
	triangles  = []blas.Uplo{blas.Upper, blas.Lower}
	// Empty, tiny, and large enough to be halved.
	sizes = []int{0, 1, 5, 70, 131}
)

// forEachBackend also tests the library that DOPT_BLAS names, which is how one
// with 64-bit integers gets here.
func forEachBackend(t *testing.T, test func(t *testing.T, be Backend)) {
	t.Run("gonum", func(t *testing.T) { test(t, Gonum{}) })
	for name, be := range map[string]Backend{"host": System(), "spread": Spread(System(), 2)} {
		t.Run(name, func(t *testing.T) {
			if strings.HasPrefix(be.Name(), "gonum") {
				t.Skip("no BLAS was found")
			}
			test(t, be)
		})
	}
}

// padded is a matrix with NaN between its rows, where nothing may be touched.
type padded struct {
	rows, cols, ld int
	data           []float64
}

func random(rows, cols int) padded {
	rng := rand.New(rand.NewPCG(uint64(rows), uint64(cols)))
	return tabulate(rows, cols, func(int, int) float64 { return rng.NormFloat64() })
}

func tabulate(rows, cols int, entry func(i, j int) float64) padded {
	p := padded{rows, cols, cols + 2, slices.Repeat([]float64{math.NaN()}, rows*(cols+2))}
	for i := range rows {
		for j := range cols {
			p.data[i*p.ld+j] = entry(i, j)
		}
	}
	return p
}

func (p padded) at(i, j int) float64 { return p.data[i*p.ld+j] }

func (p padded) op(t blas.Transpose) padded {
	if t == blas.NoTrans {
		return tabulate(p.rows, p.cols, p.at)
	}
	return tabulate(p.cols, p.rows, func(i, j int) float64 { return p.at(j, i) })
}

func (p padded) times(q padded) padded {
	return tabulate(p.rows, q.cols, func(i, j int) (sum float64) {
		for l := range p.cols {
			sum += p.at(i, l) * q.at(l, j)
		}
		return sum
	})
}

// triangle keeps one triangle and puts fill in the other.
func (p padded) triangle(ul blas.Uplo, fill float64) padded {
	return tabulate(p.rows, p.cols, func(i, j int) float64 {
		if ul == blas.Upper && i > j || ul == blas.Lower && i < j {
			return fill
		}
		return p.at(i, j)
	})
}

// update returns an output for beta, full of NaN if that is 0, and 2·product + beta·output.
func update(product padded, beta float64) (c, want padded) {
	old := random(product.rows, product.cols)
	want = tabulate(old.rows, old.cols, func(i, j int) float64 { return 2*product.at(i, j) + beta*old.at(i, j) })
	if beta == 0 {
		return tabulate(old.rows, old.cols, func(int, int) float64 { return math.NaN() }), want
	}
	return old, want
}

func agree(t *testing.T, got, want padded) {
	t.Helper()
	for i, w := range want.data {
		if g := got.data[i]; math.IsNaN(g) != math.IsNaN(w) || math.Abs(g-w) > 1e-10 {
			t.Errorf("%d×%d: entry (%d, %d) is %g, want %g", want.rows, want.cols, i/want.ld, i%want.ld, g, w)
			return
		}
	}
}

func TestProductsMatchTheirDefinition(t *testing.T) {
	forEachBackend(t, func(t *testing.T, be Backend) {
		for _, shape := range [][3]int{{0, 3, 2}, {3, 0, 2}, {3, 2, 0}, {1, 1, 1}, {5, 3, 4}, {70, 200, 130}, {110, 230, 120}, {90, 3, 800}} {
			m, n, k := shape[0], shape[1], shape[2]
			left, right, x := random(m, k), random(k, n), random(k, 1)
			product, gram, image := left.times(right), left.times(left.op(blas.Trans)), left.times(x)
			for _, beta := range []float64{0, -0.5} {
				for _, tA := range transposes {
					a := left.op(tA)
					for _, tB := range transposes {
						b := right.op(tB)
						c, want := update(product, beta)
						be.Dgemm(tA, tB, m, n, k, 2, a.data, a.ld, b.data, b.ld, beta, c.data, c.ld)
						agree(t, c, want)
					}
					for _, ul := range triangles {
						c, want := update(gram, beta)
						c = c.triangle(ul, 7)
						be.Dsyrk(ul, tA, m, k, 2, a.data, a.ld, beta, c.data, c.ld)
						agree(t, c, want.triangle(ul, 7))
					}
					y, want := update(image, beta)
					be.Dgemv(tA, a.rows, a.cols, 2, a.data, a.ld, x.data, x.ld, beta, y.data, y.ld)
					agree(t, y, want)
					y, want = update(image, beta)
					tight := y.op(blas.Trans)
					be.Dgemv(tA, a.rows, a.cols, 2, a.data, a.ld, x.op(blas.Trans).data, 1, beta, tight.data, 1)
					agree(t, tight, want.op(blas.Trans))
				}
			}
		}
	})
}

// dominant returns a well-conditioned symmetric matrix with the given diagonal.
func dominant(n int, diagonal float64) padded {
	r := random(n, n)
	return tabulate(n, n, func(i, j int) float64 {
		if i == j {
			return diagonal
		}
		return r.at(min(i, j), max(i, j)) / float64(4*n)
	})
}

func TestTriangularSolvesUndoProducts(t *testing.T) {
	forEachBackend(t, func(t *testing.T, be Backend) {
		for _, n := range sizes {
			for _, ul := range triangles {
				a := dominant(n, 3).triangle(ul, math.NaN())
				for _, tA := range transposes {
					for d, value := range map[blas.Diag]float64{blas.Unit: 1, blas.NonUnit: 3} {
						meant := dominant(n, value).triangle(ul, 0).op(tA)
						sides := 1 + 1500/(n+1)
						b := meant.times(random(n, sides))
						be.Dtrsm(blas.Left, ul, tA, d, n, sides, 2, a.data, a.ld, b.data, b.ld)
						_, twice := update(random(n, sides), 0)
						agree(t, b, twice)
						b = random(sides, n).times(meant)
						be.Dtrsm(blas.Right, ul, tA, d, sides, n, 2, a.data, a.ld, b.data, b.ld)
						_, twice = update(random(sides, n), 0)
						agree(t, b, twice)
						b = meant.times(random(n, 1))
						be.Dtrsv(ul, tA, d, n, a.data, a.ld, b.data, b.ld)
						agree(t, b, random(n, 1))
					}
				}
			}
		}
	})
}

func TestCholeskyFactorsOnlyDefiniteMatrices(t *testing.T) {
	forEachBackend(t, func(t *testing.T, be Backend) {
		for _, n := range sizes {
			for i, ul := range triangles {
				a := dominant(n, 3).triangle(ul, 0)
				if !be.Dpotrf(ul, n, a.data, a.ld) {
					t.Fatalf("order %d was refused", n)
				}
				upper := a.op(transposes[i])
				agree(t, upper.op(blas.Trans).times(upper), dominant(n, 3))
				for _, bad := range []float64{-1, math.NaN()} {
					a = dominant(n, bad)
					if n > 0 && be.Dpotrf(ul, n, a.data, a.ld) {
						t.Errorf("a diagonal of %g was accepted", bad)
					}
				}
			}
		}
	})
}

func TestEigenvectorsAreRowsInAscendingOrder(t *testing.T) {
	forEachBackend(t, func(t *testing.T, be Backend) {
		for _, n := range sizes {
			a, w := dominant(n, 0.01), make([]float64, n)
			var packed []float64
			for i := range n {
				packed = append(packed, a.data[i*a.ld:][:n]...)
			}
			alone := make([]float64, n)
			if !be.Eigenvalues(n, slices.Clone(packed), alone) || !be.Eigen(n, packed, w) || !slices.IsSorted(w) {
				t.Fatalf("order %d: eigenvalues %v", n, w)
			}
			agree(t, padded{1, n, n, alone}, padded{1, n, n, w})
			scaled := tabulate(n, n, func(i, j int) float64 { return w[j] * packed[j*n+i] })
			agree(t, scaled.times(padded{n, n, n, packed}), a)
		}
		if be.Eigen(2, []float64{1, math.NaN(), math.NaN(), 1}, make([]float64, 2)) {
			t.Error("NaN was accepted")
		}
	})
}

func TestShortSlicePanicsInTheCaller(t *testing.T) {
	forEachBackend(t, func(t *testing.T, be Backend) {
		defer func() {
			if recover() == nil {
				t.Error("no panic")
			}
		}()
		const n = 300
		a := make([]float64, n*n)
		be.Dgemm(blas.NoTrans, blas.NoTrans, n, n, n, 1, a, n, a, n, 0, make([]float64, n*n-1), n)
	})
}

func TestHundredsOfCallersAtOnce(t *testing.T) {
	forEachBackend(t, func(t *testing.T, be Backend) {
		a := random(30, 30)
		product := a.times(a)
		var group sync.WaitGroup
		for range 300 {
			group.Add(1)
			go func() {
				defer group.Done()
				c, want := update(product, 0)
				be.Dgemm(blas.NoTrans, blas.NoTrans, 30, 30, 30, 2, a.data, a.ld, a.data, a.ld, 0, c.data, c.ld)
				agree(t, c, want)
			}()
		}
		group.Wait()
	})
}

func TestUnusableLibraryIsNamed(t *testing.T) {
	for _, path := range []string{"/no/such/library.so", "libm.so.6"} {
		if _, err := Load(path); err == nil || !strings.Contains(err.Error(), path) {
			t.Errorf("Load(%q): %v", path, err)
		}
		if name := find(path).Name(); !strings.Contains(name, "DOPT_BLAS") {
			t.Errorf("the back end in place of %q is %q", path, name)
		}
	}
}
