package main

// #include "private.h"
import "C"

import (
	"dopt/core"
	"dopt/internal/host/parallel"
	"dopt/internal/kkt"
	"dopt/internal/linalg/dense"
	"dopt/internal/linalg/matrix"
	"dopt/internal/model"
)

//export doptgoBalance
func doptgoBalance(message **C.dopt_messages, problem *C.dopt_problem, columns, cost *C.double, rows *C.int64_t, weights *C.double) C.dopt_status {
	return serve(message, func() error {
		a := newArguments(false, 1)
		p := a.problems(problem)
		m, n := p.sizes.M, p.sizes.N
		dstColumns, dstCost := required(a, "columns", floats(columns), n), required(a, "cost", floats(cost), 1)
		dstRows, dstWeights := required(a, "rows", rows, 2*m), required(a, "weights", floats(weights), 2*m)
		if a.err != nil {
			return a.err
		}
		dstCost[0] = 0
		found, err := balance(p.item(0))
		if found == nil {
			return err
		}
		copy(dstColumns, found.Col)
		dstCost[0] = found.Cost
		for i, row := range found.Rows {
			for k, weight := range row.Weights {
				dstRows[2*i+k], dstWeights[2*i+k] = cInt64(row.Rows[k]), weight
			}
		}
		return nil
	})
}

// balance returns nil if a restatement would change little.
func balance(p core.Problem) (*model.Export, error) {
	m, n := len(p.B), len(p.C)
	in := model.Input{
		Names: model.ConicNames, A: inputOf("A", p.A, m, n), P: inputOf("P", p.P, n, n), HasA: true, HasP: p.P != nil,
		B: p.B, C: p.C, Cones: p.Cones,
	}
	env := kkt.Env{Backend: dense.Current(), Workers: parallel.Workers(0)}
	problem, err := model.Read(&in, true, env)
	if err != nil {
		return nil, err
	}
	defer problem.Release()
	balanced, err := problem.Balanced(env)
	if balanced == nil {
		return nil, err
	}
	export := balanced.Export()
	return &export, nil
}

// inputOf reads a nil matrix as one without values.
func inputOf(name string, m *core.Matrix, rows, cols int) matrix.Input {
	if m == nil {
		return matrix.Input{Name: name, Rows: rows, Cols: cols}
	}
	return matrix.Input{Name: name, Rows: rows, Cols: cols, Layout: matrix.Layout(m.Layout), Values: m.Values, ColPtr: m.ColPtr, RowIdx: m.RowIdx}
}
