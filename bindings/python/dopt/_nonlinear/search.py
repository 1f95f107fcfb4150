"""Takes a batch to local minima, in the library's interior-point method."""

from __future__ import annotations

import ctypes
import time
from typing import Any, NamedTuple

import numpy as np

from dopt import _library as C
from dopt._arrays import Array, address
from dopt._call import Options, call
from dopt._errors import InputError, SolverError
from dopt._nonlinear.queries import Dialogue, Items
from dopt._nonlinear.sparsity import Evaluation, Evaluator
from dopt._structure import Structure

# The outcomes and the layout of a state are those of the Go package internal/nonlinear.
_COLD, _WARM, _RUNNING, _SOLVED, _STOPPED, _INFEASIBLE, _UNBOUNDED, _EXHAUSTED, _STALLED, _UNDEFINED = range(10)
_OUTCOME, _ITERATIONS, _WEIGHT, _VIOLATION = range(4)  # these follow the point

_ADVICE = "Try another start, and check that the functions are twice differentiable, which abs, max and ReLU are not"


class Found(NamedTuple):
    """Where the search ended."""

    points: Array
    iterations: Any
    stopped: Any  # whether the caller's limit ended it
    resolved: Any  # whether it came from the warm start
    errors: dict[int, Exception]


def search(evaluator: Evaluator, starts: Array, warm: Array | None, options: Options) -> Dialogue[Found]:
    """`warm` has a point for each item, or NaN. An item that fails from there begins again at its start."""
    structure, lib, began = evaluator.sparsity.structure, C.library(), time.monotonic()
    count, size, length = len(starts), structure.n + structure.m, ctypes.c_int64()
    C.check(lib, lib.dopt_private_nonlinear_state(structure.n, structure.m, ctypes.addressof(length)))
    C.check_memory("the states of the batch", 8.0 * count * length.value)
    states, noise = np.zeros((count, length.value)), np.zeros(size)
    points, header = states[:, :size], states[:, size:]
    outcomes, weights = header[:, _OUTCOME], header[:, _WEIGHT]

    resolved = np.zeros(count, bool) if warm is None else ~np.isnan(warm[:, 0])
    points[:, : structure.n], weights[:] = starts, 1
    if warm is not None:
        points[resolved], outcomes[resolved] = warm[resolved], _WARM
    while len(items := np.flatnonzero(outcomes <= _RUNNING)):
        evaluation = yield from evaluator.evaluate(items, points[items], weights[items], noise)
        if options.time_limit and time.monotonic() - began > options.time_limit:
            options = options._replace(max_iterations=1)
        _advance(evaluator.sparsity.structure, evaluation, items, states, options)
        if (again := resolved & (outcomes > _STOPPED)).any():
            states[again], resolved[again] = 0, False
            points[again, : structure.n], weights[again] = starts[again], 1
    errors = {i: _error(header[i]) for i in np.flatnonzero(outcomes > _STOPPED).tolist()}
    return Found(points.copy(), header[:, _ITERATIONS].astype(int), outcomes == _STOPPED, resolved, errors)


def _advance(structure: Structure, evaluation: Evaluation, items: Items, states: Array, options: Options) -> None:
    lib, problem = C.library(), structure.problem(evaluation.data)
    arguments = len(items), problem, address(evaluation.objectives), address(items), len(states), address(states)
    # One step of a batch is about as quick as its evaluation, between which Ctrl-C is noticed.
    status, text = call(lib, 0, options, lambda packed: lib.dopt_private_nonlinear_advance(*arguments, packed))
    if status < 0:
        raise C.exception(status, text)


def _error(header: Array) -> Exception:
    outcome, iterations = header[_OUTCOME], int(header[_ITERATIONS])
    if outcome == _UNDEFINED:
        return InputError(
            "f, G, h or one of their first two derivatives is not finite at start; "
            "check the parameters, and start where the functions are defined and smooth"
        )
    if outcome == _INFEASIBLE:
        return SolverError(
            "the problem is locally infeasible: no small step lowers the violation of the constraints, which is "
            f"{header[_VIOLATION]:.2g} in scaled units. If they can be met, start nearer to a feasible point",
            "infeasible",
        )
    if outcome == _UNBOUNDED:
        return SolverError(
            "the problem appears to be unbounded: the objective keeps falling, and it or z has passed 1e20. "
            "Bound the variables, or start nearer to a local minimum",
            "unbounded",
        )
    if outcome == _EXHAUSTED:
        return SolverError(
            f"the solver did not converge in {iterations} iterations. {_ADVICE}, or raise max_iterations in solver_args"
        )
    return SolverError(f"the solver did not converge: after {iterations} iterations no step makes progress. {_ADVICE}")
