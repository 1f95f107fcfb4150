package sparse

import "dopt/internal/host/memory"

// tree is the elimination tree of a graph in a given order. Columns are places
// in that order.
type tree struct {
	*graph
	order  []int32 // the node of each column
	column []int32 // the column of each node
	parent []int32
	below  []int32 // the entries of each column of L below the diagonal
}

func newTree(g *graph, order []int32, arena *memory.Arena) *tree {
	n := int(g.n)
	t := &tree{g, order, arena.Indices(n), arena.Indices(n), arena.Indices(n)}
	for j, v := range order {
		t.column[v] = int32(j)
	}
	var scratch memory.Arena
	defer scratch.Release()
	if !t.walkRows(4*len(g.adj), &scratch) {
		t.link(&scratch)
		t.countByLeaves(&scratch)
	}
	return t
}

// walkRows finds parents and counts by visiting every entry of L, which is the
// quickest way when there is little fill. It gives up after budget entries.
func (t *tree) walkRows(budget int, arena *memory.Arena) bool {
	column, parent, below, seen := t.column, t.parent, t.below, arena.Indices(int(t.n))
	for i := range t.n {
		parent[i], below[i], seen[i] = none, 0, i
		for _, u := range t.neighbours(t.order[i]) {
			for j := column[u]; j < i && seen[j] != i; j = parent[j] {
				if parent[j] == none {
					parent[j] = i
				}
				seen[j] = i
				below[j]++
				budget--
			}
		}
		if budget < 0 {
			return false
		}
	}
	return true
}

// link finds the parents: row i adopts the root of every subtree that it touches.
func (t *tree) link(arena *memory.Arena) {
	above := arena.Indices(int(t.n))
	for i := range t.n {
		t.parent[i], above[i] = none, i
		for _, u := range t.neighbours(t.order[i]) {
			j := t.column[u]
			if j < i {
				j = root(above, j)
				if j != i {
					t.parent[j], above[j] = i, i
				}
			}
		}
	}
}

// root follows above to a column that is its own, halving the path.
func root(above []int32, j int32) int32 {
	for above[j] != j {
		above[j] = above[above[j]]
		j = above[j]
	}
	return j
}

// postorder lists the columns so that every subtree is a run that ends with its root.
func (t *tree) postorder(arena *memory.Arena) []int32 {
	size := filled(arena, int(t.n), 1)
	for j, p := range t.parent {
		if p != none {
			size[p] += size[j]
		}
	}
	// Once a column has its place, its size gives way to the end of its free run.
	post, end := arena.Indices(int(t.n)), t.n
	for j := t.n - 1; j >= 0; j-- {
		free := &end
		p := t.parent[j]
		if p != none {
			free = &size[p]
		}
		place := *free - 1
		*free -= size[j]
		post[place], size[j] = j, place
	}
	return post
}

// countByLeaves finds the counts in time near that of one pass over the graph.
// Row i of L is the union of the paths from its entries up to i. Put +1 on each
// entry, −1 where the paths of two that follow in postorder meet, and −1 on i:
// the sum over a column's subtree is then 1 if the row has it, and otherwise 0.
func (t *tree) countByLeaves(arena *memory.Arena) {
	above, previous := arena.Indices(int(t.n)), filled(arena, int(t.n), none)
	for j := range t.n {
		above[j], t.below[j] = j, 0
	}
	for _, j := range t.postorder(arena) {
		for _, u := range t.neighbours(t.order[j]) {
			i := t.column[u]
			if i < j {
				continue
			}
			meet := i
			if previous[i] != none {
				meet = root(above, previous[i])
			}
			previous[i] = j
			t.below[j]++
			t.below[meet]--
		}
		p := t.parent[j]
		if p != none {
			above[j] = p
			t.below[p] += t.below[j]
		}
	}
}
