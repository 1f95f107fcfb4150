package main

import (
	"math/rand/v2"
	"testing"
	"unsafe"

	"dopt/internal/batch"
)

// The kinds of cone, as in dopt.h.
const (
	zeroCone        = 0
	nonnegativeCone = 1
	secondOrderCone = 2
	psdCone         = 4
	exponentialCone = 7
)

// testLayer calls a layer through its exports.
type testLayer struct {
	testing.TB
	handle          cHandle
	m, n            int
	inputs, outputs []int
}

// array is an input, an operand or a result of a call.
type array struct {
	values []float64
	single []float32
	shared bool
}

func first[T any](values []T) *T { return unsafe.SliceData(values) }

func asIs(source int) cMap { return cMap{source: cInt64(source)} }

// denseMap is the map whose matrix has these rows.
func denseMap(rows ...[]float64) cMap {
	starts, columns, weights := []cInt64{0}, []cInt64{}, []cDouble{}
	for _, row := range rows {
		for j, weight := range row {
			columns, weights = append(columns, cInt64(j)), append(weights, cDouble(weight))
		}
		starts = append(starts, cInt64(len(columns)))
	}
	return cMap{starts: first(starts), columns: first(columns), weights: first(weights)}
}

func wide(sizes []int) (converted []cInt64) {
	for _, size := range sizes {
		converted = append(converted, cInt64(size))
	}
	return converted
}

func structureOf(m, n int, a, p *cMatrix, cones ...cCone) *cProblem {
	return &cProblem{size: cUint32(unsafe.Sizeof(cProblem{})), m: cInt64(m), n: cInt64(n), A: a, P: p, cones: first(cones), cone_count: cInt64(len(cones))}
}

func newTestLayer(t testing.TB, structure *cProblem, inputs, outputs []int, data, readout []cMap) *testLayer {
	l := &testLayer{TB: t, m: int(structure.m), n: int(structure.n), inputs: inputs, outputs: outputs}
	program := cProgram{
		structure: structure, input_count: cInt64(len(inputs)), output_count: cInt64(len(outputs)),
		input_sizes: first(wide(inputs)), output_sizes: first(wide(outputs)), data: first(data), readout: first(readout),
	}
	if status := doptgoLayerNew(new(*cMessages), &program, &l.handle); status != 0 {
		t.Fatalf("the layer is refused with the status %d", status)
	}
	t.Cleanup(func() { doptgoLayerFree(new(*cMessages), l.handle) })
	return l
}

// conicLayer has the inputs A, b, c and maybe P, and the outputs x, y, s and the value.
func conicLayer(t testing.TB, structure *cProblem, aSize, pSize int) *testLayer {
	m, n := int(structure.m), int(structure.n)
	inputs, data := []int{aSize, m, n}, []cMap{asIs(0), asIs(1), asIs(2), asIs(-1), asIs(-1)}
	if structure.P != nil {
		inputs, data[3] = append(inputs, pSize), asIs(3)
	}
	return newTestLayer(t, structure, inputs, []int{n, m, m, 1}, data, []cMap{asIs(0), asIs(1), asIs(2), asIs(3)})
}

func arraysOf(list []array) *cArray {
	arrays := make([]cArray, len(list))
	for k, b := range list {
		arrays[k] = cArray{values: unsafe.Pointer(first(b.values)), shared: flag(b.shared)}
		if b.single != nil {
			arrays[k].values, arrays[k].single = unsafe.Pointer(first(b.single)), 1
		}
	}
	return first(arrays)
}

// roomLike returns arrays for count items, which are shared where like's are.
func roomLike(sizes []int, count int, like []array) []array {
	list := make([]array, len(sizes))
	for k, size := range sizes {
		list[k].shared = like != nil && like[k].shared
		if !list[k].shared {
			size *= count
		}
		list[k].values = make([]float64, size)
	}
	return list
}

func randomLike(random *rand.Rand, sizes []int, count int, like []array) []array {
	list := roomLike(sizes, count, like)
	for _, b := range list {
		for i := range b.values {
			b.values[i] = random.NormFloat64()
		}
	}
	return list
}

// solved is a solve with all that it wrote.
type solved struct {
	*testLayer
	call            cCall
	status          cStatus
	given, solution []array
	states          []float64
	statuses        []cStatus
}

func (l *testLayer) prepare(count int, inputs []array) *solved {
	const header = 10
	s := &solved{testLayer: l, given: inputs, solution: roomLike(l.outputs, count, nil), statuses: make([]cStatus, count)}
	s.states = make([]float64, count*(header+l.n+2*l.m))
	s.call = cCall{
		layer: l.handle, count: cInt64(count), inputs: arraysOf(inputs), results: arraysOf(s.solution),
		states: (*cDouble)(first(s.states)), statuses: first(s.statuses), options: &cOptions{size: cUint32(unsafe.Sizeof(cOptions{}))},
	}
	return s
}

func (s *solved) run() *solved {
	s.free()
	s.status = doptgoLayerCall(new(*cMessages), &s.call, nil)
	return s
}

func (s *solved) free() {
	if s.call.run != 0 {
		doptgoLayerFree(new(*cMessages), s.call.run)
		s.call.run = 0
	}
}

func (l *testLayer) solve(count int, inputs []array) *solved { return l.prepare(count, inputs).run() }

func (s *solved) derivativeCall(kind batch.Kind, operands, results []array) *cCall {
	call := s.call
	call.kind, call.operands, call.results, call.statuses = cInt32(kind), arraysOf(operands), arraysOf(results), nil
	return &call
}

// derive returns the results of a derivative, which must neither fail nor warn.
func (s *solved) derive(kind batch.Kind, operands []array) []array {
	s.Helper()
	results := roomLike(s.inputs, int(s.call.count), s.given)
	if kind == batch.JVP {
		results = roomLike(s.outputs, int(s.call.count), nil)
	}
	call := s.derivativeCall(kind, operands, results)
	if status := doptgoLayerCall(new(*cMessages), call, nil); status != 0 {
		s.Fatalf("the derivative of kind %d has the status %d: %+v", kind, status, *call)
	}
	return results
}

func flat(list []array) (all []float64) {
	for _, b := range list {
		all = append(all, b.values...)
	}
	return all
}

// randomQPs returns the inputs of a qpLayer, with slacks in (0, 1) at a Gaussian point.
// P is I, or with a coupling of 1, LLᵀ/n + 0.1·I.
func randomQPs(random *rand.Rand, count, n, equalities, m int, coupling float64) []array {
	data := randomLike(random, []int{m * n, m, n, n * n}, count, nil)
	for item := range count {
		a, b, p := data[0].values[item*m*n:], data[1].values[item*m:], data[3].values[item*n*n:][:n*n]
		extra := randomLike(random, []int{n, n * n}, 1, nil)
		for i := range m {
			b[i] = 0
			if i >= equalities {
				b[i] = random.Float64()
			}
			for j, x := range extra[0].values {
				b[i] += a[i*n+j] * x
			}
		}
		clear(p)
		for i := range n {
			p[i*n+i] = 1 - 0.9*coupling
			for j := range n * int(coupling) {
				for k := range n {
					p[i*n+j] += extra[1].values[i*n+k] * extra[1].values[j*n+k] / float64(n)
				}
			}
		}
	}
	return data
}

func qpLayer(t testing.TB, n, equalities, m int) *testLayer {
	cones := []cCone{{kind: zeroCone, dim: cInt64(equalities)}, {kind: nonnegativeCone, dim: cInt64(m - equalities)}}
	return conicLayer(t, structureOf(m, n, &cMatrix{}, &cMatrix{}, cones...), m*n, n*n)
}
