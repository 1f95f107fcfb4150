"""The options of a layer's call, and what they mean for the items that the library does not solve."""

from __future__ import annotations

import functools
import sys
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from dopt import _forward, _solvers
from dopt import _library as C
from dopt._arrays import FLOAT32, FLOAT64, Array
from dopt._batch import Batch
from dopt._call import Options, Precision
from dopt._errors import InputError, SolverError, ZeroGradientWarning, warn
from dopt._layers import solver_args
from dopt._layers.blame import explained
from dopt._layers.engine import Engine, Notes
from dopt._layers.native import PINNED, SMOOTHING, STATUS, UNSOLVED, VIOLATION, WARM, WARNINGS, Core, Frame
from dopt._layers.operations import Operation
from dopt._layers.plan import Plan
from dopt._layers.program import data_of
from dopt._lpgd import LPGD_MODES
from dopt._solvers._search import status_of

_ROUGH = 1 << C.WARNINGS.index("rough")

_FLAT = (
    "the problem is a linear program and only its costs are differentiated, so the solution stays at its vertex and "
    "its derivative is zero; pass smoothing=0.01, or another number in the objective's units, to get one that can "
    "train, and add straight_through=True to keep the exact solution"
)


class _Solver(NamedTuple):
    name: Any  # or a function, or None
    args: dict[str, Any]
    polish: bool
    warns: bool


class Solver(_Solver):
    """How a layer finds its solutions."""

    __slots__ = ()

    def __new__(cls, name: Any, args: dict[str, Any], polish: bool, *flags: bool) -> Solver:
        """The last flag is `warns`, which is otherwise true. A layer that a release pickled has one more before it."""
        return super().__new__(cls, name, args, polish, flags[-1] if flags else True)


class Request(NamedTuple):
    """The options of one call. The amount of smoothing comes with the inputs, since it may be traced."""

    solver_args: Mapping[str, Any] | None = None
    warm_start: bool = False
    return_status: bool = False
    smoothed: bool = False
    straight_through: bool = False


class Call:
    """A way to call a layer. It never changes, and any number of solves may share it."""

    def __init__(self, engine: Engine, solver: Solver, request: Request, precision: Precision, single: bool) -> None:
        """`precision` has the relative rounding of each argument, and `single` asks for results in float32."""
        self.engine, self.program, self.request = engine, engine.program, request
        self.dtype = FLOAT32 if single else FLOAT64
        args = solver.args | solver_args.checked(request.solver_args)
        name, own_args = solver_args.translate(solver.name, args)
        self.solver = solver._replace(name=name, args=own_args)
        self.choice = _solvers.Choice(None, None) if self.program.point else _solvers.Choice(name, own_args)
        own = None if self.program.point else self.choice.own

        is_lpgd = not callable(solver.name) and args.get("mode") in LPGD_MODES
        self.lpgd = (args["mode"], args.get("derivative_kwargs")) if is_lpgd else None
        if is_lpgd and request.smoothed:
            raise InputError(f"smoothing and mode {args['mode']!r} both replace the exact derivative; choose one")
        if is_lpgd and len(self.program.relaxed):
            raise InputError(f"relax has exact derivatives only, so it cannot take mode {args['mode']!r}; choose one")
        self.in_core = own is not None
        """Whether the library's own solver comes first."""
        self.flags = (WARM if request.warm_start else 0) if self.in_core else UNSOLVED
        values = [*precision, *engine.interface.formula.precision(precision)]
        inputs = [values[source.argument] for source in engine.interface.sources]
        self.precisions = np.array(inputs) if any(inputs) else None
        """Those of the program's inputs, from which the library works out that of each row of the data."""
        parts = self.program.precision(inputs)
        self.options = Options(polish=solver.polish, lazy=True, data_precision=parts, **own or {})
        self.operation = Operation(self.program, "solve", (), tuple(range(len(self.program.outputs))), ())
        self.may_be_flat = self.program.is_linear and not is_lpgd and not request.smoothed

    def options_at(self, smoothing: float) -> Options:
        return self.options._replace(smoothing=smoothing) if smoothing else self.options

    def solve_outside(self, inputs: Sequence[Any], count: int, options: Options) -> Batch:
        """Every item, by a solver that the user chose, or at the point that the inputs bring."""
        program, solver, last = self.program, self.solver, self.engine.notes
        blocks = program.blocks(inputs)
        data = data_of(program, blocks, count)
        if program.point:
            point = {name: blocks[k][0] if len(blocks[k]) == 1 else blocks[k] for name, k in program.point.items()}
            x, y, s = point["x"], point.get("y"), point.get("s")
            return Batch.reduce(program.structure, data, x, y, s, options, keep_going=True)
        previous = last.batch if self.request.warm_start and last is not None else None
        return _forward.solve(
            program.structure,
            data,
            options,
            solver=solver.name,
            solver_args=solver.args,
            warm_start=previous,
            keep_going=True,
        )

    def _fall_back(self, core: Core, run: int, inputs: Sequence[Any], states: Array) -> tuple[list[int], Batch | None]:
        """Gives the outside solvers the items that the library's own has left rough or unsolved.

        It returns those items and what became of them, or else the items that make the call fail in any case.
        """
        program, options = self.program, self.options_at(states.item(SMOOTHING))
        search = self.choice.search(program.structure, len(states), options)
        search.standings["status"], search.standings["warnings"] = states[:, STATUS], states[:, WARNINGS]
        # No other solver can take a limit.
        is_limit = (states[:, PINNED] > 0) | (states[:, VIOLATION] > 0)
        search.standings["status"][is_limit] = np.where(states[is_limit, STATUS] < 0, C.ERROR_INPUT, 0)
        search.standings["warnings"][is_limit] = 0
        rough = np.flatnonzero(search.standings["warnings"] & _ROUGH).tolist()
        reports = {i: core.report(run, i, "dopt", ()) for i in rough}
        search.standings["stopped"][rough] = [report._stopped for report in reports.values()]
        step, lost = search.advance(), search.lost()
        if step is None or lost and not self.request.return_status:
            return lost, None
        items = search.narrow()
        blocks = [block if len(block) == 1 else block[items] for block in program.blocks(inputs)]
        found, data = (
            Batch(program.structure, len(items)),
            program.structure.check(data_of(program, blocks, len(items))),
        )
        fallback = _forward.Fallback(found, data, options, self.choice, search)
        for place, i in enumerate(items):
            if i in reports:
                fallback.residuals[place] = reports[i].kkt_residual
            else:
                found.errors[place] = core.error(run, i)
        fallback.run(step._replace(items=np.searchsorted(items, step.items).tolist()))
        return items, found

    def conclude(
        self,
        core: Core,
        frame: Frame,
        plan: Plan,
        notes: Notes,
        inputs: Sequence[Any],
        states: Array,
        outside: Batch | None = None,
    ) -> None:
        """Deals with a solve in which some items failed or warned. `outside` has all of them, if it is given."""
        _check_refusal(frame)
        notes.batch = outside
        if outside is None:
            numbers, found = self._fall_back(core, frame.outcome.run, inputs, states)
        else:
            numbers, found = list(range(plan.count)), outside
        errors, warnings = {}, {}
        if found is not None:
            statuses = np.zeros(len(numbers), np.int32)
            statuses[list(found.errors)] = [status_of(error) for error in found.errors.values()]
            # A rough point that no other solver could better stays as it is.
            (changed,) = np.nonzero((found.handles != 0) | (statuses != 0))
            core.adopt(frame, np.array(numbers, np.int64)[changed], found.handles[changed], statuses[changed])
            _check_refusal(frame)
            notes.sources = {numbers[place]: found.source[place] for place in changed if found.handles[place]}
            errors = {numbers[place]: error for place, error in found.errors.items()}
            errors = {
                i: error
                for i, error in errors.items()
                if states[i, STATUS] == status_of(error) and not states[i, PINNED]
            }
            warnings = {numbers[place]: text for place, text in found.warnings.items()}
            states[list(warnings), STATUS] = C.WARNING
            found.errors = dict.fromkeys(found.errors, _FAILED)  # one that is raised would hold the caller's frames

        outcome = frame.outcome
        if outcome.failed and not self.request.return_status:
            # If the outside solvers were spared, the item to blame is one that they could not have helped.
            item = numbers[0] if found is None and numbers else outcome.first_failed
            error = errors.get(item) or core.error(outcome.run, item)
            error.args = (about(plan, item, error),)
            error = explained(self.program, inputs, item, error)
            raise _also_diffcp(error) if isinstance(error, SolverError) else error
        if outcome.warned:
            warnings.setdefault(outcome.first_warned, C.warning_text(outcome.warnings))
        if warnings and self.solver.warns:
            self.engine.repeats.warn(outcome.all_warnings or _ROUGH, about(plan, *min(warnings.items())))

    def check_slope(self, operation: Operation) -> None:
        """Says, once for each layer, that a derivative is zero whatever the inputs are."""
        if self.may_be_flat and not self.engine.has_warned and operation.kind in ("jvp", "vjp"):
            ends = operation.given, operation.wanted
            if self.program.is_flat(*(ends if operation.kind == "jvp" else ends[::-1])):
                self.engine.has_warned = True
                warn(_FLAT, ZeroGradientWarning)


_FAILED = SolverError("it was not solved")


def about(plan: Plan, item: int, text: object) -> str:
    """A message with the number of its item, unless there is no batch."""
    return f"{plan.label(item)}: {text}" if plan.solved else str(text)


def _check_refusal(frame: Frame) -> None:
    if frame.status < 0 and not frame.outcome.failed:
        raise C.exception(frame.status, frame.message)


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
