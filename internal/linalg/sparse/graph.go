package sparse

import (
	"errors"
	"fmt"
	"math"

	"dopt/internal/host/memory"
)

// Pattern is one triangle's worth of a symmetric matrix by columns: every
// off-diagonal pair {i, j} appears in column i or in column j, in any order,
// and repeats add up. The diagonal is given apart and never appears here.
type Pattern struct {
	N   int
	Ptr []int
	Idx []int32
}

// none ends a list, and is the parent of a root.
const none = -1

// Largest is the most nodes and entries together, 2²⁹ − 1. The ordering lists each entry
// twice, needs as much room again, and indexes it all by int32.
const Largest = math.MaxInt32 / 4

// graph lists every entry of a Pattern under both of its nodes.
type graph struct {
	n     int32
	ptr   []int32
	adj   []int32
	entry []int32 // for each item of adj, its place in Pattern.Idx
}

func (g *graph) neighbours(v int32) []int32 { return g.adj[g.ptr[v]:g.ptr[v+1]] }

func (g *graph) degree(v int32) int32 { return g.ptr[v+1] - g.ptr[v] }

func newGraph(p Pattern, arena *memory.Arena) (*graph, error) {
	if p.N < 0 || len(p.Ptr) != p.N+1 || p.Ptr[0] != 0 || p.Ptr[p.N] != len(p.Idx) {
		return nil, errors.New("sparse: the column pointers do not span the indices")
	}
	if p.N+len(p.Idx) > Largest {
		return nil, fmt.Errorf("the sparse system has order %d and %d entries, but together they can be at most %d", p.N, len(p.Idx), Largest)
	}
	// Counts stand two places late, so that filling leaves the pointers behind.
	ptr := filled(arena, p.N+2, 0)
	cursor, counts := ptr[1:], ptr[2:]
	for j := range counts {
		lo, hi := p.Ptr[j], p.Ptr[j+1]
		if hi < lo || hi > len(p.Idx) {
			return nil, fmt.Errorf("sparse: the pointers of column %d are out of order", j)
		}
		counts[j] += int32(hi - lo)
		for _, i := range p.Idx[lo:hi] {
			if uint(i) >= uint(len(counts)) || int(i) == j {
				return nil, fmt.Errorf("sparse: column %d cannot have an entry in row %d", j, i)
			}
			counts[i]++
		}
	}
	sum := int32(0)
	for j, count := range counts {
		sum += count
		counts[j] = sum
	}
	adj, entry := arena.Indices(int(sum)), arena.Indices(int(sum))
	for j := range p.N {
		own := cursor[j]
		for k, end := p.Ptr[j], p.Ptr[j+1]; k < end; k++ {
			i := p.Idx[k]
			other := cursor[i]
			adj[own], entry[own] = i, int32(k)
			adj[other], entry[other] = int32(j), int32(k)
			own, cursor[i] = own+1, other+1
		}
		cursor[j] = own
	}
	return &graph{int32(p.N), ptr[:p.N+1], adj, entry}, nil
}

// filled returns n indices, all equal to value.
func filled(arena *memory.Arena, n int, value int32) []int32 {
	list := arena.Indices(n)
	if value == 0 {
		clear(list)
		return list
	}
	for i := range list {
		list[i] = value
	}
	return list
}
