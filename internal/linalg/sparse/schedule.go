package sparse

import (
	"cmp"
	"slices"

	"gonum.org/v1/gonum/floats"

	"dopt/internal/host/memory"
)

const (
	// A factorisation with fewer flops, and a solve with fewer values, stay on one thread.
	sharedFlops, sharedValues = 3e6, 1e5
	// What it costs, in flops, to begin an update, and to place one of its numbers.
	updateCost, placeCost = 2000, 16
)

// schedule says in what order the panels are worked on. It follows from the pattern alone,
// so no result depends on the number of threads.
type schedule struct {
	// The updates of panel k are those from updatePtr[k] to updatePtr[k+1].
	updates   []update
	updatePtr []int
	// tasks cover the panels, and each needs only earlier ones. There are none if the
	// factorisation is too small to share.
	tasks []span
	// halves are two sets of subtrees that a solve takes side by side, and top is the rest.
	halves [2][]span
	top    []span
}

// update says that so many rows of a source panel, after those skipped, are columns of another.
type update struct{ source, skipped, inside int32 }

// span is the panels from lo up to hi.
type span struct{ lo, hi int32 }

// forest is the panels' dependences. They are in postorder, so every subtree is a span.
type forest struct{ parent, first []int32 }

func (s *Symbolic) makeSchedule(arena *memory.Arena) {
	s.top = []span{{0, int32(len(s.panels))}}
	flops := s.listUpdates(arena)
	values := arena.Get(len(s.panels))
	for k, p := range s.panels {
		values[k] = float64(p.width*(2*p.height-p.width)/2 + 2*p.height + 50)
	}
	f := s.forest(arena)
	if floats.Sum(flops) >= sharedFlops {
		s.tasks = f.tasks(flops, arena)
	}
	if floats.Sum(values) >= sharedValues {
		s.halve(f, values, arena)
	}
}

// listUpdates finds every panel's sources, and returns the cost of factoring each panel.
func (s *Symbolic) listUpdates(arena *memory.Arena) []float64 {
	flops := arena.Zeros(len(s.panels))
	each := func(visit func(target int32, u update)) {
		for k, p := range s.panels {
			rows := s.rows[p.rows:][:p.height]
			for at := p.width; at < p.height; {
				target := s.panelOf[int(rows[at])-s.thin]
				from, end := at, int32(s.panels[target].first+s.panels[target].width)
				for at < p.height && rows[at] < end {
					at++
				}
				visit(target, update{int32(k), int32(from), int32(at - from)})
			}
		}
	}
	// Counts stand two places late, so that filling leaves the pointers behind.
	ptr := make([]int, len(s.panels)+2)
	each(func(target int32, _ update) { ptr[target+2]++ })
	for k, p := range s.panels {
		ptr[k+2] += ptr[k+1]
		flops[k] = updateCost + float64(p.width+placeCost)*float64(p.width*p.height)
	}
	s.updates, s.updatePtr = make([]update, ptr[len(ptr)-1]), ptr
	each(func(target int32, u update) {
		s.updates[ptr[target+1]] = u
		ptr[target+1]++
		source := &s.panels[u.source]
		flops[target] += updateCost + float64(2*source.width+placeCost)*float64(u.inside)*float64(source.height-int(u.skipped))
	})
	return flops
}

// forest hangs each supernode on the first panel of its parent.
func (s *Symbolic) forest(arena *memory.Arena) forest {
	f := forest{filled(arena, len(s.panels), none), arena.Indices(len(s.panels))}
	end := func(k int32) int { return s.panels[k].rows + s.panels[k].height } // shared within a supernode
	for k := range f.first {
		f.first[k] = int32(k)
	}
	for k, p := range s.panels {
		if p.height == p.width {
			continue
		}
		parent := s.panelOf[int(s.rows[p.rows+p.width])-s.thin]
		for int(parent) > k+1 && end(parent-1) == end(parent) {
			parent--
		}
		f.parent[k], f.first[parent] = parent, min(f.first[parent], f.first[k])
	}
	return f
}

// subtree is a span that needs no other, and its cost.
type subtree struct {
	span
	cost float64
}

// cut returns the largest subtrees that cost at most limit, joining neighbours while they do,
// and the panels above them in ascending order.
func (f forest) cut(costs []float64, limit float64, arena *memory.Arena) (subtrees []subtree, above []int32) {
	sums := floats.CumSum(arena.Get(len(costs) + 1)[1:], costs)
	for k := int32(len(costs)) - 1; k >= 0; k-- {
		first, last := f.first[k], len(subtrees)-1
		cost := sums[k] - sums[first] + costs[first]
		switch {
		case cost > limit:
			above = append(above, k)
			continue
		case last >= 0 && subtrees[last].lo == k+1 && subtrees[last].cost+cost <= limit/4:
			subtrees[last].lo, subtrees[last].cost = first, subtrees[last].cost+cost
		default:
			subtrees = append(subtrees, subtree{span{first, k + 1}, cost})
		}
		k = first
	}
	slices.SortStableFunc(subtrees, func(a, b subtree) int { return cmp.Compare(b.cost, a.cost) })
	slices.Reverse(above)
	return subtrees, above
}

// tasks lists small subtrees, the costliest first, and then the other panels by the time at
// which each could be done, so that neighbours in the list seldom wait for each other.
func (f forest) tasks(flops []float64, arena *memory.Arena) (tasks []span) {
	subtrees, above := f.cut(flops, floats.Sum(flops)/16, arena)
	for _, t := range subtrees {
		tasks = append(tasks, t.span)
	}
	done := arena.Zeros(len(flops))
	for _, k := range above {
		done[k] += flops[k]
		if f.parent[k] != none {
			done[f.parent[k]] = max(done[f.parent[k]], done[k])
		}
	}
	slices.SortStableFunc(above, func(a, b int32) int { return cmp.Compare(done[a], done[b]) })
	for _, k := range above {
		tasks = append(tasks, span{k, k + 1})
	}
	return tasks
}

// halve tries cuts at several heights, and keeps the one with the shortest solve on two
// threads, if that saves a fifth.
func (s *Symbolic) halve(f forest, values []float64, arena *memory.Arena) {
	total := floats.Sum(values)
	best := 0.8 * total
	for limit := total / 2; limit > total/32; limit *= 0.7 {
		subtrees, above := f.cut(values, limit, arena)
		var halves [2][]span
		var costs [2]float64
		for _, t := range subtrees {
			lighter := floats.MinIdx(costs[:])
			halves[lighter], costs[lighter] = append(halves[lighter], t.span), costs[lighter]+t.cost
		}
		cost := total - min(costs[0], costs[1])
		if cost < best {
			best, s.halves, s.top = cost, halves, nil
			for _, k := range above {
				s.top = append(s.top, span{k, k + 1})
			}
		}
	}
}
