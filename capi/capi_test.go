package main

import (
	"math"
	"slices"
	"strings"
	"sync"
	"testing"
	"unsafe"
)

// The values of include/dopt.h, which tests cannot import.
const (
	statusOK, statusWarning                           = 0, 1
	statusInput, statusNotSolution, statusMemory      = -1, -2, -3
	statusHandle, statusCancelled, statusNotConverged = -4, -5, -6
	statusInternal                                    = -8
	single, batched                                   = 0, 1
	layoutCSC, coneNonnegative, sharedACP             = 2, 1, 1 | 4 | 8
)

// result is a status with its message.
type result struct {
	status  cStatus
	message string
}

func invoke(export func(message **cMessages) cStatus) result {
	var message *cMessages
	status := export(&message)
	if message == nil {
		return result{status, ""}
	}
	return result{status, goString(message.text)}
}

func (r result) expect(t *testing.T, status cStatus, words string) {
	t.Helper()
	if r.status != status || !strings.Contains(r.message, words) {
		t.Errorf("got status %d, %q; want %d, %q", r.status, r.message, status, words)
	}
}

func doubles(values ...cDouble) *cDouble { return &values[0] }

func sizeOf[T any]() cUint32 { return cUint32(unsafe.Sizeof(*new(T))) }

// example is: minimize ½‖x‖² subject to x ≥ −b, which for b = (−1, 1) gives x = y = (1, 0).
type example struct {
	problem cProblem
	options cOptions
	a       cMatrix
	cone    cCone
	colptr  [3]int64
	rowidx  [2]int64
	x, y    *cDouble
}

func newExample() *example {
	e := &example{colptr: [3]int64{1, 2, 3}, rowidx: [2]int64{1, 2}, x: doubles(1, 0), y: doubles(1, 0)}
	e.a = cMatrix{
		layout: layoutCSC, index_bytes: 8, index_base: 1,
		values: doubles(-1, -1), colptr: unsafe.Pointer(&e.colptr), rowidx: unsafe.Pointer(&e.rowidx),
	}
	e.cone = cCone{kind: coneNonnegative, dim: 2}
	e.options.size = sizeOf[cOptions]()
	e.problem = cProblem{
		size: sizeOf[cProblem](), m: 2, n: 2, A: &e.a, b: doubles(-1, 1), c: doubles(0, 0),
		P: &cMatrix{values: doubles(1, 0, 0, 1)}, cones: &e.cone, cone_count: 1,
	}
	return e
}

func (e *example) reduce(out *cHandle) result {
	return invoke(func(m **cMessages) cStatus {
		return doptgoReduce(m, single, 1, &e.problem, e.x, e.y, nil, &e.options, out, nil)
	})
}

func free(handles ...cHandle) result {
	return invoke(func(m **cMessages) cStatus { return doptgoFree(m, batched, &handles[0], cInt64(len(handles))) })
}

// gradientInB returns that of the sum of x, for each handle.
func gradientInB(info *cInfo, handles ...cHandle) ([]cDouble, result) {
	seeds, gb := slices.Repeat([]cDouble{1}, 2*len(handles)), slices.Repeat([]cDouble{7}, 2*len(handles))
	return gb, invoke(func(m **cMessages) cStatus {
		return doptgoVJP(m, batched, &handles[0], cInt64(len(handles)), &seeds[0], nil, nil, nil, &gb[0], nil, nil, nil, info)
	})
}

func near(a, b cDouble) bool { return math.Abs(float64(a-b)) < 1e-9 }

func TestEachMalformedArgumentIsNamed(t *testing.T) {
	for words, spoil := range map[string]func(e *example){
		"problem->size is 0":          func(e *example) { e.problem.size = 0 },
		"problem->m is -1":            func(e *example) { e.problem.m = -1 },
		"problem->n is 1099511627776": func(e *example) { e.problem.n = 1 << 40 },
		"problem->shared":             func(e *example) { e.problem.shared = 16 },
		"cones add up to 2 rows":      func(e *example) { e.problem.m = 1 << 30 },
		"A is NULL":                   func(e *example) { e.problem.A = nil },
		"b is NULL":                   func(e *example) { e.problem.b = nil },
		"x is NULL":                   func(e *example) { e.x = nil },
		"y is not aligned":            func(e *example) { e.y = (*cDouble)(unsafe.Add(unsafe.Pointer(doubles(0, 0, 0)), 1)) },
		"cones is NULL":               func(e *example) { e.problem.cones = nil },
		"cones[0]: kind is 13":        func(e *example) { e.cone.kind = 13 },
		"cones[0]: dim is 2":          func(e *example) { e.cone.kind = 7 },
		"cones[0]: parameter_count":   func(e *example) { e.cone.kind = 12 },
		"cones[0]: parameters is":     func(e *example) { e.cone.kind, e.cone.parameter_count = 12, 2 },
		"A->layout":                   func(e *example) { e.a.layout = 3 },
		"A->reserved":                 func(e *example) { e.a.reserved = 1 },
		"A->index_bytes":              func(e *example) { e.a.index_bytes = 0 },
		"A->index_base":               func(e *example) { e.a.index_base = 2 },
		"A->colptr starts at 1":       func(e *example) { e.a.index_base = 0 },
		"A->colptr falls":             func(e *example) { e.colptr[2] = 1 },
		"A->rowidx would have":        func(e *example) { e.colptr[2] = math.MaxInt64 },
		"A->rowidx[1] is 4294967298":  func(e *example) { e.rowidx[1] += 1 << 32 },
		"A->values is NULL":           func(e *example) { e.a.values = nil },
		"options->method":             func(e *example) { e.options.method = 4 },
		"options->threads":            func(e *example) { e.options.threads = -1 },
		"options->tolerance":          func(e *example) { e.options.tolerance = cDouble(math.NaN()) },
		"options->memory_limit":       func(e *example) { e.options.memory_limit = -1 },
	} {
		e, handle := newExample(), cHandle(7)
		spoil(e)
		e.reduce(&handle).expect(t, statusInput, words)
		if handle != 0 {
			t.Errorf("%s: the handle is left as %d", words, handle)
		}
	}
	newExample().reduce(nil).expect(t, statusInput, "out is NULL")
}

func TestTheCoresErrorsKeepTheirKind(t *testing.T) {
	stop := cInt32(1)
	for status, spoil := range map[cStatus]func(e *example){
		statusInput:       func(e *example) { e.x = doubles(cDouble(math.NaN()), 0) },
		statusNotSolution: func(e *example) { e.x = doubles(5, 5) },
		statusMemory:      func(e *example) { e.options.memory_limit = 1 },
		statusCancelled:   func(e *example) { e.options.cancel = &stop },
		statusWarning:     func(e *example) { e.x = doubles(1.001, 0) },
	} {
		e, handle := newExample(), cHandle(0)
		spoil(e)
		e.reduce(&handle).expect(t, status, " ")
		free(handle).expect(t, statusOK, "")
	}
	invoke(func(m **cMessages) cStatus { return serve(m, func() error { panic("boom") }) }).expect(t, statusInternal, "boom")
}

func TestStructsMayBeOlderOrNewer(t *testing.T) {
	e, handle := newExample(), cHandle(0)
	e.options.size, e.options.threads = 8, -1 // lies beyond the size, so is not read
	e.reduce(&handle).expect(t, statusOK, "")
	defer free(handle)

	newer := struct {
		cOptions
		added int64
	}{cOptions{size: sizeOf[cOptions]() + 8}, 0}
	for added, refused := range []bool{false, true} {
		a := &arguments{}
		newer.added = int64(added)
		a.options(&newer.cOptions)
		if (a.err != nil) != refused {
			t.Errorf("with a new field of %d: %v", added, a.err)
		}
	}

	older := cReport{size: 16, pinned: 7}
	invoke(func(m **cMessages) cStatus { return doptgoReport(m, handle, &older, nil) }).expect(t, statusOK, "")
	infos := [2]struct {
		cInfo
		added int64
	}{{cInfo{size: sizeOf[cInfo]() + 8}, 7}, {added: 7}}
	gradientInB(&infos[0].cInfo, handle, handle)
	if older.size != 16 || older.pinned != 7 || infos[1].size != infos[0].size || infos[1].added != 0 {
		t.Errorf("report %+v, infos %+v", older, infos)
	}
}

func TestOneBadItemDoesNotStopABatch(t *testing.T) {
	e, handles, statuses := newExample(), make([]cHandle, 3), make([]cStatus, 3)
	e.problem.shared, e.problem.b = sharedACP, doubles(-1, 1, -1, 1, 1, -2)
	x := doubles(1, 0, 5, 5, 0, 2)
	invoke(func(m **cMessages) cStatus {
		return doptgoReduce(m, batched, 3, &e.problem, x, x, nil, nil, &handles[0], &statuses[0])
	}).expect(t, statusNotSolution, "item 1: ")
	gb, outcome := gradientInB(nil, handles...)
	outcome.expect(t, statusOK, "")
	if !slices.Equal(statuses, []cStatus{statusOK, statusNotSolution, statusOK}) || !slices.EqualFunc(gb, []cDouble{-1, 0, 0, 0, 0, -1}, near) {
		t.Errorf("statuses %v, gradients %v", statuses, gb)
	}

	next, values := make([]cHandle, 3), []cDouble{7, 7, 7}
	e.problem.b = doubles(-2, 1, -1, 1, 1, -3)
	invoke(func(m **cMessages) cStatus {
		return doptgoResolve(m, batched, 3, &handles[0], &e.problem, nil, &next[0], nil)
	}).
		expect(t, statusNotConverged, "item 1: ")
	invoke(func(m **cMessages) cStatus { return doptgoSolution(m, batched, &next[0], 3, nil, nil, nil, &values[0]) }).expect(t, statusOK, "")
	if !slices.EqualFunc(values, []cDouble{2, 7, 4.5}, near) {
		t.Errorf("optimal values %v", values)
	}
	free(append(handles, next...)...).expect(t, statusOK, "")
}

func TestMessagesCanCountFromOne(t *testing.T) {
	doptgoCountFrom(1)
	defer doptgoCountFrom(0)
	e, handles := newExample(), make([]cHandle, 2)
	e.problem.shared, e.problem.b = sharedACP, doubles(-1, 1, cDouble(math.NaN()), 1)
	x := doubles(1, 0, 1, 0)
	invoke(func(m **cMessages) cStatus {
		return doptgoReduce(m, batched, 2, &e.problem, x, x, nil, nil, &handles[0], nil)
	}).expect(t, statusInput, "item 2: b[1] is NaN")
	free(handles...).expect(t, statusOK, "")
}

func TestHandlesOfOneBatchMustAgreeInSize(t *testing.T) {
	var sparse, full cHandle
	e := newExample()
	e.reduce(&sparse)
	e.a = cMatrix{values: doubles(-1, 0, 0, -1)}
	e.reduce(&full)
	defer free(sparse, full)
	_, outcome := gradientInB(nil, sparse, full)
	outcome.expect(t, statusInput, "handles[0] and handles[1]")
}

func TestAHandleIsFreedOnceWhileOthersUseIt(t *testing.T) {
	for range 50 {
		var handle cHandle
		newExample().reduce(&handle).expect(t, statusOK, "")
		var group sync.WaitGroup
		freed := make([]cStatus, 2)
		for i := range 6 {
			group.Add(1)
			go func() {
				defer group.Done()
				if i%3 == 1 {
					freed[i/3] = free(handle).status
				} else if gb, outcome := gradientInB(nil, handle); outcome.status != statusOK || !near(gb[0], -1) {
					outcome.expect(t, statusHandle, "reduce the problem again")
				}
			}()
		}
		group.Wait()
		slices.Sort(freed)
		if !slices.Equal(freed, []cStatus{statusHandle, statusOK}) {
			t.Fatalf("two frees gave %v", freed)
		}
	}
}

func TestIncompleteBLASIsRefused(t *testing.T) {
	for words, table := range map[string]cBLAS{
		"blas->size":          {},
		"blas->integer_bytes": {size: sizeOf[cBLAS](), integer_bytes: 2},
		"blas->dgemm is NULL": {size: sizeOf[cBLAS](), integer_bytes: 4},
	} {
		invoke(func(m **cMessages) cStatus { return doptgoSetBLAS(m, &table) }).expect(t, statusInput, words)
	}
	invoke(func(m **cMessages) cStatus { return doptgoLoadBLAS(m, nil) }).expect(t, statusInput, "path is NULL")
}

// goString reads a C string. Without cgo a test cannot free it.
func goString(message *cChar) string {
	var text []byte
	for p := unsafe.Pointer(message); p != nil && *(*byte)(p) != 0; p = unsafe.Add(p, 1) {
		text = append(text, *(*byte)(p))
	}
	return string(text)
}
