// Package unchecked indexes without a bounds check, which is half the work of a loop over
// sparse entries.
//
// It is only for indices that this library has checked once and keeps in its own memory,
// into a slice whose length the loop's function has checked. Under the race detector every
// index is checked after all, so the tests catch a slip.
package unchecked

import (
	"unsafe"

	"dopt/internal/host/memory"
)

// At returns &list[i].
func At[T any, I int | int32](list []T, i I) *T {
	if memory.LeakyPools {
		return &list[i]
	}
	return (*T)(unsafe.Add(unsafe.Pointer(unsafe.SliceData(list)), uintptr(i)*unsafe.Sizeof(list[0])))
}
