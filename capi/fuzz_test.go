package main

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"
	"unsafe"
)

// source draws the arguments of a call from the fuzzer's bytes. Zeros give a
// well-formed call. Buffers are always as long as valid sizes say, since no
// library can check that.
type source []byte

func (s *source) next(n int) int {
	if len(*s) == 0 {
		return 0
	}
	value := int((*s)[0])
	*s = (*s)[1:]
	return value % n
}

// field returns good, or now and then a value that no field accepts.
func (s *source) field(good int) int64 {
	wild := []int64{-1, math.MinInt64, math.MinInt32, 1<<32 - 1, 1<<62 - 1, math.MaxInt64}
	if i := s.next(256); i >= 250 {
		return wild[i-250]
	}
	return int64(good)
}

func (s *source) number(good float64) cDouble {
	odd := []float64{math.NaN(), math.Inf(1), math.Inf(-1), 1e308, -1e99, 1e99, 5e-324, 1e-160, 1e-8, 1e8}
	switch i := s.next(256); {
	case i == 0:
		return cDouble(good)
	case i >= 246:
		return cDouble(odd[i-246])
	default:
		return cDouble(i%9-4) / 2
	}
}

func (s *source) numbers(n int, good float64) *cDouble {
	if s.next(256) == 255 {
		return nil
	}
	values := make([]cDouble, n, n+1)
	for i := range values {
		values[i] = s.number(good)
	}
	return unsafe.SliceData(values)
}

func indices[T int32 | int64](values []int64) unsafe.Pointer {
	converted := make([]T, len(values), len(values)+1)
	for i, value := range values {
		converted[i] = T(value)
	}
	return unsafe.Pointer(unsafe.SliceData(converted))
}

func (s *source) matrix(rows, cols, count int, good float64) *cMatrix {
	layout, base, wide := s.next(3), s.next(2), s.next(2)
	m := &cMatrix{layout: cInt32(s.field(layout) | int64(layout)), index_base: cInt32(base), index_bytes: cInt32(s.field(4 + 4*wide))}
	entries := rows * cols
	if layout == layoutCSC {
		colptr, rowidx := []int64{s.field(base)}, []int64{}
		for range cols {
			for range s.next(4) {
				rowidx = append(rowidx, s.field(base+s.next(max(rows, 1))))
			}
			colptr = append(colptr, int64(base+len(rowidx))|min(s.field(0), 0))
		}
		convert := []func([]int64) unsafe.Pointer{indices[int32], indices[int64]}[wide]
		entries, m.colptr, m.rowidx = len(rowidx), convert(colptr), convert(rowidx)
	}
	m.values = s.numbers(count*max(entries, rows*cols), good)
	return m
}

func (s *source) cones() (list []cCone, rows int) {
	list = make([]cCone, s.next(4), 4)
	for i := range list {
		kind, dim, count, good := s.next(13), 3-s.next(4), 0, 0.5
		switch kind {
		case 4, 5:
			rows += dim*(dim+1)/2 - dim
		case 6:
			rows += dim*dim - dim
		case 9, 10:
			count = 1
		case 11:
			count = 2
		case 12:
			count = 2 * max(dim-1, 0)
		}
		rows += dim
		list[i] = cCone{
			kind: cInt32(s.field(kind) | int64(kind)), dim: cInt64(s.field(dim)),
			parameter_count: cInt32(s.field(count)), parameters: s.numbers(count, good),
		}
	}
	return list, rows
}

func (s *source) options() *cOptions {
	return &cOptions{
		size: cUint32(s.field(int(sizeOf[cOptions]()))), method: cInt32(s.field(s.next(4))),
		polish: cInt32(s.next(2)), lazy: cInt32(s.next(2)), borrow: cInt32(s.next(2)), threads: cInt32(s.field(0)),
		tolerance: []cDouble{cDouble(math.Inf(1)), 0, s.number(0)}[s.next(3)], memory_limit: cInt64(s.field(0)),
	}
}

// sound fails unless a call ended in a status that it explains, and that is not a
// fault of the library, with finite outputs if it succeeded.
func sound(t *testing.T, name string, outputs []cDouble, export func(message **cMessages) cStatus) bool {
	t.Helper()
	clear(outputs)
	r := invoke(export)
	if r.status == statusInternal || (r.status == statusOK) != (r.message == "") {
		t.Fatalf("%s: status %d, %q", name, r.status, r.message)
	}
	if r.status >= 0 && slices.ContainsFunc(outputs, func(v cDouble) bool { return math.IsNaN(float64(v * 0)) }) {
		t.Fatalf("%s: status %d with outputs that are not finite", name, r.status)
	}
	return r.status >= 0
}

// use calls everything that takes the handles of a batch.
func (s *source) use(t *testing.T, handles []cHandle, m, n int) {
	t.Helper()
	count := len(handles)
	room := count * (m + n + 3) * (m + n)
	outputs := make([]cDouble, 6*room)
	out := func(i int) *cDouble { return &outputs[i*room] }
	info := make([]cInfo, count)
	info[0].size = cUint32(s.field(int(sizeOf[cInfo]())))
	sound(t, "jvp", outputs, func(message **cMessages) cStatus {
		return doptgoJVP(message, batched, &handles[0], cInt64(s.field(count)), s.matrix(m, n, count, 1), s.numbers(count*m, 1),
			s.numbers(count*n, 1), s.matrix(n, n, count, 1), out(0), out(1), out(2), s.options(), &info[0])
	})
	sound(t, "vjp", outputs, func(message **cMessages) cStatus {
		return doptgoVJP(message, single, &handles[0], cInt64(s.field(count)), s.numbers(count*n, 1), s.numbers(count*m, 1),
			s.numbers(count*m, 1), out(0), out(1), out(2), out(3), s.options(), &info[0])
	})
	sound(t, "value gradient", outputs, func(message **cMessages) cStatus {
		return doptgoValueGradient(message, single, &handles[0], 1, out(0), out(1), out(2), out(3), nil, nil)
	})
	sound(t, "reduced QP", nil, func(message **cMessages) cStatus {
		return doptgoReducedQP(message, handles[0], out(0), out(1), out(2), out(3), out(4), out(5))
	})
	sound(t, "report", nil, func(message **cMessages) cStatus {
		return doptgoReport(message, handles[0], &cReport{size: cUint32(s.field(int(sizeOf[cReport]())))}, &make([]cInt64, 16)[0])
	})
}

func addSeeds(f *testing.F) {
	rng := rand.New(rand.NewPCG(1, 2))
	for range 200 {
		seed := make([]byte, rng.IntN(300))
		for i := range seed {
			if i < 8 || rng.IntN(3) == 0 {
				seed[i] = byte(rng.IntN(248))
			}
		}
		f.Add(seed)
	}
}

func FuzzConicProblem(f *testing.F) {
	addSeeds(f)
	f.Fuzz(func(t *testing.T, bytes []byte) {
		s := source(bytes)
		count, n := 1+s.next(2), 3-s.next(4)
		list, m := s.cones()
		problem := func() *cProblem {
			p := &cProblem{
				size: cUint32(s.field(int(sizeOf[cProblem]()))), shared: cUint32(s.field(s.next(16))),
				m: cInt64(s.field(m)), n: cInt64(s.field(n)), cones: unsafe.SliceData(list), cone_count: cInt64(s.field(len(list))),
				A: s.matrix(m, n, count, 1), b: s.numbers(count*m, 0), c: s.numbers(count*n, 0),
			}
			if s.next(2) == 0 {
				p.P = s.matrix(n, n, count, 1)
			}
			return p
		}
		first, second := make([]cHandle, count), make([]cHandle, count)
		defer func() { free(append(first, second...)...).expect(t, statusOK, "") }()
		if sound(t, "reduce", nil, func(message **cMessages) cStatus {
			return doptgoReduce(message, batched, cInt64(s.field(count)), problem(), s.numbers(count*n, 0), s.numbers(count*m, 0),
				s.numbers(count*m, 0), s.options(), &first[0], nil)
		}) {
			s.use(t, first, m, n)
			sound(t, "resolve", nil, func(message **cMessages) cStatus {
				return doptgoResolve(message, batched, cInt64(count), &first[0], problem(), s.options(), &second[0], nil)
			})
		}
	})
}

func FuzzNonlinearProgram(f *testing.F) {
	addSeeds(f)
	f.Fuzz(func(t *testing.T, bytes []byte) {
		s := source(bytes)
		n := 3 - s.next(4)
		list, m := s.cones()
		nlp := &cNLP{
			size: cUint32(s.field(int(sizeOf[cNLP]()))), reserved: cUint32(s.field(0)),
			m: cInt64(s.field(m)), n: cInt64(s.field(n)), cones: unsafe.SliceData(list), cone_count: cInt64(s.field(len(list))),
			hessian: s.matrix(n, n, 1, 1), jacobian: s.matrix(m, n, 1, 1), constraints: s.numbers(m, 0), gradient: s.numbers(n, 0),
		}
		handle := make([]cHandle, 1)
		if sound(t, "reduce", nil, func(message **cMessages) cStatus {
			return doptgoReduceNLP(message, nlp, s.numbers(n, 0), s.numbers(m, 0), s.options(), &handle[0])
		}) {
			defer free(handle...)
			s.use(t, handle, m, n)
		}
	})
}
