//go:build !linux && !darwin && !windows

package memory

func preferHugePages([]float64) {}

// available cannot ask these systems, so it refuses only the absurd.
func available() float64 { return 1 << 40 }
