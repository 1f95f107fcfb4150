// Command capi is libdopt, built with -buildmode=c-shared or c-archive. It checks
// and converts the arguments of include/dopt.h, and leaves the rest to the engine.
//
// The functions named doptgo are called from dopt.c alone. Each serves a single
// call and its batch form, and returns messages that the caller frees.
package main

/*
#cgo CFLAGS: -I${SRCDIR}/../include
#cgo !windows LDFLAGS: -pthread
#include "private.h"
*/
import "C"

// Names for the C types, which also let tests do without cgo.
type (
	cStatus   = C.dopt_status
	cHandle   = C.dopt_handle
	cMatrix   = C.dopt_matrix
	cCone     = C.dopt_cone
	cProblem  = C.dopt_problem
	cNLP      = C.dopt_nlp
	cOptions  = C.dopt_options
	cInfo     = C.dopt_solve_info
	cReport   = C.dopt_report
	cBLAS     = C.dopt_blas
	cScope    = C.dopt_scope
	cMessages = C.dopt_messages
	cChar     = C.char
	cDouble   = C.double
	cInt32    = C.int32_t
	cInt64    = C.int64_t
	cUint32   = C.uint32_t
)

func main() {}
