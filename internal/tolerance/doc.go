// Package tolerance holds every numerical threshold of the core, each with its name
// and its reason. A file holds those of one part of the method. Sizes of blocks and
// estimates of cost change speed alone, and stay beside the code that they tune.
package tolerance

// Rounding is the unit roundoff of float64.
const Rounding = 0x1p-53
