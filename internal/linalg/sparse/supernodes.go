package sparse

import "dopt/internal/host/memory"

const (
	// A column is thin if neither it nor any under it in the tree has more entries than this.
	thinLimit = 20
	// The most columns of a panel.
	panelWidth = 192
)

// partition chooses the order and the sizes of thin columns and panels. It
// renumbers t's columns and parents to match, and returns the last column of
// each column's supernode and the start of each thin column.
func (s *Symbolic) partition(t *tree, arena *memory.Arena) (top []int32, ptr []int) {
	// width is 0 for a thin column.
	width := filled(arena, s.n, 0)
	for j, p := range t.parent {
		// The columns of dense nodes are better off in a panel, which a source visits once.
		below := t.below[j]
		if width[j] == 0 && (below < 4 || below <= thinLimit && t.degree(t.order[j]) <= heavy) {
			s.thin++
			continue
		}
		width[j] = 1
		if p != none {
			width[p] = 1
		}
	}
	s.order, top, ptr = make([]int32, s.n), arena.Indices(s.n), arena.Offsets(s.thin + 1)[:1]
	thick, place := arena.Indices(s.n - s.thin)[:0], arena.Indices(s.n)
	flops := 0
	for j, below := range t.below {
		if width[j] != 0 {
			thick = append(thick, int32(j))
			continue
		}
		k := int32(len(ptr) - 1)
		place[j], top[k] = k, k
		s.thinCount, s.pairs = s.thinCount+int(below), s.pairs+int(below*(below-1)/2)
		ptr = append(ptr, s.thinCount)
		flops += int(below+1) * int(below+1)
	}
	s.valueCount, s.flops = s.thinCount, float64(flops)
	if len(thick) == 0 {
		copy(s.order, t.order)
		return top, ptr
	}

	joined := amalgamate(t, thick, width, arena)
	next := int32(s.thin)
	for _, j := range t.postorder(arena) {
		if width[j] != 0 && joined[j] == j {
			s.addSupernode(int(next), int(width[j]), int(t.below[j]))
			next += width[j]
			place[j] = next - 1
		}
	}
	for k := len(thick) - 1; k >= 0; k-- {
		j := thick[k]
		head := joined[joined[j]]
		joined[j] = head
		// width turns into the number of places taken, from the top down.
		if head == j {
			width[j] = 0
		}
		place[j] = place[head] - width[head]
		top[place[j]] = place[head]
		width[head]++
	}
	for j, p := range t.parent {
		k, v := place[j], t.order[j]
		s.order[k], t.column[v], width[k] = v, k, none
		if p != none {
			width[k] = place[p]
		}
	}
	t.parent, t.order = width, s.order
	return top, ptr
}

// amalgamate joins columns to their parents: first where their rows agree, then
// where few zeros need be stored. It returns, for each thick column, a later one
// of its supernode or else itself, and leaves each supernode's width at its top.
func amalgamate(t *tree, thick, width []int32, arena *memory.Arena) []int32 {
	joined, zeros := arena.Indices(int(t.n)), arena.Zeros(int(t.n))
	for _, j := range thick {
		joined[j] = j
		p := t.parent[j]
		if p != none && t.below[j] == width[p]+t.below[p] {
			joined[j] = p
			width[p] += width[j]
		}
	}
	for _, j := range thick {
		if joined[j] != j || t.parent[j] == none {
			continue
		}
		p := root(joined, t.parent[j])
		columns := float64(width[j] + width[p])
		padding := zeros[j] + zeros[p] + float64(width[j])*float64(width[p]+t.below[p]-t.below[j])
		stored := columns * ((columns+1)/2 + float64(t.below[p]))
		// A narrow supernode costs more in overhead than in arithmetic.
		if padding <= stored*min(0.4, 0.03+4/columns) {
			joined[j], zeros[p] = p, padding
			width[p] += width[j]
		}
	}
	return joined
}

// addSupernode cuts a supernode into panels, which share one list of rows.
func (s *Symbolic) addSupernode(first, width, below int) {
	for done := 0; done < width; done += panelWidth {
		p := panel{first: first + done, width: min(panelWidth, width-done), height: width + below - done, rows: s.rowCount + done, values: s.valueCount}
		s.panels = append(s.panels, p)
		s.valueCount += p.width * p.height
		s.tallest, s.roomiest = max(s.tallest, p.height), max(s.roomiest, p.width*p.height)
		w, mean := float64(p.width), float64(p.height)-float64(p.width-1)/2
		s.flops += w * (mean*mean + (w*w-1)/12)
	}
	s.rowCount += width + below
}
