package main

// #include "private.h"
import "C"

import "dopt/internal/host/memory"

//export doptgoCheckMemory
func doptgoCheckMemory(message **C.dopt_messages, what *C.char, bytes C.double) C.dopt_status {
	return serve(message, func() error { return memory.Check(C.GoString(what), float64(bytes), 0) })
}
