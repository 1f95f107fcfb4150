package kkt

import (
	"dopt/internal/host/memory"
	"dopt/internal/linalg/unchecked"
)

// refill brings a sequence's sparse matrix up to date with its split, whose pattern stays.
// So each value of a cone's rows is always the same sum of products, which is listed once.
type refill struct {
	first int // the first value that changes
	terms []refillTerm
}

// refillTerm adds a value of A, times an entry of the split, to a value of the matrix.
type refillTerm struct {
	place, entry int32
	value        float64
}

// The list is made only if it has at most so many terms for each value that it sets.
// Longer sums are those of dense rows, which are quicker to gather anew.
const termsPerValue = 4

// plan lists the terms of the rows from axes on, in a matrix that has been set up. It leaves
// no terms if the split has more than T₀, or if the list would be long.
func (f *refill) plan(e *sparseLDL, axes int, arena *memory.Arena, env Env) {
	g, n, ptr := e.Split, e.A.N, e.pattern.Ptr[e.A.N:]
	count := 0
	for r := axes; r < g.Len(); r++ {
		count += e.storedIn(r)
	}
	f.first = ptr[axes]
	const termBytes = 16
	if len(g.Blocks)+len(g.Deflations) > 0 || count > termsPerValue*(len(e.values)-f.first) || memory.Short(whatNeeds, termBytes*float64(count), env.MemoryLimit) != nil {
		return
	}
	terms, places := memory.Records[refillTerm](arena, count)[:0], arena.Indices(n)
	clear(places) // one more than each column's place, in the latest row that has it
	for r := axes; r < g.Len(); r++ {
		for place := ptr[r]; place < ptr[r+1]; place++ {
			places[e.pattern.Idx[place]] = int32(place + 1)
		}
		for p := g.Ptr[r]; p < g.Ptr[r+1]; p++ {
			idx, val := e.A.Row(int(g.Idx[p]))
			for k, value := range val {
				j := int32(k)
				if idx != nil {
					j = idx[k]
				}
				switch {
				case value == 0:
				case int(places[j]) <= ptr[r]:
					return // the sum was zero this time, and was left out
				default:
					terms = append(terms, refillTerm{places[j] - 1, int32(p), value})
				}
			}
		}
	}
	f.terms = terms
}

// apply sets the values for the split's entries.
func (f *refill) apply(values, entries []float64) {
	clear(values[f.first:])
	for _, term := range f.terms {
		*unchecked.At(values, term.place) += term.value * entries[term.entry]
	}
}
