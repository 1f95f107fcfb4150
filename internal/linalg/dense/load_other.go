//go:build !cgo || !(unix || windows)

package dense

import "fmt"

// Load fails, because this build cannot call a shared library.
func Load(path string) (Backend, error) {
	return nil, fmt.Errorf("the BLAS library %q could not be loaded: that needs a build for Unix or Windows with CGO_ENABLED=1", path)
}

// Spread returns be, since only a host BLAS has threads to keep asleep.
func Spread(be Backend, _ int) Backend { return be }

// For returns be, like Spread.
func For(be Backend, _ float64) Backend { return be }
