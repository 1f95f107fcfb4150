package main

// #include "private.h"
import "C"

import (
	"dopt/core"
	"dopt/internal/host/parallel"
)

//export doptgoSetThreads
func doptgoSetThreads(message **C.dopt_messages, count C.int32_t) C.dopt_status {
	return serve(message, func() error { return core.SetThreads(int(count)) })
}

//export doptgoThreads
func doptgoThreads() C.int32_t { return C.int32_t(parallel.Workers(0)) }
