// Package sparse factors a symmetric quasi-definite matrix as LDLᵀ, in a
// fill-reducing order and without pivoting.
//
// The short columns at the leaves of the elimination tree come first and are
// stored one by one. The rest are grouped into supernodes, which share their
// rows, and these are cut into dense panels for BLAS.
package sparse

import (
	"errors"
	"slices"
	"sync"

	"dopt/internal/host/memory"
	"dopt/internal/linalg/recent"
)

// ErrCancelled says that the caller's cancelled function stopped the work.
var ErrCancelled = errors.New("cancelled")

// Symbolic is all that follows from a pattern. It is safe for concurrent use.
type Symbolic struct {
	n, entries int
	order      []int32 // the node of each column
	thin       int     // the columns before this one are stored singly
	thinCount  int     // their values, which come first
	pairs      int     // the pairs of values within them
	panels     []panel
	rowCount   int // of the supernodes
	valueCount int
	tallest    int // the most rows of a panel
	roomiest   int // the most values of a panel
	flops      float64
	key        *recent.Key // what it was made from, if by Cached

	// What follows can be far larger than the matrix, and then waits for Compute.
	once    sync.Once
	layOut  func()
	rows    []int32 // ascending within each supernode
	target  []int   // where each entry of the pattern goes among the values
	panelOf []int32 // the panel of each column, counted from thin
	thinColumns
	schedule
}

// panel is a run of columns with the same rows, the first of which are the
// columns themselves. Each column is contiguous, so BLAS sees Lᵀ.
type panel struct {
	first, width, height int
	rows, values         int // offsets
	run                  int // from this one on, the rows are consecutive
}

// Analyse orders p and finds the shape of its factor. Each node in late has a
// zero diagonal and is eliminated after all its neighbours, none of which may
// be late. cancelled may be nil.
func Analyse(p Pattern, late []int32, cancelled func() bool) (*Symbolic, error) {
	if cancelled == nil {
		cancelled = never
	}
	arena := new(memory.Arena)
	t, err := orderedTree(p, late, arena, cancelled)
	if err != nil {
		arena.Release()
		return nil, err
	}
	s := &Symbolic{n: p.N, entries: len(p.Idx)}
	top, ptr := s.partition(t, arena)
	s.layOut = func() {
		rows := s.findRows(t, top, ptr, arena)
		s.layOutThin(ptr, rows)
		s.makeSchedule(arena)
		arena.Release()
		s.layOut = nil
	}
	if s.thinCount+s.rowCount <= 8*(s.n+s.entries) {
		s.once.Do(s.layOut)
	}
	return s, nil
}

// Order returns the nodes in the order of their elimination. The caller must not change it.
func (s *Symbolic) Order() []int32 { return s.order }

func never() bool { return false }

func orderedTree(p Pattern, late []int32, arena *memory.Arena, cancelled func() bool) (*tree, error) {
	g, err := newGraph(p, arena)
	if err != nil {
		return nil, err
	}
	nodes, err := order(g, late, arena, cancelled)
	if err != nil {
		return nil, err
	}
	if cancelled() {
		return nil, ErrCancelled
	}
	return newTree(g, nodes, arena), nil
}

// Flops returns the floating-point operations of a factorisation.
func (s *Symbolic) Flops() float64 { return s.flops }

// Bytes returns the memory that a Factor and one Solve need.
func (s *Symbolic) Bytes() float64 {
	work := (*shape)(s).mostThreads()*(*shape)(s).scratch() + 5*s.n
	return 8*float64(s.valueCount+work) + s.ownBytes(s.pairs)
}

// ownBytes estimates the memory of the analysis itself, given the length of meets.
func (s *Symbolic) ownBytes(meets int) float64 {
	return 6*float64(s.rowCount) + 8*float64(s.thinCount+s.entries) + 4*float64(meets) + 17*float64(s.n) + 80*float64(len(s.panels))
}

// findRows lists the rows of every thin column and supernode, and places the
// pattern's entries. top gives the last column of each column's supernode, and ptr the
// start of each thin column. It returns those columns' rows.
func (s *Symbolic) findRows(t *tree, top []int32, ptr []int, arena *memory.Arena) []int32 {
	rows, target := arena.Indices(s.thinCount+s.rowCount), make([]int, s.entries)
	// end is where a supernode's next row goes; shift leads from there to a column's value.
	end, shift := memory.Records[int](arena, s.n), memory.Records[int](arena, s.n-s.thin)
	copy(end, ptr[:s.thin])
	s.panelOf = make([]int32, s.n-s.thin)
	for k, p := range s.panels {
		for c := range p.width {
			rows[s.thinCount+p.rows+c] = int32(p.first + c)
			s.panelOf[p.first+c-s.thin] = int32(k)
			shift[p.first+c-s.thin] = p.values + c*p.height - p.rows - s.thinCount
		}
		end[p.first+p.width-1] = s.thinCount + p.rows + p.width
	}
	column, parent, seen := t.column, t.parent, t.below
	for i := range t.n {
		seen[i] = i
		v := s.order[i]
		entries := t.entry[t.ptr[v]:t.ptr[v+1]]
		for k, u := range t.neighbours(v) {
			j := column[u]
			if j > i {
				continue
			}
			for node := top[j]; node < i && seen[node] != i; node = top[parent[node]] {
				seen[node], rows[end[node]] = i, i
				end[node]++
			}
			if int(j) < s.thin {
				target[entries[k]] = end[j] - 1
			} else {
				target[entries[k]] = shift[int(j)-s.thin] + end[top[j]] - 1 - int(max(top[j]-i, 0))
			}
		}
	}
	s.rows, s.target = slices.Clone(rows[s.thinCount:]), target
	for k := range s.panels {
		p := &s.panels[k]
		for p.run = p.height - 1; p.run > 0 && s.rows[p.rows+p.run-1]+1 == s.rows[p.rows+p.run]; {
			p.run--
		}
	}
	return rows[:s.thinCount]
}
