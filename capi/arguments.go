package main

// #include "private.h"
import "C"

import (
	"math"
	"slices"
	"unsafe"

	"dopt/internal/engine"
	"dopt/internal/host/memory"
	"dopt/internal/model"
)

const (
	// No address space holds an array with more entries.
	mostEntries = 1 << 44
	// A struct that claims to be larger was not initialised.
	largestStruct = 1024
	// About what the bookkeeping for one item or one cone takes.
	bytesPerEntry = 64
)

// arguments turns the pointers of one call into slices. It keeps the first error,
// and reads nothing through a pointer after that.
type arguments struct {
	err   error
	batch bool
	count int
	// given is the caller's options, once they have been read.
	given cOptions
}

func newArguments(batch bool, count cInt64) *arguments {
	a := &arguments{batch: batch}
	n := a.size("count", count)
	if a.allocate("the batch", n, bytesPerEntry) {
		a.count = n
	}
	return a
}

// fail records err, and reports whether the call has failed so far.
func (a *arguments) fail(err error) bool {
	if a.err == nil {
		a.err = err
	}
	return a.err != nil
}

func (a *arguments) refuse(format string, args ...any) { a.fail(badInput(format, args...)) }

// allocate reports whether the call may go on to allocate n entries.
func (a *arguments) allocate(what string, n, bytes int) bool {
	return a.err == nil && !a.fail(memory.Check(what, float64(n)*float64(bytes), 0))
}

func (a *arguments) size(name string, value cInt64) int {
	if value < 0 || value > math.MaxInt32 {
		a.refuse("%s is %d, but must be from 0 to %d", name, value, math.MaxInt32)
		return 0
	}
	return int(value)
}

// optional returns the n entries at p, or nil if p is NULL.
func optional[T any](a *arguments, name string, p *T, n int) []T {
	switch {
	case a.err != nil || p == nil:
	case n > mostEntries:
		a.refuse("%s would have more than 2^44 entries, which no memory holds; check the sizes", name)
	case uintptr(unsafe.Pointer(p))%unsafe.Alignof(*p) != 0:
		a.refuse("%s is not aligned to %d bytes", name, unsafe.Alignof(*p))
	default:
		return unsafe.Slice(p, n)
	}
	return nil
}

// required is optional for a pointer that may be NULL only if n is 0.
func required[T any](a *arguments, name string, p *T, n int) []T {
	if p == nil && n == 0 {
		return []T{}
	}
	if p == nil {
		a.refuse("%s is NULL, but must point to %d entries", name, n)
	}
	return optional(a, name, p, n)
}

// product saturates, so that optional refuses what would overflow.
func product(count, length int) int {
	if count > 0 && length > mostEntries/count {
		return mostEntries + 1
	}
	return count * length
}

// stack is an array with the items of a batch end to end, or one item for all.
type stack struct {
	values       []float64
	length, step int
}

func (s stack) item(i int) []float64 {
	if s.values == nil {
		return nil
	}
	return s.values[i*s.step:][:s.length:s.length]
}

func floats(p *cDouble) *float64 { return (*float64)(unsafe.Pointer(p)) }

// stack is for an optional array with length numbers per item.
func (a *arguments) stack(name string, p *cDouble, length int) stack {
	return stack{optional(a, name, floats(p), product(a.count, length)), length, length}
}

// data is for a required array, which the items may share.
func (a *arguments) data(name string, p *cDouble, length int, shared bool) stack {
	if shared {
		return stack{required(a, name, floats(p), length), length, 0}
	}
	return stack{required(a, name, floats(p), product(a.count, length)), length, length}
}

// points holds one optional (x, y, s) per item.
type points struct{ x, y, s stack }

func (a *arguments) points(names [3]string, x, y, s *cDouble, sizes engine.Sizes) points {
	return points{a.stack(names[0], x, sizes.N), a.stack(names[1], y, sizes.M), a.stack(names[2], s, sizes.M)}
}

func (p points) item(i int) model.Point {
	return model.Point{X: p.x.item(i), Y: p.y.item(i), S: p.s.item(i)}
}

// sized returns the bytes of count structs that each start with their size.
func (a *arguments) sized(name string, p unsafe.Pointer, count int) (bytes []byte, size int) {
	if required(a, name, (*uint64)(p), 1) == nil {
		return nil, 0
	}
	size = int(*(*uint32)(p))
	if size == 0 || size%8 != 0 || size > largestStruct {
		a.refuse("%s->size is %d, but must be the struct's sizeof; start it with DOPT_INIT", name, size)
		return nil, 0
	}
	return unsafe.Slice((*byte)(p), count*size), size
}

func bytesOf[T any](p *T) []byte { return unsafe.Slice((*byte)(unsafe.Pointer(p)), unsafe.Sizeof(*p)) }

// read copies a struct. Fields that the caller's version lacks are zero, and
// those that this version lacks must be.
func read[T any](a *arguments, name string, p *T) (value T) {
	if p == nil {
		a.refuse("%s is NULL", name)
	}
	given, _ := a.sized(name, unsafe.Pointer(p), 1)
	known := copy(bytesOf(&value), given)
	if slices.ContainsFunc(given[known:], func(b byte) bool { return b != 0 }) {
		a.refuse("%s sets fields that this version of dOPT, %s, does not have; update the library", name, C.DOPT_VERSION)
	}
	return value
}

// write fills the caller's version of a struct, size first.
func write[T any](dst []byte, value *T) {
	clear(dst[copy(dst, bytesOf(value)):])
	*(*uint32)(unsafe.Pointer(&dst[0])) = uint32(len(dst))
}
