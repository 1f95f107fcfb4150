package main

import (
	"math"
	"math/rand/v2"
	"testing"
	"unsafe"

	"dopt/cones"
	"dopt/core"
	"dopt/internal/batch"
	"dopt/internal/diagnose"
	"dopt/internal/tolerance"
)

// The flaws of a mixed problem.
const (
	wellPosed = iota
	redundantEquality
	repeatedInequality
	tightPair
	crossedPair
	noObjective
	noBounds
	infiniteBound
	notANumber
	mixedFlaws
)

const mixedVariables, mixedEqualities, mixedInequalities = 5, 2, 14

// drawMixed returns a problem with equalities, four inequalities and a box, and then so many
// exponential cones. Its data are dense.
func drawMixed(random *rand.Rand, exponentials, flaw int) (a, b, c []float64) {
	const n = mixedVariables
	m := mixedEqualities + mixedInequalities + 3*exponentials
	drawn := randomLike(random, []int{m * n, m, n, n}, 1, nil)
	a, b, c, inside := drawn[0].values, drawn[1].values, drawn[2].values, drawn[3].values
	row := func(i int) []float64 { return a[i*n:][:n] }
	for i := range b {
		slack := 0.1 + random.Float64()
		switch k := i - mixedEqualities - mixedInequalities; {
		case i < mixedEqualities:
			slack = 0
		case k >= 0:
			slack += 1.5 * float64(k%3-1) * float64((k%3+1)%2)
		case k >= -2*n:
			clear(row(i))
			row(i)[-(k+1)/2] = float64(1 + 2*(k%2))
		}
		b[i] = slack
		for j, x := range inside {
			b[i] += row(i)[j] * x
		}
	}
	repeat := func(i int, factor, shift float64) {
		for j, value := range row(i) {
			row(i + 1)[j] = factor * value
		}
		b[i+1] = factor*b[i] + shift
	}
	switch flaw {
	case redundantEquality:
		repeat(0, 2, 0)
	case repeatedInequality:
		repeat(2, 1, 0)
	case tightPair:
		copy(row(2), row(1))
		b[2] = b[1]
		repeat(0, 2, 0)
		repeat(2, -1, 0)
	case crossedPair:
		repeat(2, -1, -1)
	case noObjective:
		clear(c)
	case noBounds:
		for i := range mixedInequalities {
			b[mixedEqualities+i] = math.Inf(1)
		}
	case infiniteBound:
		b[3] = math.Inf(1)
	case notANumber:
		a[3] = math.NaN()
	}
	return a, b, c
}

// The layer's items start from the lockstep method's proposals. Forcing an elimination rules those out.
func TestLayerItemsHaveTheOutcomesOfTheGeneralSolver(t *testing.T) {
	const count, n = 12 * mixedFlaws, mixedVariables
	for _, setting := range []struct {
		exponentials int
		smoothing    float64
	}{{0, 0}, {0, 0.02}, {2, 0}, {2, 0.02}} {
		list := []cCone{{kind: zeroCone, dim: mixedEqualities}, {kind: nonnegativeCone, dim: mixedInequalities}}
		problem := core.Problem{Cones: []cones.Cone{cones.Zero(mixedEqualities), cones.Nonnegative(mixedInequalities)}}
		for range setting.exponentials {
			list, problem.Cones = append(list, cCone{kind: exponentialCone, dim: 3}), append(problem.Cones, cones.Exponential())
		}
		m, random := mixedEqualities+mixedInequalities+3*setting.exponentials, rand.New(rand.NewPCG(2, 5))
		l, inputs := conicLayer(t, structureOf(m, n, &cMatrix{}, nil, list...), m*n, 0), make([]array, 3)
		for i := range count {
			a, b, c := drawMixed(random, setting.exponentials, i%mixedFlaws)
			for k, part := range [][]float64{a, b, c} {
				inputs[k].values = append(inputs[k].values, part...)
			}
		}
		s := l.prepare(count, inputs)
		s.call.options.smoothing = cDouble(setting.smoothing)
		seeds, gradients, infos := make([]array, len(l.outputs)), roomLike(l.inputs, count, nil), make([]cInfo, count)
		seeds[0] = randomLike(random, l.outputs[:1], count, nil)[0]
		call := s.run().derivativeCall(batch.VJP, seeds, gradients)
		infos[0].size, call.info = cUint32(unsafe.Sizeof(cInfo{})), first(infos)
		doptgoLayerCall(new(*cMessages), call, nil)
		s.free()

		scope := &core.Options{Scope: &core.Scope{Outputs: core.Point{X: randomLike(random, l.outputs[:1], 1, nil)[0].values}}}
		for i := range count {
			fail := func(what string, got, want any) {
				t.Errorf("%+v, item %d with the flaw %d: %s is %v, but the general solver's is %v", setting, i, i%mixedFlaws, what, got, want)
			}
			problem.A, problem.B, problem.C = &core.Matrix{Values: inputs[0].values[i*m*n:][:m*n]}, inputs[1].values[i*m:][:m], inputs[2].values[i*n:][:n]
			r, err := core.Solve(problem, &core.Options{Smoothing: setting.smoothing, Method: core.Condensed})
			if err == nil {
				err = outcome(diagnose.Warnings(r.Warnings()), nil)
			}
			if want := statusOf(err); s.statuses[i] != want {
				fail("the status", s.statuses[i], want)
			}
			if r == nil {
				continue
			}
			x, want := make([]float64, n), core.Gradient{A: make([]float64, m*n), B: make([]float64, m), C: make([]float64, n)}
			_, _ = r.Solution(core.Point{X: x})
			info, _ := r.VJP(want, core.Point{X: seeds[0].values[i*n:][:n]}, scope)
			r.Close()
			if core.Warnings(infos[i].warnings) != info.Warnings {
				fail("the VJP's warning", core.Warnings(infos[i].warnings), info.Warnings)
			}
			if info.Warnings != 0 {
				continue
			}
			if got := s.solution[0].values[i*n:][:n]; !nearly(got, x, 1e-10) {
				fail("x", got, x)
			}
			if got := append(gradients[1].values[i*m:][:m:m], gradients[2].values[i*n:][:n]...); !nearly(got, append(want.B, want.C...), 1e-8) {
				fail("the gradient", got, want)
			}
			// The verdict stops at a negligible error, so one path may end there while another goes far below.
			if got := float64(infos[i].error); got > max(100*info.Error, tolerance.Negligible) {
				fail("the error estimate", got, info.Error)
			}
		}
	}
}
