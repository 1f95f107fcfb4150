//go:build cgo && unix

package dense

/*
#cgo linux LDFLAGS: -ldl
#include <dlfcn.h>
#include <stdlib.h>
*/
import "C"

import (
	"fmt"
	"path/filepath"
	"runtime"
	"unsafe"
)

// How libraries spell their symbols: plain, with 64-bit integers (Julia), and as
// the wheels of SciPy and NumPy do.
var spellings = []string{"%s_", "%s_64_", "scipy_%s_", "scipy_%s_64_"}

// Load returns the back end over the shared library at path, which has to hold
// or link to both BLAS and LAPACK. The library stays loaded.
func Load(path string) (Backend, error) {
	runtime.LockOSThread() // dlerror is per thread
	defer runtime.UnlockOSThread()
	name := C.CString(path)
	defer C.free(unsafe.Pointer(name))
	library := C.dlopen(name, C.RTLD_NOW|C.RTLD_LOCAL)
	if library == nil {
		return nil, fmt.Errorf("the BLAS library %q could not be loaded: %s", path, C.GoString(C.dlerror()))
	}
	for _, spelling := range spellings {
		complete := true
		find := func(routine string) uintptr {
			symbol := C.CString(fmt.Sprintf(spelling, routine))
			defer C.free(unsafe.Pointer(symbol))
			address := uintptr(C.dlsym(library, symbol))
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
