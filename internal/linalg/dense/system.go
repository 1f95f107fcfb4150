package dense

import (
	"os"
	"runtime"
	"sync"
)

// systemLibraries returns the libraries that a system may have, best first.
func systemLibraries() []string {
	switch runtime.GOOS {
	case "windows":
		return []string{"libopenblas.dll", "openblas.dll", "scipy_openblas.dll", "mkl_rt.2.dll", "liblapack.dll"}
	case "darwin":
		return []string{"libopenblas.dylib", "/System/Library/Frameworks/Accelerate.framework/Accelerate"}
	}
	return []string{"libopenblas.so.0", "libopenblas.so", "libopenblas64.so.0", "libflexiblas.so.3", "liblapack.so.3"}
}

var system = sync.OnceValue(func() Backend { return find(os.Getenv("DOPT_BLAS")) })

// System returns the library that DOPT_BLAS names ("gonum" for none), or else a
// system OpenBLAS or LAPACK, or else Gonum. It looks once.
func System() Backend { return system() }

// standIn is Gonum under a name that tells the user why it is in use.
type standIn struct{ Gonum }

func (standIn) Name() string { return "gonum (DOPT_BLAS could not be loaded)" }

func find(named string) Backend {
	switch named {
	case "gonum":
	case "":
		for _, path := range systemLibraries() {
			if backend, err := Load(path); err == nil {
				return backend
			}
		}
	default:
		if backend, err := Load(named); err == nil {
			return backend
		}
		return standIn{}
	}
	return Gonum{}
}
