//go:build race

package memory

// LeakyPools says that pools drop buffers at random, as they do under the race detector.
const LeakyPools = true
