package main

// #include <stdlib.h>
// #include "private.h"
import "C"

import (
	"errors"
	"sync"
	"unsafe"

	"dopt/internal/diagnose"
	"dopt/internal/engine"
	"dopt/internal/fault"
	"dopt/internal/model"
)

// proof is an error with the rays of a certificate for a problem of m rows and n variables.
type proof struct {
	error
	x, y []float64
	m, n int
}

func (p *proof) Unwrap() error { return p.error }

// withRays lets dopt_get_certificate find the certificate that err may be.
func withRays(err error, sizes engine.Sizes) error {
	var certificate *model.Certificate
	if errors.As(err, &certificate) {
		return &proof{err, certificate.X, certificate.Y, sizes.M, sizes.N}
	}
	return err
}

//export doptgoCountFrom
func doptgoCountFrom(first C.int32_t) { fault.CountFrom(int32(first)) }

// block is the part of a C allocation that has not been handed out yet.
type block []byte

// place copies values into the block. Types with a wider alignment must come first.
func place[T any](b *block, values []T) *T {
	if len(values) == 0 {
		return nil
	}
	start := (*T)(unsafe.Pointer(&(*b)[0]))
	copy(unsafe.Slice(start, len(values)), values)
	*b = (*b)[len(values)*int(unsafe.Sizeof(*start)):]
	return start
}

// messagesOf puts the text of an error, and those of its items with their
// certificates, into one allocation that C frees.
func messagesOf(err error) *cMessages {
	var outcomes []error
	if items, ok := err.(*itemized); ok { //nolint:errorlint // a wrapped one is about another call
		outcomes = items.outcomes
	}
	size := int(unsafe.Sizeof(cMessages{})) + len(outcomes)*int(unsafe.Sizeof(C.dopt_item{}))
	// Many items share a text, which is stored once.
	placed := map[string]*cChar{}
	count := func(err error) string {
		text := err.Error()
		if _, known := placed[text]; !known {
			placed[text] = nil
			size += len(text) + 1
		}
		return text
	}
	whole, texts, proofs := count(err), make([]string, len(outcomes)), map[int]*proof{}
	for i, outcome := range outcomes {
		if outcome == nil {
			continue
		}
		texts[i] = count(outcome)
		var p *proof
		if errors.As(outcome, &p) {
			proofs[i] = p
			size += 8 * (len(p.x) + len(p.y))
		}
	}

	space := block(unsafe.Slice((*byte)(C.malloc(C.size_t(size))), size))
	clear(space) // Go's collector looks at the pointers that it overwrites
	messages := place(&space, []cMessages{{count: cInt64(len(outcomes))}})
	messages.items = place(&space, make([]C.dopt_item, len(outcomes)))
	items := unsafe.Slice(messages.items, len(outcomes))
	for i, p := range proofs {
		x, y := place(&space, p.x), place(&space, p.y)
		items[i] = C.dopt_item{x: (*cDouble)(x), y: (*cDouble)(y), n: cInt64(p.n), m: cInt64(p.m)}
	}
	for text := range placed {
		placed[text] = (*cChar)(unsafe.Pointer(place(&space, append([]byte(text), 0))))
	}
	messages.text = placed[whole]
	for i, text := range texts {
		items[i].text = placed[text]
	}
	return messages
}

// warningTexts holds one C string for each text that was asked for.
var warningTexts = struct {
	sync.Mutex
	known map[string]*cChar
}{known: map[string]*cChar{}}

//export doptgoWarningText
func doptgoWarningText(bits C.uint32_t) *C.char {
	text := diagnose.Warnings(bits).String()
	warningTexts.Lock()
	defer warningTexts.Unlock()
	if warningTexts.known[text] == nil {
		warningTexts.known[text] = C.CString(text)
	}
	return warningTexts.known[text]
}
