package sparse

import (
	"math"

	"dopt/internal/host/memory"
)

// vertex is a node of the quotient graph. It starts as a variable, which stands
// for weight nodes with equal neighbours. Eliminated, it becomes an element: the
// clique of the variables that it touched.
type vertex struct {
	start, size int32 // a variable's list in lists, or an element's in cliques
	elements    int32 // how many of a variable's list, at its head, are elements; or asleep
	weight      int32 // negated while in the pivot's clique; 0 unless a variable
	degree      int32 // a bound on a variable's external degree; an element's total weight
	mark        int32 // compared with quotient.stamp; 0 once absorbed
	next, prev  int32 // the list of equal degree; in the pivot's clique, hash chain and hash
}

// A variable that is asleep belongs to cliques, but is no candidate and its own
// list is not kept up. Late nodes sleep until their neighbours are gone. So do
// nodes of outstanding degree d, nearly, since their upkeep would cost d².
const asleep = -1

// A node sleeps if its degree exceeds both heavy and ten times the mean, and
// until it has no more than light neighbours.
const heavy, light = 200, 32

// quotient is the graph of a partly eliminated matrix, in the space of the original.
type quotient struct {
	*ordering
	nodes     []vertex
	lists     []int32
	cliques   []int32 // the elements' lists, in the order of pivots
	pivots    []int32
	head      []int32 // the first variable of each degree
	buckets   []int32
	ring      []int32 // links the nodes of one variable in a cycle
	into      []int32 // what absorbed a vertex
	waits     []int32 // how many more neighbours must go before a sleeper wakes
	sleepers  int
	remaining int32 // the weight of all variables
	lowest    int32 // no variable has a lower degree
	stamp     int32
	widest    int32 // the largest weight of any element so far
}

// newQuotient takes the nodes that o has left, and overwrites left, their degrees.
func newQuotient(o *ordering, left []int32, arena *memory.Arena) *quotient {
	n := int(o.n)
	q := &quotient{
		ordering: o, nodes: memory.Records[vertex](arena, n), pivots: arena.Indices(n)[:0], head: filled(arena, n+1, none),
		buckets: arena.Indices(2 * n), ring: arena.Indices(n), into: filled(arena, n, none), waits: left, stamp: 2,
	}
	total := 0
	for v, state := range o.state {
		if state < placed {
			q.remaining++
			total += int(left[v])
		}
	}
	// The live cliques never hold more than the lists did.
	q.lists, q.cliques = arena.Indices(total), arena.Indices(total + 2*n)[:0]
	limit := int32(max(heavy, 10*total/int(q.remaining)))
	seen, end := q.into, int32(0)
	for v := range o.n {
		if o.state[v] >= placed {
			q.nodes[v] = vertex{}
			continue
		}
		start := end
		for _, u := range o.neighbours(v) {
			if o.state[u] < placed && seen[u] != v {
				seen[u], q.lists[end] = v, u
				end++
			}
		}
		q.nodes[v] = vertex{start: start, size: end - start, weight: 1, degree: end - start, mark: 1}
		q.ring[v] = v
		switch {
		case o.state[v] == late && left[v] > 0:
			q.nodes[v].elements = asleep
			q.sleepers++
		case end-start > limit:
			q.nodes[v].elements, q.waits[v] = asleep, left[v]-light
			q.sleepers++
		default:
			q.enqueue(v, end-start)
		}
	}
	return q
}

func (q *quotient) enqueue(v, degree int32) {
	node, first := &q.nodes[v], q.head[degree]
	node.degree, node.next, node.prev = degree, first, none
	if first != none {
		q.nodes[first].prev = v
	}
	q.head[degree], q.lowest = v, min(q.lowest, degree)
}

func (q *quotient) dequeue(node *vertex) {
	if node.next != none {
		q.nodes[node.next].prev = node.prev
	}
	if node.prev != none {
		q.nodes[node.prev].next = node.next
	} else {
		q.head[node.degree] = node.next
	}
}

// advance makes every mark stale, given that none is more than span past the stamp.
func (q *quotient) advance(span int32) {
	q.stamp += span + 1
	if q.stamp > math.MaxInt32-2*q.n-2 {
		for v := range q.nodes {
			q.nodes[v].mark = min(q.nodes[v].mark, 1)
		}
		q.stamp = 2
	}
}

// compact drops absorbed elements and merged variables from the cliques.
func (q *quotient) compact() {
	cliques, pivots := q.cliques[:0], q.pivots[:0]
	for _, e := range q.pivots {
		node := &q.nodes[e]
		if node.mark == 0 {
			continue
		}
		start := int32(len(cliques))
		for _, v := range q.cliques[node.start : node.start+node.size] {
			if q.nodes[v].weight > 0 {
				cliques = append(cliques, v)
			}
		}
		node.start, node.size = start, int32(len(cliques))-start
		pivots = append(pivots, e)
	}
	q.cliques, q.pivots = cliques, pivots
}

// notify tells the sleeping neighbours of nodes that these are gone.
func (q *quotient) notify(gone []int32) {
	for _, v := range gone {
		for _, u := range q.neighbours(v) {
			if q.nodes[u].elements == asleep {
				q.waits[u]--
				if q.waits[u] == 0 {
					q.wake(u)
				}
			}
		}
	}
}

// wake rebuilds a sleeper's list from what has become of its first neighbours.
func (q *quotient) wake(v int32) {
	node := &q.nodes[v]
	list := q.lists[node.start : node.start+node.size]
	node.size, node.elements = 0, 0
	degree := 0
	for _, u := range list {
		u = q.survivor(u)
		other := &q.nodes[u]
		if other.mark == q.stamp {
			continue
		}
		other.mark, list[node.size] = q.stamp, u
		if other.weight > 0 {
			degree += int(other.weight)
		} else {
			degree += int(other.degree - 1)
			list[node.size], list[node.elements] = list[node.elements], u
			node.elements++
		}
		node.size++
	}
	q.advance(0)
	q.sleepers--
	q.enqueue(v, int32(min(degree, int(q.remaining-1))))
}

// survivor returns the variable or element that v is now part of.
func (q *quotient) survivor(v int32) int32 {
	root := v
	for q.nodes[root].mark == 0 {
		root = q.into[root]
	}
	for v != root {
		v, q.into[v] = q.into[v], root
	}
	return root
}
