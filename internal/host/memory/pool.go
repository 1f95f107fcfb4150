// Package memory recycles large buffers, and tells how much more the process
// can allocate: Go cannot recover once memory has run out.
package memory

import (
	"math/bits"
	"sync"
	"unsafe"
)

// The least capacity of a buffer.
const smallest = 9

// One pool per size class; there are eight classes per doubling.
var pools [64 * 8]sync.Pool

func class(n int) (index, capacity int) {
	shift := bits.Len(uint(n-1)) - 4
	steps := (n-1)>>shift + 1
	return shift*8 + steps - 9, steps << shift
}

// Get returns n numbers of arbitrary value.
func Get(n int) []float64 {
	if n == 0 {
		return []float64{}
	}
	index, capacity := class(max(n, smallest))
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
type Arena struct {
	first [4][]float64
	more  *[][]float64 // once first is full
	count int
	spare []float64 // what is left of the latest slab
}

var overflowLists = sync.Pool{New: func() any { return new([][]float64) }}

// An arena cuts buffers of up to half this many numbers from shared slabs.
const slab = 192

// Get returns n numbers of arbitrary value.
func (a *Arena) Get(n int) []float64 {
	switch {
	case n == 0:
		return []float64{}
	case n > len(a.spare) && n > slab/2:
		return a.hold(Get(n))
	case n > len(a.spare):
		a.spare = a.hold(Get(slab))
	}
	buffer := a.spare[:n:n]
	a.spare = a.spare[n:]
	return buffer
}

func (a *Arena) hold(buffer []float64) []float64 {
	if a.count < len(a.first) {
		a.first[a.count] = buffer
		a.count++
		return buffer
	}
	if a.more == nil {
		a.more = overflowLists.Get().(*[][]float64)
	}
	*a.more = append(*a.more, buffer)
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

// Flags returns n flags, all false.
func (a *Arena) Flags(n int) []bool {
	flags := Records[bool](a, n)
	clear(flags)
	return flags
}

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
	Put(a.first[:a.count]...)
	if a.more != nil {
		Put(*a.more...)
		clear(*a.more)
		*a.more = (*a.more)[:0]
		overflowLists.Put(a.more)
	}
	*a = Arena{}
}
