package sparse

import (
	"fmt"
	"math"
	"slices"

	"dopt/internal/host/memory"
)

// What the ordering knows of a node. From placed on, it has left the graph.
const (
	open     uint8 = iota
	late           // must follow all its neighbours
	wide           // lies in a component that is no narrow band
	placed         // has its place in the order
	last           // is set aside for the end
	veryLast       // is late, and set aside
)

// A component whose breadth-first front never holds more nodes than this is a
// band, on which minimum degree saves less than it costs.
const narrow = 8

// ordering builds a fill-reducing order by the cheapest rule that fits each node.
type ordering struct {
	*graph
	state []uint8
	order []int32
}

// order returns the nodes in the order of their elimination.
func order(g *graph, lateNodes []int32, arena *memory.Arena, cancelled func() bool) ([]int32, error) {
	o := ordering{g, memory.Records[uint8](arena, int(g.n)), arena.Indices(int(g.n))[:0]}
	clear(o.state)
	for _, v := range lateNodes {
		if v < 0 || v >= g.n {
			return nil, fmt.Errorf("sparse: there is no node %d to eliminate late", v)
		}
		o.state[v] = late
	}
	for _, v := range lateNodes {
		if slices.ContainsFunc(g.neighbours(v), func(u int32) bool { return o.state[u] == late }) {
			return nil, fmt.Errorf("sparse: the late node %d has a late neighbour", v)
		}
	}
	var scratch memory.Arena
	defer scratch.Release()
	left := scratch.Indices(int(g.n))
	tail := o.setAside(left)
	o.peel(left)
	if len(o.order)+len(tail) < int(g.n) {
		o.takeBands()
	}
	if len(o.order)+len(tail) < int(g.n) && !o.minimumDegree(left, &scratch, cancelled) {
		return nil, ErrCancelled
	}
	return append(o.order, tail...), nil
}

// setAside returns the dense nodes and the late ones that must follow them, and
// counts in left the neighbours that remain to each node.
func (o *ordering) setAside(left []int32) (tail []int32) {
	limit := int32(max(32, 10*math.Sqrt(float64(o.n))))
	var after []int32
	for v := range o.n {
		left[v] = o.degree(v)
		switch {
		case left[v] <= limit:
		case o.state[v] == late:
			o.state[v], after = veryLast, append(after, v)
		default:
			o.state[v], tail = last, append(tail, v)
		}
	}
	for _, v := range tail {
		for _, u := range o.neighbours(v) {
			left[u]--
			if o.state[u] == late {
				o.state[u], after = veryLast, append(after, u)
			}
		}
	}
	for _, v := range after {
		for _, u := range o.neighbours(v) {
			left[u]--
		}
	}
	slices.SortStableFunc(tail, func(u, v int32) int { return int(o.degree(u) - o.degree(v)) })
	return append(tail, after...)
}

// peel places the nodes that have at most one neighbour left: they cause no fill.
func (o *ordering) peel(left []int32) {
	state := o.state
	for start := range o.n {
		// A node beyond start waits for its turn, which keeps like columns together.
		for v := start; v <= start && left[v] <= 1 && (state[v] == open || state[v] == late && left[v] == 0); {
			state[v], o.order = placed, append(o.order, v)
			if left[v] == 0 {
				break
			}
			for _, u := range o.neighbours(v) {
				if state[u] < placed {
					left[u]--
					v = u
					break
				}
			}
		}
	}
}

// takeBands places every component that is a narrow band in reverse
// breadth-first order, where no column is longer than the front.
func (o *ordering) takeBands() {
	for v := range o.n {
		if o.state[v] != open {
			continue
		}
		found, front := o.sweep(v, 2*narrow)
		if front > narrow/2 && front <= 2*narrow {
			// The search may have begun in the middle; it ended at an end.
			o.label(found, open)
			found, front = o.sweep(found[len(found)-1], narrow)
		}
		fits := front <= narrow
		if fits && len(found) > 32*narrow {
			// From the middle, the two halves alternate. The processor overlaps them,
			// where one chain would make it wait for each column in turn.
			o.label(found, open)
			found, front = o.sweep(found[len(found)/2], 3*narrow)
			fits = front <= 3*narrow
		}
		if !fits {
			o.label(found, wide)
			continue
		}
		slices.Reverse(found)
		o.order = o.order[:len(o.order)+len(found)]
	}
}

// sweep searches breadth first, writing beyond the end of o.order, and returns
// the nodes found and the largest front. It gives up once that passes limit.
func (o *ordering) sweep(start int32, limit int) (found []int32, front int) {
	state := o.state
	found = append(o.order[len(o.order):], start)
	state[start] = placed
	for k := 0; k < len(found) && front <= limit; k++ {
		for _, u := range o.neighbours(found[k]) {
			if state[u] == open {
				state[u], found = placed, append(found, u)
			} else if state[u] < placed {
				return found, math.MaxInt
			}
		}
		front = max(front, len(found)-k-1)
	}
	return found, front
}

func (o *ordering) label(nodes []int32, state uint8) {
	for _, v := range nodes {
		o.state[v] = state
	}
}
