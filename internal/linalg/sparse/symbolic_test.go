package sparse

import (
	"slices"
	"testing"

	"dopt/internal/host/memory"
	"dopt/internal/linalg/recent"
)

func TestLateNodesFollowTheirNeighbours(t *testing.T) {
	for seed := range uint64(500) {
		m := randomMatrix(seed)
		checkOrder(t, m, m.analyse(t))
	}
}

func checkOrder(t *testing.T, m *matrix, s *Symbolic) {
	t.Helper()
	place := make([]int, s.n)
	for j, v := range s.order {
		place[v] = j + 1
	}
	if slices.Contains(place, 0) {
		t.Fatalf("order %d: a node is missing", s.n)
	}
	for j, rows := range m.rows {
		for _, i := range rows {
			if m.diag[i] == 0 && place[i] < place[j] || m.diag[j] == 0 && place[j] < place[i] {
				t.Fatalf("order %d: of nodes %d and %d, the late one comes first", s.n, i, j)
			}
		}
	}
}

func TestBothWaysOfCountingAgree(t *testing.T) {
	for seed := range uint64(300) {
		var arena memory.Arena
		m := randomMatrix(seed)
		p, _ := m.pattern()
		tree, err := orderedTree(p, m.late, &arena, never)
		if err != nil {
			t.Fatal(err)
		}
		tree.walkRows(p.N*p.N, &arena)
		parent, below := slices.Clone(tree.parent), slices.Clone(tree.below)
		tree.link(&arena)
		tree.countByLeaves(&arena)
		if !slices.Equal(parent, tree.parent) || !slices.Equal(below, tree.below) {
			t.Fatalf("seed %d: the trees differ", seed)
		}
		arena.Release()
	}
}

func TestFillStaysSmall(t *testing.T) {
	const n = 20000
	blocks, cones := newMatrix(1, n, 0.5), grid(5, 1, n)
	for i := range n {
		for j := i - i%5; j < i; j++ {
			blocks.join(i, j)
		}
	}
	for i := range n {
		if i%1000 == 0 {
			cones.node(false)
		}
		cones.join(i, len(cones.diag)-1)
	}
	for name, c := range map[string]struct {
		m       *matrix
		perNode int
	}{
		"blocks":         {blocks, 2},
		"band":           {grid(2, 3, n/3), 4},
		"band with hubs": {grid(3, 1, n).addHubs(2, n), 3},
		"late nodes":     {newMatrix(4, n, 0).addHubs(1, n).addLate(n/20, 10), 2},
		"heavy nodes":    {cones, 10},
		"mesh":           {grid(6, 140, 140), 45},
	} {
		if s := c.m.analyse(t); s.valueCount > c.perNode*s.n {
			t.Errorf("%s: %d values for %d nodes", name, s.valueCount, s.n)
		}
	}
}

func TestHopelessPatternIsSizedInLinearMemory(t *testing.T) {
	const n = 60000
	m := newMatrix(1, n, 0.5).joinAtRandom(4*n).addHubs(3, 1000).addLate(100, 10)
	s := m.analyse(t)
	checkOrder(t, m, s)
	if s.Bytes() < 1e9 || s.Flops() < 1e12 {
		t.Errorf("%g bytes and %g flops are too few for a random graph", s.Bytes(), s.Flops())
	}
	if len(s.rows) > 50*n {
		t.Errorf("%d rows were laid out", len(s.rows))
	}
}

func TestMalformedPatternIsRefused(t *testing.T) {
	pair := Pattern{2, []int{0, 1, 1}, []int32{1}}
	for name, c := range map[string]struct {
		p    Pattern
		late []int32
	}{
		"short pointers":   {Pattern{2, []int{0, 0}, nil}, nil},
		"falling pointers": {Pattern{2, []int{0, 2, 1}, []int32{1}}, nil},
		"diagonal":         {Pattern{2, []int{0, 1, 1}, []int32{0}}, nil},
		"row out of range": {Pattern{2, []int{0, 1, 1}, []int32{-1}}, nil},
		"no such late":     {pair, []int32{2}},
		"adjacent late":    {pair, []int32{0, 1}},
	} {
		if _, err := Cached(c.p, c.late, nil); err == nil {
			t.Errorf("%s: accepted", name)
		}
	}
}

func TestCacheIsKeyedByACopyOfThePattern(t *testing.T) {
	p := Pattern{3, []int{0, 1, 1, 1}, []int32{1}}
	first, _ := Cached(p, nil, nil)
	withLate, _ := Cached(p, []int32{0}, nil)
	p.Idx[0] = 2
	changed, _ := Cached(p, nil, nil)
	again, _ := Cached(Pattern{3, []int{0, 1, 1, 1}, []int32{1}}, nil, nil)
	if again != first || withLate == first || changed == first {
		t.Error("the cache confused or forgot a pattern")
	}
}

func TestCacheForgetsTheLeastRecentlyUsed(t *testing.T) {
	diagonal := func(n int) *Symbolic {
		s, _ := Cached(Pattern{N: n, Ptr: make([]int, n+1)}, nil, nil)
		return s
	}
	used, unused := diagonal(1), diagonal(2)
	for n := range recent.Most {
		diagonal(3 + n)
		diagonal(1)
	}
	if diagonal(1) != used || diagonal(2) == unused {
		t.Error("the wrong analysis was dropped")
	}
}
