package sparse

import (
	"slices"

	"dopt/internal/host/memory"
)

// thinColumns is the layout of the short columns. They hold most of the nodes and little
// arithmetic, so all of their index work is done here once, and they go by the numbers of
// the nodes, which spares the solves a permutation.
type thinColumns struct {
	lengths []uint8
	links   []link // of each value
	start   []int  // where each node's column starts among the values
	// meets has, for each value but the last of a column, where the rows after its own lie in
	// the column of its own row. Three or more consecutive places stand as the first one's
	// complement alone.
	meets []int32
}

// link is the nodes of a value's row and column.
type link struct{ row, col int32 }

// layOutThin fills s.thinColumns. rows has the thin columns' rows, each from its place in ptr.
func (s *Symbolic) layOutThin(ptr []int, rows []int32, arena *memory.Arena) {
	s.lengths, s.links, s.start = make([]uint8, s.thin), make([]link, ptr[s.thin]), make([]int, s.n)
	for _, p := range s.panels {
		for c := range p.width {
			s.start[s.order[p.first+c]] = p.values + c*p.height
		}
	}
	meets := arena.Indices(s.pairs)[:0]
	for j, node := range s.order[:s.thin] {
		column := rows[ptr[j]:ptr[j+1]]
		s.lengths[j], s.start[node] = uint8(len(column)), ptr[j]
		for a, i := range column {
			s.links[ptr[j]+a] = link{s.order[i], node}
			switch {
			case a+1 == len(column):
			case int(i) < s.thin:
				meets = appendPlaces(meets, rows[ptr[i]:ptr[i+1]], 0, column[a+1:])
			default:
				p := &s.panels[s.panelOf[int(i)-s.thin]]
				meets = appendPlaces(meets, s.rows[p.rows:][:p.height], int(i)-p.first+1, column[a+1:])
			}
		}
	}
	s.meets = slices.Clone(meets)
}

// appendPlaces appends the places in list of some of its items, which lie at or after from.
func appendPlaces(places, list []int32, from int, items []int32) []int32 {
	before := len(places)
	for _, item := range items {
		if list[from] != item {
			// The list ascends, so an item is no further on than its number is larger.
			furthest := min(from+int(item-list[from]), len(list)-1)
			skipped := furthest - from
			if list[furthest] != item {
				skipped, _ = slices.BinarySearch(list[from:furthest], item)
			}
			from += skipped
		}
		places, from = append(places, int32(from)), from+1
	}
	if len(items) > 2 && from-int(places[before]) == len(items) {
		return append(places[:before], ^places[before])
	}
	return places
}

// factorThin eliminates the thin columns, each updating all that follow it. It replaces
// their entries of the diagonal by the reciprocals of their pivots, and returns false if
// cancelled.
func (f *Factor) factorThin(p *pivoting, cancelled func() bool) bool {
	values, diagonal, meets, at := f.values, f.inverses, f.meets, 0
	for j, length := range f.lengths {
		if j&0xffff == 0 && cancelled() {
			return false
		}
		node := f.order[j]
		d := diagonal[node]
		if !p.sound(node, d) {
			d = p.replace(node, d)
		}
		inverse := 1 / d
		diagonal[node] = inverse
		for end := at + int(length); at < end; {
			row, value := f.links[at].row, values[at]
			factor := value * inverse
			values[at] = factor
			diagonal[row] -= factor * value
			at++
			if at < end {
				meets = subtract(values[f.start[row]:], meets, values[at:end], factor)
			}
		}
	}
	return true
}

// subtract takes factor·src from the places of dst that meets starts with, and returns
// the rest of meets.
func subtract(dst []float64, meets []int32, src []float64, factor float64) []int32 {
	if meets[0] < 0 {
		dst = dst[^meets[0]:][:len(src)]
		for i, value := range src {
			dst[i] -= factor * value
		}
		return meets[1:]
	}
	for i, place := range meets[:len(src)] {
		dst[place] -= factor * src[i]
	}
	return meets[len(src):]
}

// forwardThin applies the inverse of the thin columns' part of L. One loop over all values
// has no branch to mispredict.
func (f *Factor) forwardThin(x []float64) {
	values := f.values[:len(f.links)]
	for k, l := range f.links {
		x[l.row] -= values[k] * x[l.col]
	}
}

// backwardThin applies the inverse of their part of Lᵀ. A column's nearest row comes last,
// since its value may be still under way.
func (f *Factor) backwardThin(x []float64) {
	links := f.links
	values := f.values[:len(links)]
	for k := len(links) - 1; k >= 0; k-- {
		x[links[k].col] -= values[k] * x[links[k].row]
	}
}
