"""Finds the optimal values of a problem's integer variables. The layer then holds them, and what is left is convex."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from dopt._errors import InputError, SolverError, warn
from dopt._layers.call import Call, Request, Solver, about
from dopt._layers.engine import Engine
from dopt._layers.interface import Interface
from dopt._layers.maps import SparseMap
from dopt._layers.native import VALUE
from dopt._layers.numpy_formula import NUMPY
from dopt._layers.plan import Plan
from dopt._layers.program import Program, data_of, lead_of
from dopt._layers.run import Run
from dopt._solvers._items import matrices

_SOLVED, _STOPPED, _INFEASIBLE, _FAILED = 0, 1, -1, -3  # as `return_status` shows them

_WHOLE = 1e-9  # a relaxation's entry this near to an integer is that integer
_GAP = 1e-10  # a node must promise this share of the best value so far, to be worth searching
_WIDTH = 256  # nodes in one batch
_MOST_NODES = 100_000  # for one item

_NODES = Solver(None, {}, True)._replace(warns=False)


class Relaxations(NamedTuple):
    """A mixed-integer problem's two forms in which the integers are real numbers."""

    plain: tuple[Interface, Program]  # with the layer's own arguments and results
    bounded: tuple[Interface, Program]  # takes lower and upper bounds on the integers too, and returns the integers


class Integers:
    """A layer's search. It has no derivative."""

    def __init__(self, relaxations: Relaxations, solver: Any, args: Mapping[str, Any]) -> None:
        if callable(solver):
            raise InputError("problem has integer variables, so solver must be the name of a mixed-integer solver")
        self.relaxation, self._nodes = Engine(*relaxations.plain), Engine(*relaxations.bounded)
        (reading,) = self._nodes.program.readout
        assert isinstance(reading, SparseMap)
        self.columns, self.count = reading.matrix.indices, reading.matrix.shape[0]  # of the integers in x
        self._solver = (solver or ("HIGHS" if self._nodes.program.is_linear else "DOPT")).upper()
        self._args = {"mip_rel_gap": 0.0, "mip_abs_gap": 0.0, **args} if self._solver == "HIGHS" else dict(args)
        if self._solver == "DOPT" and args.keys() - {"verbose"}:
            raise InputError(
                f"solver_args is {dict(args)!r}, but dOPT's branch and bound takes none; name a mixed-integer solver"
            )

    def choose(self, values: Sequence[Any], precision: Sequence[float], keep_going: bool) -> tuple[Any, Any]:
        """The integers and a status for each item of these arguments. Unless it is to keep going, a failure raises."""
        engine, unbounded = self._nodes, np.full(self.count, np.inf)
        values, precision = [*values, -unbounded, unbounded], (*precision, 0.0, 0.0)
        with np.errstate(all="ignore"):  # the solve names a value that is not finite
            inputs = engine.interface.inputs(NUMPY, values + engine.interface.derived(NUMPY, values, precision))

        # The relaxation checks the data, and explains most items that have no solution.
        call = Call(engine, _NODES, Request(return_status=keep_going), precision, single=False)
        root, (relaxed,) = Run.solve(call, inputs, 0.0)
        lead, statuses = relaxed.shape[:-1], np.minimum(root.statuses().ravel(), _SOLVED)
        relaxed = relaxed.reshape(-1, self.count)
        chosen, reasons = np.rint(relaxed), {}
        (items,) = np.nonzero((np.abs(relaxed - chosen) > _WHOLE).any(axis=1))
        flat = [
            array.reshape(math.prod(lead_of(array, shape)), *shape)
            for array, shape in zip(root.inputs, engine.program.inputs, strict=True)
        ]
        for i in items.tolist():
            item = [array[i if len(array) > 1 else 0] for array in flat]
            try:
                search = self._branch_and_bound if self._solver == "DOPT" else self._outside
                chosen[i], statuses[i] = search(item, precision)
            except SolverError as error:
                chosen[i], statuses[i], reasons[i] = 0, _INFEASIBLE if error.status == "infeasible" else _FAILED, error
                if not keep_going:
                    break

        plan = Plan(call.operation, [array.shape for array in inputs])
        if reasons and not keep_going:
            i, reason = reasons.popitem()
            raise SolverError(about(plan, i, reason), reason.status)
        if (statuses == _STOPPED).any():
            text = "a limit stopped the search, so the integers are feasible but may not be optimal"
            warn(about(plan, int(np.argmax(statuses == _STOPPED)), text))
        if np.abs(chosen).max(initial=0) >= 2**31:
            raise InputError("an integer variable's value is beyond 2³¹; make that variable continuous")
        return chosen.astype(np.int32).reshape(*lead, self.count), statuses.reshape(lead)

    def _outside(self, inputs: list[Any], _: Sequence[float]) -> tuple[Any, int]:
        from dopt._cvxpy.solvers import solve_with

        program = self._nodes.program
        structure, data = program.structure, data_of(program, program.blocks(inputs), 1).take(0)
        A, P = matrices(structure, data, upper=False)(data)
        point = solve_with(self._solver, A, data.b, data.c, structure.cones.dictionary(), P, self._args, self.columns)
        return np.rint(point[0][self.columns]), _STOPPED if getattr(point, "stopped", False) else _SOLVED

    def _branch_and_bound(self, inputs: list[Any], precision: Sequence[float]) -> tuple[Any, int]:
        """Depth first, on the entry that is furthest from an integer. The deepest open nodes are one batch."""
        engine = self._nodes
        call = Call(engine, _NODES, Request(return_status=True), tuple(precision), single=False)
        last = len(engine.interface.arguments) - 1
        places = [k for k, source in enumerate(engine.interface.sources) if source.argument in (last - 1, last)]
        stack, best, cutoff, solved = [(-np.inf, inputs[places[0]], inputs[places[1]])], None, np.inf, 0
        while stack and solved < _MOST_NODES:
            nodes, stack = [node for node in stack[-_WIDTH:] if node[0] < cutoff], stack[:-_WIDTH]
            if not nodes:
                continue
            _, lowers, uppers = map(np.array, zip(*nodes, strict=True))
            inputs[places[0]], inputs[places[1]] = lowers, uppers
            run, (points,) = Run.solve(call, inputs, 0.0)
            statuses, solved = run.statuses(), solved + len(nodes)
            if (statuses < _INFEASIBLE).any():
                raise SolverError("a relaxation in the search for the integers could not be solved; name a solver")
            for k in sorted(np.flatnonzero(statuses >= _SOLVED), key=lambda k: -run.states[k, VALUE]):
                value, point = run.states[k, VALUE], np.clip(points[k], lowers[k], uppers[k])
                distances = np.abs(point - np.rint(point))
                j = distances.argmax()
                if value < cutoff and distances[j] <= _WHOLE:
                    best, cutoff = np.rint(point), value - _GAP * abs(value)
                elif value < cutoff:
                    below, above = uppers[k].copy(), lowers[k].copy()
                    below[j], above[j] = np.floor(point[j]), np.ceil(point[j])
                    stack += [(value, lowers[k], below), (value, above, uppers[k])]
        is_finished = all(node[0] >= cutoff for node in stack)
        if best is not None:
            return best, _SOLVED if is_finished else _STOPPED
        if is_finished:
            raise SolverError("the problem is infeasible, though only because of its integer variables", "infeasible")
        raise SolverError(
            f"no feasible integers were found in {solved:,} relaxations; bound them, or name a mixed-integer solver"
        )
