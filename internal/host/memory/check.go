package memory

import (
	"fmt"
	"runtime/debug"
	"runtime/metrics"
)

// Requests below this many bytes are granted without asking the system, which
// takes longer than a small problem does.
const trivial = 32 << 20

// Shortage says that a step was refused because it would not fit.
type Shortage struct {
	What       string
	Need, Have float64
}

func (s *Shortage) Error() string {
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
	if bytes < trivial || bytes <= available() {
		return nil
	}
	if have := available(); bytes > have+heldBytes() {
		return &Shortage{what, bytes, have}
	}
	clearShelf()
	// A pool lets go of its buffers at the second collection.
	debug.FreeOSMemory()
	debug.FreeOSMemory()
	if have := available(); bytes > have {
		return &Shortage{what, bytes, have}
	}
	return nil
}

// heldBytes returns the size of the heap's objects, the most that collecting frees.
func heldBytes() float64 {
	sample := []metrics.Sample{{Name: "/memory/classes/heap/objects:bytes"}}
	metrics.Read(sample)
	return float64(sample[0].Value.Uint64())
}
