package main

// #include "private.h"
import "C"

import (
	"dopt/internal/engine"
	"dopt/internal/fault"
)

//export doptgoNextAttempt
func doptgoNextAttempt(message **C.dopt_messages, search *C.dopt_private_search, count C.int64_t, standings *C.dopt_private_standing) C.dopt_status {
	return serve(message, func() error {
		a := newArguments(true, count)
		given := required(a, "items", standings, a.count)
		if required(a, "search", search, 1) == nil || a.err != nil {
			return a.err
		}
		if search.asked < C.DOPT_SOLVER_DEFAULT || search.asked > C.DOPT_SOLVER_FUNCTION || search.position < 0 {
			return badInput("search->asked must be one of DOPT_SOLVER_*, and search->position must start at 0")
		}
		s := engine.Search{
			Asked: engine.Solver(search.asked), Available: engine.Solvers(search.available), Block: int(search.block),
			Tuned: search.tuned != 0, Polish: search.polish != 0, Coarse: search.coarse != 0, Position: int(search.position),
		}
		items := make([]engine.Standing, len(given))
		for i, item := range given {
			items[i] = engine.Standing{
				Err: kindOf(item.status), Rough: item.warnings&C.DOPT_WARN_ROUGH != 0, Stopped: item.stopped != 0,
				RuledOut: engine.Solvers(item.ruled_out), Stage: engine.Stage(item.stage), HasPoint: item.has_point != 0,
			}
		}
		next := s.Next(items)
		for i, item := range items {
			given[i].stage, given[i].has_point = cInt32(item.Stage), flag(item.HasPoint)
		}
		search.position, search.solver, search.balanced = cInt32(s.Position), cInt32(next.Solver), flag(next.Balanced)
		search.tolerance, search.max_iterations = cDouble(next.Tolerance), cInt32(next.MaxIterations)
		return nil
	})
}

// kindOf returns the kind of error that a status stands for, or nil.
func kindOf(status cStatus) error {
	if status >= 0 {
		return nil
	}
	for _, s := range statuses {
		if s.status == status {
			return s.kind
		}
	}
	return fault.ErrInternal
}
