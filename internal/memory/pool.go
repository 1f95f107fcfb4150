// Package memory recycles large buffers, and tells how much more the process
// can allocate: Go cannot recover once memory has run out.
package memory

import (
	"math/bits"
	"sync"
	"unsafe"
)

// Buffers below this many numbers are left to the collector.
const smallest = 16

// One pool per size class; there are eight classes per doubling.
var pools [64 * 8]sync.Pool

func class(n int) (index, capacity int) {
	shift := bits.Len(uint(n-1)) - 4
	steps := (n-1)>>shift + 1
	return shift*8 + steps - 9, steps << shift
}

// Get returns n numbers of arbitrary value.
func Get(n int) []float64 {
	if n < smallest {
		return make([]float64, n)
	}
	index, capacity := class(n)
	var first *float64
	if capacity >= large {
		first = take(index)
	} else {
		first, _ = pools[index].Get().(*float64)
	}
	if first != nil {
		return unsafe.Slice(first, capacity)[:n]
	}
	buffer := make([]float64, capacity)
	preferHugePages(buffer)
	return buffer[:n]
}

// Zeros returns n zeros.
func Zeros(n int) []float64 {
	buffer := Get(n)
	clear(buffer)
	return buffer
}

// Put recycles buffers that came from Get or Zeros and are no longer in use.
func Put(buffers ...[]float64) {
	for _, buffer := range buffers {
		if cap(buffer) < smallest {
			continue
		}
		if index, capacity := class(cap(buffer)); capacity >= large {
			shelve(index, unsafe.SliceData(buffer))
		} else {
			pools[index].Put(unsafe.SliceData(buffer))
		}
	}
}

// Arena hands out buffers that are recycled together. It is for one goroutine.
type Arena struct{ held [][]float64 }

// Get returns n numbers of arbitrary value.
func (a *Arena) Get(n int) []float64 {
	buffer := Get(n)
	if n >= smallest {
		if a.held == nil {
			a.held = make([][]float64, 0, 8)
		}
		a.held = append(a.held, buffer)
	}
	return buffer
}

// Zeros returns n zeros.
func (a *Arena) Zeros(n int) []float64 {
	buffer := a.Get(n)
	clear(buffer)
	return buffer
}

// Clone returns a copy of src.
func (a *Arena) Clone(src []float64) []float64 {
	buffer := a.Get(len(src))
	copy(buffer, src)
	return buffer
}

// Indices returns n indices of arbitrary value.
func (a *Arena) Indices(n int) []int32 { return Records[int32](a, n) }

// Offsets returns n offsets, all zero.
func (a *Arena) Offsets(n int) []int {
	offsets := Records[int](a, n)
	clear(offsets)
	return offsets
}

// Records returns n arbitrary values of a type that holds no pointers.
func Records[T any](a *Arena, n int) []T {
	var one T
	return unsafe.Slice((*T)(unsafe.Pointer(&a.Get(max(1, (n*int(unsafe.Sizeof(one))+7)/8))[0])), n)
}

// Release recycles everything that the arena handed out.
func (a *Arena) Release() {
	Put(a.held...)
	a.held = nil
}
