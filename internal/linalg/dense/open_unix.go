//go:build cgo && unix

package dense

/*
#cgo linux LDFLAGS: -ldl
#include <dlfcn.h>
#include <stdlib.h>
*/
import "C"

import (
	"errors"
	"runtime"
	"unsafe"
)

// open loads a shared library, and returns a function from a symbol to its address, or 0.
func open(path string) (func(symbol string) uintptr, error) {
	runtime.LockOSThread() // dlerror is per thread
	defer runtime.UnlockOSThread()
	name := C.CString(path)
	defer C.free(unsafe.Pointer(name))
	library := C.dlopen(name, C.RTLD_NOW|C.RTLD_LOCAL)
	if library == nil {
		return nil, errors.New(C.GoString(C.dlerror()))
	}
	return func(symbol string) uintptr {
		name := C.CString(symbol)
		defer C.free(unsafe.Pointer(name))
		return uintptr(C.dlsym(library, name))
	}, nil
}
