package main

import (
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"dopt/cones"
	"dopt/core"
	"dopt/internal/batch"
	"dopt/internal/diagnose"
)

// denseBatch is the same problems for a layer and for package core.
type denseBatch struct {
	*testLayer
	count    int
	data     []array
	problems []core.Problem
}

func newDenseBatch(l *testLayer, count int, data []array, list []cones.Cone) denseBatch {
	b := denseBatch{testLayer: l, count: count, data: data}
	for i := range count {
		part := func(k int) []float64 {
			if data[k].shared {
				return data[k].values
			}
			return data[k].values[i*l.inputs[k]:][:l.inputs[k]]
		}
		p := core.Problem{A: &core.Matrix{Values: part(0)}, B: part(1), C: part(2), Cones: list}
		if len(data) > 3 {
			p.P = &core.Matrix{Values: part(3)}
		}
		b.problems = append(b.problems, p)
	}
	return b
}

// quadraticBatch is for the active-set method.
func quadraticBatch(t testing.TB, count, n, m int, sharedP bool) denseBatch {
	data := randomQPs(rand.New(rand.NewPCG(4, 1)), count, n, 1, m, 1)
	if sharedP {
		data[3] = array{values: data[3].values[:n*n], shared: true}
	}
	return newDenseBatch(qpLayer(t, n, 1, m), count, data, []cones.Cone{cones.Zero(1), cones.Nonnegative(m - 1)})
}

// mixedBatch is for the lockstep method, unless its last cone is a second-order one. Its items
// have the first so many flaws in turn.
func mixedBatch(t testing.TB, count, flaws int, last cCone, cone cones.Cone) denseBatch {
	const n, m = mixedVariables, mixedEqualities + mixedInequalities + 3
	random, data := rand.New(rand.NewPCG(4, 2)), make([]array, 3)
	for i := range count {
		a, b, c := drawMixed(random, 1, i%flaws)
		for k, part := range [][]float64{a, b, c} {
			data[k].values = append(data[k].values, part...)
		}
		if last.kind == secondOrderCone {
			data[1].values[i*m+m-3] += 6
		}
	}
	l := conicLayer(t, structureOf(m, n, &cMatrix{}, nil, cCone{kind: zeroCone, dim: mixedEqualities}, cCone{kind: nonnegativeCone, dim: mixedInequalities}, last), m*n, 0)
	return newDenseBatch(l, count, data, []cones.Cone{cones.Zero(mixedEqualities), cones.Nonnegative(mixedInequalities), cone})
}

// numbersOf closes a reduction, and returns its x and the gradients in b and c of a seed.
func numbersOf(r *core.Reduction, seed []float64) []float64 {
	defer r.Close()
	size := r.Sizes()
	all := make([]float64, 2*size.N+size.M)
	_, _ = r.Solution(core.Point{X: all[:size.N]})
	_, _ = r.VJP(core.Gradient{B: all[size.N:][:size.M], C: all[size.N+size.M:]}, core.Point{X: seed}, nil)
	return all
}

func TestEveryInterfaceGivesTheSameBitsWhateverWatchesOrLimitsIt(t *testing.T) {
	const count = 3 * mixedFlaws
	for name, b := range map[string]denseBatch{
		"active set":     quadraticBatch(t, count, 12, 20, false),
		"a shared P":     quadraticBatch(t, count, 12, 20, true),
		"lockstep":       mixedBatch(t, count, mixedFlaws, cCone{kind: exponentialCone, dim: 3}, cones.Exponential()),
		"interior point": mixedBatch(t, count, mixedFlaws, cCone{kind: secondOrderCone, dim: 3}, cones.SecondOrder(3)),
	} {
		for _, smoothing := range []float64{0, 0.02} {
			seeds, gradients := make([]array, len(b.outputs)), roomLike(b.inputs, count, b.data)
			seeds[0], gradients[0] = randomLike(rand.New(rand.NewPCG(4, 3)), b.outputs[:1], count, nil)[0], array{}
			s := b.prepare(count, b.data)
			s.call.options.smoothing, s.call.options.max_iterations, s.call.options.time_limit = cDouble(smoothing), 900, 3600
			doptgoLayerCall(new(*cMessages), s.run().derivativeCall(batch.VJP, seeds, gradients), nil)
			s.free()

			plain := &core.Options{Smoothing: smoothing}
			watched := &core.Options{Smoothing: smoothing, MaxIterations: 900, TimeLimit: time.Hour, Progress: func(string) {}, Threads: 1}
			together, errs := core.SolveBatch(b.problems, nil, plain)
			for i, p := range b.problems {
				want := slices.Concat(s.solution[0].values[i*b.n:][:b.n], gradients[1].values[i*b.m:][:b.m], gradients[2].values[i*b.n:][:b.n])
				check := func(r *core.Reduction, err error) {
					t.Helper()
					if status := statusOf(outcome(diagnose.Warnings(r.Warnings()), err)); status != s.statuses[i] {
						t.Errorf("%s at %g, item %d: the status is %d, but the layer's is %d", name, smoothing, i, status, s.statuses[i])
					} else if got := numbersOf(r, seeds[0].values[i*b.n:][:b.n]); err == nil && !slices.Equal(got, want) {
						t.Errorf("%s at %g, item %d: %v, but the layer has %v", name, smoothing, i, got, want)
					}
				}
				check(together[i], errs[i])
				check(core.Solve(p, plain))
				check(core.Solve(p, watched))
			}
		}
	}
}

// BenchmarkInterfaces times a step through core.SolveBatch, and reports its ratio to a layer's.
func BenchmarkInterfaces(t *testing.B) {
	for name, b := range map[string]denseBatch{
		"filters":  quadraticBatch(t, 4096, 3, 6, false),
		"dense":    quadraticBatch(t, 64, 100, 120, false),
		"lockstep": mixedBatch(t, 256, 1, cCone{kind: exponentialCone, dim: 3}, cones.Exponential()),
	} {
		t.Run(name, func(t *testing.B) {
			s, seeds, gradients := b.prepare(b.count, b.data), make([]array, len(b.outputs)), roomLike(b.inputs, b.count, nil)
			seeds[0] = randomLike(rand.New(rand.NewPCG(4, 3)), b.outputs[:1], b.count, nil)[0]
			part := func(a array, i int) []float64 { return a.values[i*len(a.values)/b.count:][:len(a.values)/b.count] }
			var ratios []float64
			for t.Loop() {
				start := time.Now()
				doptgoLayerCall(new(*cMessages), s.run().derivativeCall(batch.VJP, seeds, gradients), nil)
				middle := time.Now()
				found, _ := core.SolveBatch(b.problems, nil, nil)
				core.Batch(b.count, found[0].Sizes(), nil, func(i int, o *core.Options) {
					dst := core.Gradient{A: part(gradients[0], i), B: part(gradients[1], i), C: part(gradients[2], i)}
					if len(gradients) > 3 {
						dst.P = part(gradients[3], i)
					}
					_, _ = found[i].Solution(core.Point{X: part(s.solution[0], i)})
					_, _ = found[i].VJP(dst, core.Point{X: part(seeds[0], i)}, o)
					found[i].Close()
				})
				ratios = append(ratios, float64(time.Since(middle))/float64(middle.Sub(start)))
			}
			s.free()
			slices.Sort(ratios)
			t.ReportMetric(ratios[len(ratios)/2], "core/layer")
		})
	}
}
