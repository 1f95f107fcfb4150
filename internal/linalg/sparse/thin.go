package sparse

import (
	"slices"

	"dopt/internal/linalg/unchecked"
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
func (s *Symbolic) layOutThin(ptr []int, rows []int32) {
	s.lengths, s.links, s.start = make([]uint8, s.thin), make([]link, ptr[s.thin]), make([]int, s.n)
	for _, p := range s.panels {
		for c := range p.width {
			s.start[s.order[p.first+c]] = p.values + c*p.height
		}
	}
	meets := make([]int32, 0, min(s.pairs, 2*s.thinCount))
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
	s.meets = meets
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

// factorThin eliminates the thin columns, and returns false if cancelled.
func (f *Factor) factorThin(p *pivoting, cancelled func() bool) bool {
	const stretch = 1 << 16
	var at cursor
	for j := 0; j < f.thin; j += stretch {
		if cancelled() {
			return false
		}
		for end := min(j+stretch, f.thin); at.column < end; {
			at = f.eliminate(at, end, p)
			if at.column < end {
				node := f.order[at.column]
				f.inverses[node] = p.replace(node, f.inverses[node])
			}
		}
	}
	return true
}

// cursor is a thin column, and where its values and its part of meets start.
type cursor struct{ column, value, meet int }

// eliminate has each thin column before end update all that follow it, and replaces its
// pivot by the reciprocal. It stops early at a pivot that is not sound, so that its loop
// holds no call.
func (f *Factor) eliminate(from cursor, end int, p *pivoting) cursor {
	s, values, diagonal := f.shape, f.values, f.inverses
	j, at, meet := from.column, from.value, from.meet
	for ; j < end; j++ {
		node := *unchecked.At(s.order, j)
		pivot := unchecked.At(diagonal, node)
		if !p.sound(node, *pivot) {
			break
		}
		inverse := 1 / *pivot
		*pivot = inverse
		for last := at + int(*unchecked.At(s.lengths, j)); at < last; {
			row, value := unchecked.At(s.links, at).row, *unchecked.At(values, at)
			factor := value * inverse
			*unchecked.At(values, at) = factor
			*unchecked.At(diagonal, row) -= factor * value
			at++
			if at == last {
				break
			}
			start, first := *unchecked.At(s.start, row), *unchecked.At(s.meets, meet)
			if first < 0 {
				shift := start + int(^first) - at
				for k := at; k < last; k++ {
					*unchecked.At(values, k+shift) -= factor * *unchecked.At(values, k)
				}
				meet++
				continue
			}
			for k := at; k < last; k, meet = k+1, meet+1 {
				*unchecked.At(values, start+int(*unchecked.At(s.meets, meet))) -= factor * *unchecked.At(values, k)
			}
		}
	}
	return cursor{j, at, meet}
}

// forwardThin applies the inverse of the thin columns' part of L. One loop over all values
// has no branch to mispredict.
func forwardThin(x, values []float64, links []link) {
	values = values[:len(links)]
	for k, l := range links {
		*unchecked.At(x, l.row) -= values[k] * *unchecked.At(x, l.col)
	}
}

// backwardThin applies the inverse of their part of Lᵀ. A column's nearest row comes last,
// since its value may be still under way.
func backwardThin(x, values []float64, links []link) {
	values = values[:len(links)]
	for k := len(links) - 1; k >= 0; k-- {
		l := links[k]
		*unchecked.At(x, l.col) -= values[k] * *unchecked.At(x, l.row)
	}
}
