//go:build cgo

package dense

import (
	"os"
	"path/filepath"
	"syscall"
	"unsafe"
)

// The flags of LoadLibraryExW.
const (
	searchBesideLibrary  = 0x8
	searchDefaultFolders = 0x1000
)

var loadLibrary = syscall.NewLazyDLL("kernel32.dll").NewProc("LoadLibraryExW")

// open loads a DLL, and returns a function from a symbol to its address, or 0.
//
// A bare name is looked for beside the program, in the system's folder and on PATH, but
// never in the working directory, where anyone may have left a file of that name.
func open(path string) (func(symbol string) uintptr, error) {
	path, err := locate(path)
	if err != nil {
		return nil, err
	}
	name, err := syscall.UTF16PtrFromString(path)
	if err != nil {
		return nil, err
	}
	// The libraries that it needs in turn, such as Fortran's runtime, may lie beside it.
	flags := uintptr(searchBesideLibrary)
	if !filepath.IsAbs(path) {
		flags = searchDefaultFolders
	}
	library, _, err := loadLibrary.Call(uintptr(unsafe.Pointer(name)), 0, flags)
	if library == 0 {
		return nil, err
	}
	return func(symbol string) uintptr {
		address, _ := syscall.GetProcAddress(syscall.Handle(library), symbol)
		return address
	}, nil
}

// locate returns the absolute path of a file, or else its bare name if PATH does not have it.
func locate(path string) (string, error) {
	if filepath.Base(path) != path {
		return filepath.Abs(path)
	}
	for _, folder := range filepath.SplitList(os.Getenv("PATH")) {
		candidate := filepath.Join(folder, path)
		_, err := os.Stat(candidate)
		if err == nil && filepath.IsAbs(candidate) {
			return candidate, nil
		}
	}
	return path, nil
}
