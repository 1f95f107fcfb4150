package sparse

import (
	"math/bits"
	"slices"

	"dopt/internal/host/memory"
)

// Past this degree the factor takes gigabytes, and the first question is whether it fits.
const enormous = 1 << 14

// minimumDegree places the remaining nodes by approximate minimum degree, the
// method of Amestoy, Davis and Duff. It returns false if cancelled.
func (o *ordering) minimumDegree(left []int32, arena *memory.Arena, cancelled func() bool) bool {
	q := newQuotient(o, left, arena)
	for work := 0; q.remaining > 0; {
		before := len(o.order)
		p := q.choose()
		if q.lowest > max(enormous, q.remaining/8) {
			q.finish()
			break
		}
		work += 1 + q.eliminate(p)
		if q.sleepers > 0 {
			q.notify(o.order[before:])
		}
		if work > 1<<16 {
			work = 0
			if cancelled() {
				return false
			}
		}
	}
	return true
}

// finish places all variables in the order of their present degrees, sleepers
// and then late ones last, since what remains is nearly dense.
func (q *quotient) finish() {
	var rest []int32
	for v := range q.n {
		node := &q.nodes[v]
		if node.weight > 0 {
			rest = append(rest, v)
			if node.elements == asleep {
				node.degree = q.n
				if q.state[v] == late {
					node.degree++
				}
			}
		}
	}
	slices.SortStableFunc(rest, func(u, v int32) int { return int(q.nodes[u].degree - q.nodes[v].degree) })
	for _, v := range rest {
		q.emit(v)
	}
}

// choose takes a variable of least degree off its list.
func (q *quotient) choose() int32 {
	for q.head[q.lowest] == none {
		q.lowest++
		if q.lowest < q.n {
			continue
		}
		// Only sleepers are left, and some of them are not late.
		for v := range q.n {
			if q.nodes[v].elements == asleep && q.state[v] != late {
				q.wake(v)
			}
		}
	}
	p := q.head[q.lowest]
	q.dequeue(&q.nodes[p])
	return p
}

// eliminate turns the variable p into an element, and returns its clique's length.
func (q *quotient) eliminate(p int32) int {
	q.emit(p)
	clique := q.gather(p)
	q.measure(clique)
	total, awake := q.prune(p, clique)
	q.widest = max(q.widest, total)
	q.advance(q.widest)
	if awake > 1 {
		q.merge(clique, awake)
	}
	size := 0
	for _, v := range clique {
		node := &q.nodes[v]
		if node.weight == 0 {
			continue
		}
		node.weight = -node.weight
		if node.elements != asleep {
			q.enqueue(v, min(node.degree+total, q.remaining)-node.weight)
		}
		clique[size] = v
		size++
	}
	start := len(q.cliques)
	q.nodes[p] = vertex{start: int32(start), size: int32(size), degree: total, mark: 1}
	q.cliques, q.pivots = q.cliques[:start+size], append(q.pivots, p)
	return len(clique)
}

// emit places the nodes of the variable v.
func (q *quotient) emit(v int32) {
	before := len(q.order)
	q.order = append(q.order, v)
	for u := q.ring[v]; u != v; u = q.ring[u] {
		q.order = append(q.order, u)
	}
	q.nodes[v].weight = 0
	q.remaining -= int32(len(q.order) - before)
}

// gather collects the variables that p reaches beyond the end of q.cliques, and
// absorbs the elements through which it does.
func (q *quotient) gather(p int32) []int32 {
	if cap(q.cliques)-len(q.cliques) < int(q.remaining) {
		q.compact()
	}
	nodes, pivot := q.nodes, &q.nodes[p]
	list := q.lists[pivot.start : pivot.start+pivot.size]
	clique := q.cliques[len(q.cliques):]
	for k := range pivot.elements + 1 {
		members := list[k:]
		if k < pivot.elements {
			e := &nodes[list[k]]
			members = q.cliques[e.start : e.start+e.size]
			e.mark, q.into[list[k]] = 0, p
		}
		for _, v := range members {
			node := &nodes[v]
			if node.weight > 0 {
				node.weight = -node.weight
				clique = append(clique, v)
				if node.elements != asleep {
					q.dequeue(node)
				}
			}
		}
	}
	return clique
}

// measure marks each element that meets the clique with the stamp plus the
// weight that it has outside.
func (q *quotient) measure(clique []int32) {
	nodes, lists, stamp := q.nodes, q.lists, q.stamp
	for _, v := range clique {
		node := &nodes[v]
		weight := -node.weight
		for _, e := range lists[node.start : node.start+max(node.elements, 0)] {
			element := &nodes[e]
			mark, fresh := element.mark, element.degree+stamp
			if mark >= stamp {
				fresh = mark
			}
			fresh -= weight
			if mark == 0 {
				fresh = 0
			}
			element.mark = fresh
		}
	}
}

// prune replaces by p whatever the clique covers in its variables' lists, and
// bounds their degrees outside it. A variable with nothing outside goes with p.
// It returns the weight that stays, and how many of those variables are awake.
func (q *quotient) prune(p int32, clique []int32) (total int32, awake int) {
	nodes, stamp := q.nodes, q.stamp
	for _, v := range clique {
		node := &nodes[v]
		if node.elements == asleep {
			total -= node.weight
			continue
		}
		list := q.lists[node.start : node.start+node.size]
		var kept, outside int
		var hash int32
		for _, e := range list[:node.elements] {
			mark := nodes[e].mark
			if mark > stamp {
				outside += int(mark - stamp)
				list[kept], hash = e, hash+e
				kept++
			} else if mark == stamp {
				nodes[e].mark, q.into[e] = 0, p
			}
		}
		elements := kept
		for _, u := range list[node.elements:] {
			weight := nodes[u].weight
			if weight > 0 {
				outside += int(weight)
				list[kept], hash = u, hash+u
				kept++
			}
		}
		if kept == 0 {
			q.emit(v)
			node.mark, q.into[v] = 0, p
			continue
		}
		// There is room, since the list has lost p or one of p's elements.
		list[kept] = list[elements]
		list[elements] = list[0]
		list[0] = p
		node.size, node.elements = int32(kept+1), int32(elements+1)
		node.degree, node.prev = int32(min(int(node.degree), outside)), hash
		total -= node.weight
		awake++
	}
	return total, awake
}

// merge joins the variables of the clique that have equal lists.
func (q *quotient) merge(clique []int32, awake int) {
	nodes := q.nodes
	buckets := q.buckets[:1<<bits.Len(uint(awake))]
	for i := range buckets {
		buckets[i] = none
	}
	for _, v := range clique {
		node := &nodes[v]
		if node.weight == 0 || node.elements == asleep {
			continue
		}
		bucket := &buckets[int(node.prev)&(len(buckets)-1)]
		u := *bucket
		for u != none && (nodes[u].prev != node.prev || !q.alike(&nodes[u], node)) {
			u = nodes[u].next
		}
		if u == none {
			node.next, *bucket = *bucket, v
			continue
		}
		nodes[u].weight += node.weight
		node.weight, node.mark, q.into[v] = 0, 0, u
		q.ring[u], q.ring[v] = q.ring[v], q.ring[u]
	}
}

// alike compares two lists that both start with the pivot.
func (q *quotient) alike(a, b *vertex) bool {
	if a.size != b.size || a.elements != b.elements {
		return false
	}
	defer q.advance(0)
	for _, u := range q.lists[a.start+1 : a.start+a.size] {
		q.nodes[u].mark = q.stamp
	}
	for _, u := range q.lists[b.start+1 : b.start+b.size] {
		if q.nodes[u].mark != q.stamp {
			return false
		}
	}
	return true
}
