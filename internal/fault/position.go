package fault

import "sync/atomic"

var firstPosition atomic.Int32

// CountFrom sets the number that messages give to the first entry of an array.
// It is 0 unless the host's language counts from 1.
func CountFrom(first int32) { firstPosition.Store(first) }

// Position returns the number that a message prints for the index i.
func Position(i int) int { return i + int(firstPosition.Load()) }
