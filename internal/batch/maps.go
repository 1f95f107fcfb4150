package batch

import (
	"math"
	"slices"

	"dopt/internal/fault"
	"dopt/internal/linalg/simd"
)

// Map is a sparse matrix by rows, which makes one block of numbers out of several that lie
// end to end. If Starts is nil, it is block number Source as it is, or zero if that is −1.
type Map struct {
	Source          int
	Starts, Columns []int64
	Weights         []float64
}

// link is the part of a map that leads from one source block to one target block.
type link struct {
	source int
	// An identity has neither terms nor stretches.
	identity  bool
	terms     []term
	stretches []stretch
}

type term struct {
	to, from int32
	weight   float64
}

// stretch is so many terms of one weight, each one place on from the last in both blocks.
// A parameter that is some rows of a matrix is one stretch.
type stretch struct {
	term
	length int32
}

// From this length on, a call of a vector kernel is quicker than a loop over terms.
const shortestStretch = 8

// newLink finds the stretches among the terms from a source, of size columns, to a target
// of size rows.
func newLink(source int, terms []term, rows, columns int) link {
	l := link{source: source}
	for len(terms) > 0 {
		first, length := terms[0], int32(1)
		for int(length) < len(terms) && terms[length] == (term{first.to + length, first.from + length, first.weight}) {
			length++
		}
		switch {
		case int(length) == rows && rows == columns && first.weight == 1 && len(terms) == rows && l.terms == nil && l.stretches == nil:
			l.identity = true
		case length >= shortestStretch:
			l.stretches = append(l.stretches, stretch{first, length})
		default:
			l.terms = append(l.terms, terms[:length]...)
		}
		terms = terms[length:]
	}
	return l
}

// affine maps source blocks to target blocks. A nil block is zero.
type affine struct {
	sources, targets []int // their sizes
	links            [][]link
	constants        [][]float64 // nil where zero
}

// newAffine checks and copies the maps to each target. With a constant, they have a last
// column that multiplies 1.
func newAffine(maps []Map, sources, targets []int, constant bool) (*affine, error) {
	if len(maps) != len(targets) {
		return nil, fault.Input("the layer has %d maps for %d blocks", len(maps), len(targets))
	}
	f := &affine{slices.Clone(sources), slices.Clone(targets), make([][]link, len(targets)), make([][]float64, len(targets))}
	ends, width := make([]int64, len(sources)), int64(0)
	for k, size := range sources {
		width += int64(size)
		ends[k] = width
	}
	if constant {
		width++
	}
	for t, m := range maps {
		if err := m.check(sources, targets[t], width); err != nil {
			return nil, err
		}
		if m.Starts != nil {
			f.split(t, m, ends)
		} else if m.Source >= 0 {
			f.links[t] = []link{{source: m.Source, identity: true}}
		}
	}
	return f, nil
}

func (m Map) check(sources []int, rows int, width int64) error {
	if m.Starts == nil {
		if m.Source < -1 || m.Source >= len(sources) || m.Source >= 0 && sources[m.Source] != rows {
			return fault.Input("a map of the layer names block %d as it is, but that is no block of %d numbers", m.Source, rows)
		}
		return nil
	}
	ordered := len(m.Starts) == rows+1 && m.Starts[0] == 0 && slices.IsSorted(m.Starts)
	if !ordered || m.Starts[rows] != int64(len(m.Columns)) || len(m.Columns) != len(m.Weights) {
		return fault.Input("a map of the layer must have %d rising row starts, from 0 to its number of entries", rows+1)
	}
	if slices.ContainsFunc(m.Columns, func(column int64) bool { return column < 0 || column >= width }) {
		return fault.Input("a map of the layer has a column outside its %d", width)
	}
	return nil
}

// split sorts the entries of a target's map by source. ends are where the sources end.
func (f *affine) split(target int, m Map, ends []int64) {
	terms := map[int][]term{}
	for row := range f.targets[target] {
		for k := m.Starts[row]; k < m.Starts[row+1]; k++ {
			source, _ := slices.BinarySearch(ends, m.Columns[k]+1)
			switch {
			case m.Weights[k] == 0: // it would turn an infinite bound into NaN
			case source < len(ends):
				from := m.Columns[k] - ends[source] + int64(f.sources[source])
				terms[source] = append(terms[source], term{int32(row), int32(from), m.Weights[k]})
			default:
				if f.constants[target] == nil {
					f.constants[target] = make([]float64, f.targets[target])
				}
				f.constants[target][row] += m.Weights[k]
			}
		}
	}
	for source, found := range terms {
		f.links[target] = append(f.links[target], newLink(source, found, f.targets[target], f.sources[source]))
	}
	slices.SortFunc(f.links[target], func(a, b link) int { return a.source - b.source })
}

// transposed returns the adjoint of the linear part.
func (f *affine) transposed() *affine {
	t := &affine{f.targets, f.sources, make([][]link, len(f.sources)), make([][]float64, len(f.sources))}
	for target, links := range f.links {
		for _, l := range links {
			back := link{target, l.identity, slices.Clone(l.terms), slices.Clone(l.stretches)}
			for k, one := range l.terms {
				back.terms[k].to, back.terms[k].from = one.from, one.to
			}
			for k, one := range l.stretches {
				back.stretches[k].to, back.stretches[k].from = one.from, one.to
			}
			t.links[l.source] = append(t.links[l.source], back)
		}
	}
	return t
}

// copied returns the source of which a target's linear part is a copy, or −1.
func (f *affine) copied(target int) int {
	if links := f.links[target]; len(links) == 1 && links[0].identity {
		return links[0].source
	}
	return -1
}

// reaches reports whether a target depends on a source that is not nil.
func (f *affine) reaches(target int, sources [][]float64) bool {
	for k := range f.links[target] {
		if sources[f.links[target][k].source] != nil {
			return true
		}
	}
	return false
}

// add adds the linear part of a target to dst.
func (f *affine) add(dst []float64, target int, sources [][]float64) {
	for k := range f.links[target] {
		l := &f.links[target][k]
		source := sources[l.source]
		switch {
		case source == nil:
		case l.identity:
			simd.AddScaled(dst, 1, source)
		default:
			for _, t := range l.terms {
				dst[t.to] += t.weight * source[t.from]
			}
			for _, s := range l.stretches {
				simd.AddScaled(dst[s.to:][:s.length], s.weight, source[s.from:][:s.length])
			}
		}
	}
}

// Array holds blocks of numbers end to end, in one of two precisions. With neither, it is a
// zero operand or a result that is not wanted.
type Array struct {
	Double []float64
	Single []float32
	// Shared says that there is one block for all. A shared result is the sum over them.
	Shared bool
}

func (a *Array) present() bool { return a.Double != nil || a.Single != nil }

// start returns where the block of item i starts.
func (a *Array) start(i, size int) int {
	if a.Shared {
		return 0
	}
	return i * size
}

// store writes the block of item i.
func (a *Array) store(i int, values []float64) {
	start := a.start(i, len(values))
	if a.Double != nil {
		copy(a.Double[start:], values)
		return
	}
	dst := a.Single[start:][:len(values)]
	for k, value := range values {
		dst[k] = float32(value)
	}
}

func finite(values []float64) bool {
	for _, value := range values {
		if !(math.Abs(value) <= math.MaxFloat64) {
			return false
		}
	}
	return true
}
