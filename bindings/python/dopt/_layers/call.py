"""The forward pass: from a program's inputs to a run."""

from __future__ import annotations

import functools
import math
import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from dopt import _forward
from dopt._arrays import Array
from dopt._batch import Batch
from dopt._call import Options
from dopt._errors import InputError, SolverError
from dopt._layers import solver_args
from dopt._layers.blame import explain
from dopt._layers.maps import SparseMap
from dopt._layers.operations import flatten, lead_of
from dopt._layers.program import ONE, Program, Shape
from dopt._layers.run import ITEM, SERIAL, STATUS, Run, point_of
from dopt._lpgd import LPGD_MODES, Differences, differences
from dopt._report import Report
from dopt._structure import Data


class Settings:
    """What a layer keeps from call to call: its options, and its last run."""

    def __init__(self, solver: Any, args: Mapping[str, Any] | None, *, polish: bool, verbose: bool = False) -> None:
        if not (solver is None or isinstance(solver, str) or callable(solver)):
            raise InputError(f"solver must be a solver's name or a function, not {solver!r}")
        self.solver, self.polish = solver, polish
        self.args = solver_args.checked(args)
        if verbose and not callable(solver):
            self.args.setdefault("verbose", True)
        self.warns = True
        self.nonlinear = False  # whether A, b, c and P are a Jacobian, constraints, a gradient and a Hessian
        self.last: Run | None = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"last": None}

    def usable(self) -> Run | None:
        """The last run, unless it belongs to the process that this one was forked from."""
        last = self.last
        return last if last is not None and last.batch.usable else None

    def reports(self) -> list[Report | None]:
        last = self.usable()
        if last is None:
            return []
        batch = last.batch
        return [None if i in batch.errors else batch.report(i) for i in range(batch.count)]


@dataclass(eq=False)
class Call:
    """One call of a layer."""

    program: Program
    settings: Settings
    solver_args: Mapping[str, Any] | None = None
    warm_start: bool = False
    return_status: bool = False
    smoothing: float = 0.0
    data_precision: float = 0.0  # the relative rounding of the coarsest input; the front end sets it
    run: Run | None = None  # where a front end may keep what `solve` returned

    def solve(self, inputs: Sequence[Any]) -> tuple[Run, Array, list[Array]]:
        """Returns the run, its state and the program's outputs."""
        program, settings = self.program, self.settings
        previous = settings.usable() if self.warm_start else None
        settings.last = None
        lead = np.broadcast_shapes(*set(map(lead_of, inputs, program.inputs)))
        parts = _parts(program, inputs, lead)
        try:
            batch = self._reduce(parts, lead, previous)
        except (InputError, SolverError) as error:
            if "_item" in vars(error):
                explain(program, inputs, vars(error)["_item"], error)
            raise (
                _also_diffcp(error) if isinstance(error, SolverError) else _blamed(program, inputs, parts, error)
            ) from None
        run = settings.last = Run(program, batch, self._differences(batch, lambda: _data(parts)))
        if settings.warns:
            batch.warn()
        return run, *run.results(lead, parts.get("d", np.zeros(1))[..., 0])

    def _reduce(self, parts: dict[str, Array], lead: Shape, previous: Run | None) -> Batch:
        structure, settings = self.program.structure, self.settings
        if math.prod(lead) == 0:
            return Batch(structure, 0)
        data, options = _data(parts), self._options(polish=settings.polish)
        if "x" in parts:
            point = parts["x"], parts.get("y"), parts.get("s")
            return Batch.reduce(
                structure, data, *point, options, keep_going=self.return_status, nonlinear=settings.nonlinear
            )
        solver, args = solver_args.translate(settings.solver, self._args())
        return _forward.solve(
            structure,
            data,
            options,
            solver=solver,
            solver_args=args,
            warm_start=None if previous is None else previous.batch,
            keep_going=self.return_status,
        )

    def _args(self) -> dict[str, Any]:
        return self.settings.args | solver_args.checked(self.solver_args)

    def _options(self, **fields: Any) -> Options:
        # A sparse map's results are arrays of its own, which nobody else can change.
        borrow = isinstance(self.program.data, SparseMap)
        return Options(lazy=True, borrow=borrow, data_precision=self.data_precision, smoothing=self.smoothing, **fields)

    def _differences(self, batch: Batch, data: Callable[[], Data]) -> Differences | None:
        """What stands in for the derivatives, if `solver_args` ask for one of diffcp's LPGD modes."""
        args = self._args()
        if callable(self.settings.solver) or args.get("mode") not in LPGD_MODES:
            return None
        solver, own = solver_args.translate(self.settings.solver, args)
        return differences(
            batch, data().copy(), args["mode"], args.get("derivative_kwargs"), solver, own, self.data_precision
        )

    def recall(self, state: Array, inputs: Sequence[Any]) -> tuple[Run, Array]:
        """A run for this state, and the state with that run's numbers for its items."""
        program, last = self.program, self.settings.usable()
        if last is not None and (state[..., SERIAL] == last.serial).all():
            return last, state
        lead = np.broadcast_shapes(state.shape[:-1], *set(map(lead_of, inputs, program.inputs)))
        rows = np.broadcast_to(state, (*lead, state.shape[-1])).reshape(-1, state.shape[-1]).copy()
        rows[:, ITEM] = np.arange(len(rows))
        batch = Batch(program.structure, len(rows) if lead else None)
        (solved,) = np.nonzero(rows[:, STATUS] >= 0)
        if len(solved):
            data = _data(_parts(program, inputs, lead))
            data = data if len(solved) == len(rows) else data.take(solved)
            options = self._options(tolerance=math.inf)
            x, y, s = point_of(program, rows[solved])
            found = Batch.reduce(program.structure, data, x, y, s, options)
            for place, item in enumerate(solved.tolist()):
                batch.adopt(item, found, place)
        for item in np.flatnonzero(rows[:, STATUS] < 0).tolist():
            batch.errors[item] = SolverError("it was not solved")
        stand_in = self._differences(batch, lambda: _data(_parts(program, inputs, lead)))
        return Run(program, batch, stand_in), rows.reshape((*lead, -1))


def _parts(program: Program, inputs: Sequence[Any], lead: Shape) -> dict[str, Array]:
    """The data: a row for each item, or a vector where all share it."""
    given: dict[Any, Array] = dict(enumerate(flatten(inputs, program.inputs, lead)))
    given[ONE] = np.ones((1, 1))
    parts = {}
    for name in program.data.targets:
        (block,) = program.data.apply(given, (name,))
        parts[name] = np.ascontiguousarray(block[0] if len(block) == 1 else block)
    if lead and all(part.ndim == 1 for name, part in parts.items() if name != "d"):
        parts["c"] = np.tile(parts["c"], (math.prod(lead), 1))
    return parts


def _data(parts: dict[str, Array]) -> Data:
    return Data(parts["A"], parts["b"], parts["c"], parts.get("P"))


def _blamed(program: Program, inputs: Sequence[Any], parts: dict[str, Array], error: InputError) -> InputError:
    """The error, with the names of the inputs that left entries in the data which are not finite."""
    finite = all((np.isfinite(part) | (name == "b") & (part > 0)).all() for name, part in parts.items())
    pairs = zip(program.names, inputs, strict=True)
    names = [name for name, value in pairs if not np.isfinite(value).all()]
    if finite or not names or not isinstance(program.data, SparseMap):
        return error
    return InputError(f"{' and '.join(names)} must be finite; in the conic form, {error}")


def _also_diffcp(error: SolverError) -> SolverError:
    """Code that was written for cvxpylayers catches diffcp's SolverError, and still can."""
    foreign = getattr(sys.modules.get("diffcp"), "SolverError", None)
    return error if foreign is None else _both(foreign)(str(error), error.status, error.certificate)


@functools.cache
def _both(foreign: type) -> type[SolverError]:
    def as_plain(error: SolverError) -> tuple[Any, ...]:
        return SolverError, (str(error), error.status, error.certificate)

    members = {"__module__": "dopt", "__reduce__": as_plain}
    return type("SolverError", (SolverError, foreign), members)
