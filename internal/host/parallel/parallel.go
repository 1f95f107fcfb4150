// Package parallel spreads work over cores without letting a panic escape from
// a worker, where it would end the host process.
package parallel

import (
	"dopt/internal/host/memory"
	"dopt/internal/linalg/simd"
)

// For calls do(i) for every i below n on at most workers goroutines, the
// caller's among them. A panic in any of them is raised again in the caller
// once all have stopped.
func For(workers, n int, do func(i int)) {
	workers = min(workers, n)
	if workers <= 1 {
		for i := range n {
			do(i)
		}
		return
	}
	j := &job{n: n, do: do}
	for range workers - 1 {
		j.recruit()
	}
	j.work()
	j.finish()
	text := j.failure.Load()
	if text != nil {
		panic(*text)
	}
}

// Ranges cuts [0, n) into the given number of parts and runs them as For does.
// The cuts do not depend on workers, so neither do sums taken part by part.
func Ranges(workers, parts, n int, do func(part, lo, hi int)) {
	For(workers, parts, func(p int) { do(p, p*n/parts, (p+1)*n/parts) })
}

// Over is Ranges for code that must not allocate. A closure that may reach another
// goroutine lives on the heap, so do should capture nothing and take what it needs from
// state, which is copied to the heap only if the work is in fact shared.
func Over[T any](workers, parts, n int, state T, do func(state T, lo, hi int)) {
	if min(workers, parts) > 1 {
		shared := state
		Ranges(workers, parts, n, func(_, lo, hi int) { do(shared, lo, hi) })
		return
	}
	for p := range parts {
		do(state, p*n/parts, (p+1)*n/parts)
	}
}

// Parts returns into how many parts a streaming pass over so many entries is
// worth cutting.
func Parts(entries int) int { return max(1, min(8, entries>>17)) }

// Sum runs as Ranges does, and has each part add its terms to a vector. They are all
// added to total, in an order that does not depend on workers.
func Sum(workers, parts, n int, total []float64, add func(sum []float64, lo, hi int)) {
	if parts <= 1 {
		add(total, 0, n)
		return
	}
	size := len(total)
	partial := memory.Zeros(parts * size)
	defer memory.Put(partial)
	Ranges(workers, parts, n, func(part, lo, hi int) { add(partial[part*size:(part+1)*size], lo, hi) })
	for part := range parts {
		simd.AddScaled(total, 1, partial[part*size:])
	}
}

// SumOver is Sum for code that must not allocate, as Over is Ranges.
func SumOver[T any](workers, parts, n int, total []float64, state T, add func(state T, sum []float64, lo, hi int)) {
	if parts <= 1 {
		add(state, total, 0, n)
		return
	}
	shared := state
	Sum(workers, parts, n, total, func(sum []float64, lo, hi int) { add(shared, sum, lo, hi) })
}
