package main

// #include "private.h"
import "C"

import (
	"dopt/internal/engine"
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
		family, err := p.analyse(&engine.Options{})
		if err != nil {
			return err
		}
		found, err := family.Balance(p.values(0))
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
