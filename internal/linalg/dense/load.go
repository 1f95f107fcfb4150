//go:build cgo && (unix || windows)

package dense

import (
	"fmt"
	"path/filepath"
)

// How libraries spell their symbols: plain, with 64-bit integers (Julia), as the
// wheels of SciPy and NumPy do, and as MKL does on Windows.
var spellings = []string{"%s_", "%s_64_", "scipy_%s_", "scipy_%s_64_", "%s"}

// Load returns the back end over the shared library at path, which has to hold
// or link to both BLAS and LAPACK. The library stays loaded.
func Load(path string) (Backend, error) {
	lookUp, err := open(path)
	if err != nil {
		return nil, fmt.Errorf("the BLAS library %q could not be loaded: %w", path, err)
	}
	for _, spelling := range spellings {
		complete := true
		find := func(routine string) uintptr {
			address := lookUp(fmt.Sprintf(spelling, routine))
			complete = complete && address != 0
			return address
		}
		routines := Routines{find("dgemm"), find("dsyrk"), find("dtrsm"), find("dgemv"), find("dtrsv"), find("dpotrf"), find("dsyevd")}
		if complete {
			return NewHost(filepath.Base(path), routines), nil
		}
	}
	return nil, fmt.Errorf("the library %q lacks one of dgemm, dsyrk, dtrsm, dgemv, dtrsv, dpotrf and dsyevd; name one with both BLAS and LAPACK, such as OpenBLAS", path)
}
