//go:build !amd64

package lanes

var vectorised = false

// This is never called.
var runVector func(cells *Cell, code *int32, words int)
