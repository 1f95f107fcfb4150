package main

import (
	"math"
	"math/rand/v2"
	"runtime"
	"runtime/debug"
	"runtime/pprof"
	"slices"
	"testing"
	"time"
	"unsafe"

	gonum "gonum.org/v1/gonum/floats"

	"dopt/core"
	"dopt/internal/batch"
	"dopt/internal/engine"
	"dopt/internal/host/memory"
)

// mappedLayer projects Fp + g onto the half-plane x₁ + θx₂ ≤ 0.1, or onto the disc of the radius
// 1 + θ/10, and adds θ to the value. It has the inputs p and θ, and its last output is the value.
func mappedLayer(t testing.TB, disc bool) *testLayer {
	costs, hessian := denseMap([]float64{-2, 1, 0, -0.5}, []float64{0, -1, 0.3, 0}), denseMap([]float64{0, 0, 0, 1}, nil, nil, []float64{0, 0, 0, 1})
	offset, one := denseMap([]float64{0, 0, 1}), []float64{0, 0, 0, 1}
	readout := []cMap{denseMap([]float64{1, 2}, []float64{0, 0, 3}), asIs(3)}
	if disc {
		structure := structureOf(3, 2, &cMatrix{}, &cMatrix{}, cCone{kind: secondOrderCone, dim: 3})
		data := []cMap{denseMap(nil, nil, one, nil, nil, one), denseMap([]float64{0, 0, 0.1, 1}, nil, nil), costs, hessian, offset}
		return newTestLayer(t, structure, []int{2, 1}, []int{2, 1}, data, readout)
	}
	structure := structureOf(1, 2, &cMatrix{}, &cMatrix{}, cCone{kind: nonnegativeCone, dim: 1})
	data := []cMap{denseMap(one, []float64{0, 0, 1}), denseMap([]float64{0, 0, 0, 0.1}), costs, hessian, offset}
	return newTestLayer(t, structure, []int{2, 1}, []int{2, 1}, data, readout)
}

// simplexLayer has linear programs over simplices near that of x ≥ −1 and x₁ + x₂ ≤ 1, with shared costs.
func simplexLayer(t testing.TB, random *rand.Rand, count int) (*testLayer, []array) {
	l := conicLayer(t, structureOf(3, 2, &cMatrix{}, nil, cCone{kind: nonnegativeCone, dim: 3}), 6, 0)
	inputs := randomLike(random, l.inputs, count, []array{{}, {}, {shared: true}})
	for k, centre := range [][]float64{{-1, 0, 0, -1, 1, 1}, {1, 1, 1}} {
		for i, noise := range inputs[k].values {
			inputs[k].values[i] = centre[i%len(centre)] + noise/10
		}
	}
	return l, inputs
}

// eachFamily runs a test on layers of every path, with a batch that shares one input.
func eachFamily(t *testing.T, count int, test func(t *testing.T, l *testLayer, inputs []array, random *rand.Rand)) {
	for _, name := range []string{"dense", "linear", "half-plane", "disc"} {
		t.Run(name, func(t *testing.T) {
			random := rand.New(rand.NewPCG(1, 2))
			switch name {
			case "dense":
				inputs := randomQPs(random, count, 4, 1, 6, 1)
				inputs[3] = array{values: inputs[3].values[:16], shared: true}
				test(t, qpLayer(t, 4, 1, 6), inputs, random)
			case "linear":
				l, inputs := simplexLayer(t, random, count)
				test(t, l, inputs, random)
			default:
				l := mappedLayer(t, name == "disc")
				test(t, l, randomLike(random, l.inputs, count, []array{{}, {shared: true}}), random)
			}
		})
	}
}

func nearly(got, want []float64, tolerance float64) bool {
	return gonum.Distance(got, want, 2) <= tolerance*gonum.Norm(want, 2)
}

func TestLayerDerivativesMatchDifferencesAndAreAdjoint(t *testing.T) {
	const count, step = 12, 1e-6
	eachFamily(t, count, func(t *testing.T, l *testLayer, inputs []array, random *rand.Rand) {
		for _, smoothing := range []cDouble{0, 0.05} {
			tangents, seeds := randomLike(random, l.inputs, count, inputs), randomLike(random, l.outputs, count, nil)
			ofValue := make([]array, len(l.outputs))
			ofValue[len(ofValue)-1] = array{values: []float64{1}, shared: true}
			at := func(length float64) *solved {
				moved := roomLike(l.inputs, count, inputs)
				for k := range moved {
					gonum.AddScaledTo(moved[k].values, inputs[k].values, length, tangents[k].values)
				}
				s := l.prepare(count, moved)
				s.call.options.smoothing = smoothing
				if s.run().status != 0 {
					t.Fatalf("the statuses are %v", s.statuses)
				}
				return s
			}
			difference := func(after, before []array) []float64 {
				change := flat(after)
				gonum.Sub(change, flat(before))
				gonum.Scale(0.5/step, change)
				return change
			}
			ahead, behind, s := at(step), at(-step), at(0)
			changes, gradients := flat(s.derive(batch.JVP, tangents)), flat(s.derive(batch.VJP, seeds))
			if want := difference(ahead.solution, behind.solution); !nearly(changes, want, 1e-6) {
				t.Errorf("smoothing %g: the JVP is %v, but differences give %v", smoothing, changes, want)
			}
			forward, backward := gonum.Dot(changes, flat(seeds)), gonum.Dot(gradients, flat(tangents))
			if math.Abs(forward-backward) > 1e-9*math.Abs(forward) {
				t.Errorf("smoothing %g: the JVP gives %v and the VJP %v", smoothing, forward, backward)
			}
			want := difference(ahead.derive(batch.VJP, ofValue), behind.derive(batch.VJP, ofValue))
			if got := flat(s.derive(batch.Hessian, tangents)); !nearly(got, want, 1e-6) {
				t.Errorf("smoothing %g: the Hessian gives %v, but differences %v", smoothing, got, want)
			}
			s.free()
			l.solve(0, inputs)
			if again := flat(s.derive(batch.VJP, seeds)); !nearly(again, gradients, 1e-9) {
				t.Errorf("smoothing %g: from the states alone, the VJP is %v, not %v", smoothing, again, gradients)
			}
		}
	})
}

func TestLayerItemsDependOnNeitherTheBatchNorTheThreads(t *testing.T) {
	const count = 400
	eachFamily(t, count, func(t *testing.T, l *testLayer, inputs []array, random *rand.Rand) {
		seeds := randomLike(random, l.outputs, count, nil)
		all, serial := l.solve(count, inputs), l.prepare(count, inputs)
		serial.call.options.threads = 1
		gradients := all.derive(batch.VJP, seeds)
		if !slices.Equal(flat(gradients), flat(serial.run().derive(batch.VJP, seeds))) {
			t.Error("the gradients depend on the threads")
		}
		item := func(list []array, sizes []int, i int) []array {
			own := slices.Clone(list)
			for k, size := range sizes {
				if !own[k].shared {
					own[k].values = own[k].values[i*size:][:size]
				}
			}
			return own
		}
		shared := len(inputs) - 1
		sum := make([]float64, l.inputs[shared])
		for i := range count {
			alone := l.solve(1, item(inputs, l.inputs, i))
			own := alone.derive(batch.VJP, item(seeds, l.outputs, i))
			gonum.Add(sum, own[shared].values)
			if !slices.Equal(flat(alone.solution), flat(item(all.solution, l.outputs, i))) || !slices.Equal(flat(own[:shared]), flat(item(gradients, l.inputs, i)[:shared])) {
				t.Fatalf("item %d differs when it is alone", i)
			}
			alone.free()
		}
		if !nearly(gradients[shared].values, sum, 1e-12) {
			t.Errorf("the shared gradient is %v, but the items' add up to %v", gradients[shared].values, sum)
		}
	})
}

func TestLayerRowsBelongToTheirItems(t *testing.T) {
	const count, repeat, rounds = 3, 2, 2
	eachFamily(t, count, func(t *testing.T, l *testLayer, inputs []array, random *rand.Rand) {
		const rows = rounds * count * repeat
		s, tangents := l.solve(count, inputs), randomLike(random, l.inputs, rows, nil)
		results := roomLike(l.outputs, rows, nil)
		call := s.derivativeCall(batch.JVP, tangents, results)
		call.rows, call.repeat = rows, repeat
		doptgoLayerCall(new(*cMessages), call, nil)
		for row := range rows {
			one := make([]array, len(l.inputs))
			for k, size := range l.inputs {
				one[k] = array{values: tangents[k].values[row*size:][:size], shared: true}
			}
			size := l.outputs[0]
			if want := s.derive(batch.JVP, one)[0].values[row/repeat%count*size:][:size]; !slices.Equal(results[0].values[row*size:][:size], want) {
				t.Errorf("row %d is not its item's", row)
			}
		}
	})
}

func TestLayerTakesSinglePrecisionWarmStartsAndStraightThrough(t *testing.T) {
	const count = 20
	eachFamily(t, count, func(t *testing.T, l *testLayer, inputs []array, random *rand.Rand) {
		narrow := slices.Clone(inputs)
		for k := range inputs {
			for i, value := range inputs[k].values {
				narrow[k].single, inputs[k].values[i] = append(narrow[k].single, float32(value)), float64(float32(value))
			}
		}
		cold, warm := l.solve(count, inputs), l.prepare(count, narrow)
		before := cReport{size: cUint32(unsafe.Sizeof(cReport{}))}
		doptgoLayerItem(new(*cMessages), l.handle, 3, &before, nil, nil)
		outputs := make([]float32, count*l.outputs[0])
		warm.solution[0].single, warm.call.flags = outputs, 1
		warm.call.results = arraysOf(warm.solution)
		warm.run()
		for i, want := range cold.solution[0].values {
			if math.Abs(float64(outputs[i])-want) > 1e-6*(1+math.Abs(want)) {
				t.Fatalf("output %d is %v in single precision, and %v in double", i, outputs[i], want)
			}
		}
		report := cReport{size: cUint32(unsafe.Sizeof(cReport{}))}
		if status := doptgoLayerItem(new(*cMessages), l.handle, 3, &report, nil, nil); status != 0 || report.resolved != 1 || report.iterations >= max(1, before.iterations) {
			t.Errorf("a warm start at the solution has the status %d and the report %+v", status, report)
		}
		seeds, smooth := randomLike(random, l.outputs, count, nil), l.prepare(count, inputs)
		cold.call.options.smoothing, smooth.call.options.smoothing = 0.1, 0.1
		if got, want := flat(cold.derive(batch.VJP, seeds)), flat(smooth.run().derive(batch.VJP, seeds)); !nearly(got, want, 1e-8) {
			t.Errorf("straight through gives %v, but the smoothed layer %v", got, want)
		}
	})
}

// The items keep ½x² + cx between bounds: clearly, on a kink, between crossed bounds, and with NaN.
func TestLayerKeepsEachItemsOutcomeApart(t *testing.T) {
	l := qpLayer(t, 1, 0, 2)
	inputs := []array{
		{values: []float64{-1, 1}, shared: true}, {values: []float64{-1, 2, -1, 2, -2, 1, -1, 2}},
		{values: []float64{0, -2, 0, math.NaN()}}, {values: []float64{1}, shared: true},
	}
	s := l.solve(4, inputs)
	const infeasible, badInput = -9, -1
	if !slices.Equal(s.statuses, []cStatus{0, 0, infeasible, badInput}) || s.status != infeasible || s.call.failed != 2 || s.call.first_failed != 2 {
		t.Fatalf("the statuses are %v, and the call is %+v", s.statuses, s.call)
	}
	if x := s.solution[0].values; !nearly(x, []float64{1, 2, 0, 0}, 1e-9) {
		t.Errorf("x is %v", x)
	}
	seeds, gradients := []array{{values: []float64{1, 1, 1, math.Inf(1)}}, {}, {}, {}}, roomLike(l.inputs, 4, inputs)
	call := s.derivativeCall(batch.VJP, seeds, gradients)
	status := doptgoLayerCall(new(*cMessages), call, nil)
	if status != 1 || call.failed != 0 || call.warned != 1 || call.first_warned != 1 || core.Warnings(call.warnings) != core.Kink {
		t.Errorf("the VJP has the status %d, and the call is %+v", status, *call)
	}
	if gb := gradients[1].values; gb[0] != -1 || gonum.Norm(gb[4:], 1) != 0 || math.IsNaN(gonum.Sum(flat(gradients))) {
		t.Errorf("the gradients are %v", gradients)
	}
	latest := cInfo{size: cUint32(unsafe.Sizeof(cInfo{}))}
	if doptgoLayerItem(new(*cMessages), s.call.run, 1, nil, nil, &latest) != 0 || core.Warnings(latest.warnings) != core.Kink || batch.Kind(latest.reserved) != batch.VJP {
		t.Errorf("the run remembers %+v of the kink", latest)
	}
	seeds[0].values[0] = math.Inf(1)
	doptgoLayerCall(new(*cMessages), call, nil)
	if gb := gradients[1].values; !math.IsNaN(gb[0]) || math.IsNaN(gb[2]) {
		t.Errorf("an infinite seed for item 0 gives %v", gb)
	}

	other, _ := core.Solve(core.Problem{
		A: &core.Matrix{Values: []float64{-1, 1}}, B: []float64{-1, 2}, C: []float64{-1.5}, P: &core.Matrix{Values: []float64{1}}, Cones: mustFind(t, l).Family.Cones,
	}, nil)
	handles := make([]cHandle, 2)
	register(handles, []*engine.Reduction{(*engine.Reduction)(other)})
	status = doptgoLayerAdopt(new(*cMessages), &s.call, 2, first([]cInt64{2, 3}), first(handles), first([]cStatus{0, -6}))
	if release(handles[0]) != nil {
		t.Error("the adopted reduction's handle cannot be freed")
	}
	if status != -6 || s.call.failed != 1 || s.solution[0].values[2] != 1.5 || s.statuses[2] != 0 {
		t.Errorf("adopting has the status %d, x = %v and the call %+v", status, s.solution[0].values, s.call)
	}
	doptgoLayerCall(new(*cMessages), call, nil)
	if gc := gradients[2].values; gc[2] != -1 {
		t.Errorf("the adopted item has the gradient %v", gc[2])
	}
	s.free()
	l.solve(0, inputs)
	if _, err := other.Report(); err == nil {
		t.Error("the adopted reduction outlives its run")
	}
}

func mustFind(t *testing.T, l *testLayer) *batch.Layer {
	layer, err := findLayer(l.handle)
	if err != nil {
		t.Fatal(err)
	}
	return layer
}

func TestLayerRefusesBadCallsAsAWhole(t *testing.T) {
	l := qpLayer(t, 3, 0, 6)
	inputs, cancel := randomQPs(rand.New(rand.NewPCG(1, 3)), 2, 3, 0, 6, 1), cInt32(1)
	for name, c := range map[string]struct {
		spoil  func(call *cCall)
		status cStatus
	}{
		"a stale layer":   {func(call *cCall) { call.layer++ }, -4},
		"an unknown kind": {func(call *cCall) { call.kind = 4 }, -1},
		"no inputs":       {func(call *cCall) { call.inputs = nil }, -1},
		"a NULL input":    {func(call *cCall) { call.inputs.values = nil }, -1},
		"a shared output": {func(call *cCall) { call.results.shared = 1 }, -1},
		"no states":       {func(call *cCall) { call.kind, call.operands, call.states = 1, call.inputs, nil }, -1},
		"uneven rows":     {func(call *cCall) { call.kind, call.operands, call.rows = 1, call.inputs, 3 }, -1},
		"cancelled":       {func(call *cCall) { call.options.cancel = &cancel }, -5},
	} {
		s := l.prepare(2, inputs)
		c.spoil(&s.call)
		if s.run().status != c.status || s.call.failed != 0 || s.call.run != 0 {
			t.Errorf("%s: the status is %d, and the call %+v", name, s.status, s.call)
		}
	}
}

func TestLayerAllocatesNothingPerItem(t *testing.T) {
	const count = 2000
	l, random := qpLayer(t, 3, 0, 6), rand.New(rand.NewPCG(1, 4))
	s := l.solve(count, randomQPs(random, count, 3, 0, 6, 1))
	backward := s.derivativeCall(batch.VJP, randomLike(random, l.outputs, count, nil), roomLike(l.inputs, count, nil))
	allocations := testing.AllocsPerRun(3, func() {
		s.run()
		doptgoLayerCall(new(*cMessages), backward, nil)
	})
	if !memory.LeakyPools && allocations > 100 {
		t.Errorf("a step of %d items makes %v allocations", count, allocations)
	}
}

func TestLayerCallsStartNoThreadsAndLeaveNoGoroutines(t *testing.T) {
	const count, calls = 300, 300
	l, random := qpLayer(t, 3, 0, 6), rand.New(rand.NewPCG(1, 5))
	s, threads := l.solve(count, randomQPs(random, count, 3, 0, 6, 1)), pprof.Lookup("threadcreate")
	s.call.options.threads = 4
	backward := s.derivativeCall(batch.VJP, randomLike(random, l.outputs, count, nil), roomLike(l.inputs, count, nil))
	threadsBefore, goroutinesBefore := threads.Count(), runtime.NumGoroutine()
	for range calls {
		s.run()
		doptgoLayerCall(new(*cMessages), backward, nil)
	}
	// The runtime may add a thread for each of its processors, once.
	if added := threads.Count() - threadsBefore; added > 2*runtime.GOMAXPROCS(0)+2 {
		t.Errorf("%d steps started %d threads", calls, added)
	}
	for wait := 0; runtime.NumGoroutine() > goroutinesBefore; wait++ {
		if wait == 1000 {
			t.Fatalf("%d goroutines are left, where there were %d", runtime.NumGoroutine(), goroutinesBefore)
		}
		time.Sleep(10 * time.Millisecond)
	}
}

// An item on the general path keeps its factors, which are pooled, behind two small objects.
func TestLayerRecyclesTheGeneralPathsMemory(t *testing.T) {
	const count = 200
	random := rand.New(rand.NewPCG(1, 6))
	l, inputs := simplexLayer(t, random, count)
	s := l.solve(count, inputs)
	defer s.free()
	backward := s.derivativeCall(batch.VJP, randomLike(random, l.outputs, count, nil), roomLike(l.inputs, count, nil))
	defer debug.SetGCPercent(debug.SetGCPercent(-1)) // a collection empties the pools
	allocations := testing.AllocsPerRun(5, func() {
		s.run()
		doptgoLayerCall(new(*cMessages), backward, nil)
	})
	if !memory.LeakyPools && allocations > 2*count+100 {
		t.Errorf("a step of %d items makes %v allocations", count, allocations)
	}
}
