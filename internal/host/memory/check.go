package memory

import (
	"fmt"
	"runtime/debug"
	"runtime/metrics"
	"sync/atomic"
)

// Asking the system takes longer than a small problem does. So requests draw on a credit
// of at most this many bytes, and the system is asked again when that is used up.
const largestCredit = 32 << 20

// The system must leave this much beyond a request: the credit, the garbage that comes
// with it, and room for the host to handle an error.
const reserve = 3 * largestCredit

var credit atomic.Int64

// Shortage says that a step was refused because it would not fit.
type Shortage struct {
	What       string
	Need, Have float64
}

// Exhausted reports whether memory has run out for any request, rather than for one
// that is large.
func (s *Shortage) Exhausted() bool { return s.Have <= 0 }

func (s *Shortage) Error() string {
	if s.Exhausted() {
		return fmt.Sprintf("%s needs %s of memory, but what was there has been used up", s.What, size(s.Need))
	}
	return fmt.Sprintf("%s needs %s of memory, but only %s is available", s.What, size(s.Need), size(s.Have))
}

func size(bytes float64) string {
	if bytes >= 1e9 {
		return fmt.Sprintf("%.1f GB", bytes/1e9)
	}
	return fmt.Sprintf("%.3g MB", bytes/1e6)
}

// Check returns a *Shortage unless so many bytes fit, both in what the system
// leaves and in limit, if that is positive.
func Check(what string, bytes float64, limit int64) error {
	if shortage := Short(what, bytes, limit); shortage != nil {
		return shortage
	}
	return nil
}

// Short is Check for callers that compare shortages.
func Short(what string, bytes float64, limit int64) *Shortage {
	if limit > 0 && bytes > float64(limit) {
		return &Shortage{what, bytes, float64(limit)}
	}
	bytes *= 1.125 // the size classes of Get
	if bytes < largestCredit && credit.Add(-int64(bytes)) >= 0 {
		return nil
	}
	have := available() - reserve
	if bytes > have && bytes <= have+heldBytes() {
		clearShelf()
		// A pool lets go of its buffers at the second collection.
		debug.FreeOSMemory()
		debug.FreeOSMemory()
		have = available() - reserve
	}
	if bytes > have {
		credit.Store(0)
		if have < largestCredit && bytes < largestCredit {
			have = 0
		}
		return &Shortage{what, bytes, max(have, 0)}
	}
	credit.Store(largestCredit)
	return nil
}

// heldBytes returns the size of the heap's objects, the most that collecting frees.
func heldBytes() float64 {
	sample := []metrics.Sample{{Name: "/memory/classes/heap/objects:bytes"}}
	metrics.Read(sample)
	return float64(sample[0].Value.Uint64())
}
