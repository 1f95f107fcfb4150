package sparse

import (
	"math"
	"math/rand/v2"
	"testing"

	"dopt/internal/linalg/dense"
)

// matrix is a symmetric matrix in the making.
type matrix struct {
	rng      *rand.Rand
	diag     []float64
	positive []bool
	late     []int32
	rows     [][]int32
	entries  [][]float64
}

// newMatrix has n nodes, each positive with the given chance.
func newMatrix(seed uint64, n int, chance float64) *matrix {
	m := &matrix{rng: rand.New(rand.NewPCG(seed, 1))}
	for range n {
		m.node(m.rng.Float64() < chance)
	}
	return m
}

func (m *matrix) sign(i int) float64 {
	if m.positive[i] {
		return 1
	}
	return -1
}

func (m *matrix) node(positive bool) int {
	i := len(m.diag)
	m.positive, m.rows, m.entries = append(m.positive, positive), append(m.rows, nil), append(m.entries, nil)
	m.diag = append(m.diag, m.sign(i)*(0.1+m.rng.Float64()))
	return i
}

// set stores an entry on a random side of the diagonal.
func (m *matrix) set(i, j int, value float64) {
	if m.rng.IntN(2) == 0 {
		i, j = j, i
	}
	m.rows[j], m.entries[j] = append(m.rows[j], int32(i)), append(m.entries[j], value)
}

// join adds a random entry, and keeps the matrix quasi-definite.
func (m *matrix) join(i, j int) {
	if i == j {
		return
	}
	value := m.rng.NormFloat64()
	if m.positive[i] == m.positive[j] {
		m.diag[i] += m.sign(i) * math.Abs(value)
		m.diag[j] += m.sign(j) * math.Abs(value)
	}
	m.set(i, j, value)
}

func (m *matrix) joinAtRandom(count int) *matrix {
	for range count {
		m.join(m.rng.IntN(len(m.diag)), m.rng.IntN(len(m.diag)))
	}
	return m
}

// addHubs adds nodes that are each joined to degree of the earlier ones.
func (m *matrix) addHubs(count, degree int) *matrix {
	n := len(m.diag)
	for range count {
		hub := m.node(m.rng.IntN(2) == 0)
		for _, i := range m.rng.Perm(n)[:min(degree, n)] {
			m.join(i, hub)
		}
	}
	return m
}

// addClique joins the first size nodes to one another.
func (m *matrix) addClique(size int) *matrix {
	for j := range size {
		for i := range j {
			m.join(i, j)
		}
	}
	return m
}

// addLate adds positive late nodes, each on its own run of up to size negative nodes.
func (m *matrix) addLate(count, size int) *matrix {
	var negative []int
	for _, i := range m.rng.Perm(len(m.diag)) {
		if !m.positive[i] {
			negative = append(negative, i)
		}
	}
	for ; count > 0 && len(negative) > 0; count-- {
		v, take := m.node(true), min(size, len(negative))
		m.diag[v], m.late = 0, append(m.late, int32(v))
		for _, i := range negative[:take] {
			m.set(i, v, 1+m.rng.Float64())
		}
		negative = negative[take:]
	}
	return m
}

// grid joins the nodes of a mesh, numbered at random, to their four neighbours.
func grid(seed uint64, width, length int) *matrix {
	m := newMatrix(seed, width*length, 0.5)
	name := m.rng.Perm(width * length)
	for i := range name {
		if i%width > 0 {
			m.join(name[i], name[i-1])
		}
		if i >= width {
			m.join(name[i], name[i-width])
		}
	}
	return m
}

// randomMatrix mixes sizes, densities, hubs and late nodes.
func randomMatrix(seed uint64) *matrix {
	rng := rand.New(rand.NewPCG(seed, 2))
	n := 1 + rng.IntN(1<<(1+rng.IntN(9)))
	m := newMatrix(seed, n, rng.Float64()).joinAtRandom(rng.IntN(n << rng.IntN(5)))
	return m.addHubs(rng.IntN(3)*rng.IntN(3), rng.IntN(n+1)).addLate(rng.IntN(2)*rng.IntN(n), 1+rng.IntN(1<<rng.IntN(9)))
}

func (m *matrix) pattern() (Pattern, []float64) {
	p := Pattern{N: len(m.diag), Ptr: []int{0}}
	var values []float64
	for j := range m.diag {
		p.Idx, values = append(p.Idx, m.rows[j]...), append(values, m.entries[j]...)
		p.Ptr = append(p.Ptr, len(values))
	}
	return p, values
}

func (m *matrix) times(x []float64) []float64 {
	y := make([]float64, len(x))
	for j, d := range m.diag {
		y[j] += d * x[j]
		for k, i := range m.rows[j] {
			y[i] += m.entries[j][k] * x[j]
			y[j] += m.entries[j][k] * x[i]
		}
	}
	return y
}

func (m *matrix) vector() []float64 {
	x := make([]float64, len(m.diag))
	for i := range x {
		x[i] = m.rng.NormFloat64()
	}
	return x
}

func (m *matrix) analyse(t testing.TB) *Symbolic {
	t.Helper()
	p, _ := m.pattern()
	s, err := Analyse(p, m.late, nil)
	if err != nil {
		t.Fatal(err)
	}
	return s
}

func (m *matrix) factor(t testing.TB, be dense.Backend, floor float64) *Factor {
	t.Helper()
	_, values := m.pattern()
	f := new(Factor)
	err := f.Compute(m.analyse(t), Numbers{Diagonal: m.diag, Values: values, Positive: m.positive, Floor: floor}, be, 2, nil)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(f.Release)
	return f
}

func eachBackend(t *testing.T, test func(*testing.T, dense.Backend)) {
	t.Run("gonum", func(t *testing.T) { test(t, dense.Gonum{}) })
	t.Run("host", func(t *testing.T) {
		if dense.System().Name() == (dense.Gonum{}).Name() {
			t.Skip("no system BLAS was found")
		}
		test(t, dense.System())
	})
}
