"""The layer's arguments, what it keeps from call to call, and the way from a call to a run."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np
import scipy.sparse as sp

from dopt._arrays import Array
from dopt._batch import Batch
from dopt._call import Options
from dopt._cones import parse
from dopt._errors import InputError, SolverError
from dopt._layers.program import Shape
from dopt._layers.repeats import Repeats
from dopt._layers.solver_args import checked
from dopt._library import WARN_ROUGH, warning_text
from dopt._nonlinear.axes import Reading, read_axes
from dopt._nonlinear.queries import Dialogue
from dopt._nonlinear.reduction import recover_multipliers, settle
from dopt._nonlinear.run import Run
from dopt._nonlinear.search import search
from dopt._nonlinear.sparsity import Evaluator, Sparsity
from dopt._report import Report
from dopt._solvers import own_settings

T = TypeVar("T")
Function = Callable[..., Any]

_SIZES_KEPT = 8


class Sizes(NamedTuple):
    """The lengths of z, h and G."""

    n: int
    equalities: int
    rows: int

    @property
    def m(self) -> int:
        return self.equalities + self.rows


class Memory:
    """What a layer has learnt from its calls. A copy starts without it."""

    def __init__(self) -> None:
        self.sparsities: dict[Sizes, Sparsity] = {}
        self.reading: Reading | None = None  # of the last call whose start was a batch
        self.last: Run | None = None
        self.repeats = Repeats()

    def __reduce__(self) -> tuple[Any, ...]:
        return Memory, ()


class NonlinearLayer:
    """A local minimum, as a differentiable function of the parameters θ, of

        minimize f(z, *θ)  subject to  h(z, *θ) = 0,  G(z, *θ) ∈ K.

    The multipliers y are those of h and then those of G, in the Lagrangian f − yᵀ(h, G).
    """

    def __init__(
        self,
        f: Function,
        G: Function | None = None,
        h: Function | None = None,
        *,
        cones: Mapping[str, Any] | None = None,
        polish: bool = True,
        verbose: bool = False,
        solver_args: Mapping[str, Any] | None = None,
    ) -> None:
        """The functions take a vector z and one item's parameters, and must be twice differentiable.

        Args:
            f: The objective.
            G: The cone constraints' values.
            h: The equalities' values.
            cones: K, as in `dopt.solve`. None means G ≥ 0.
            polish: Whether Newton steps refine the solution.
            verbose: Whether the solver prints its progress.
            solver_args: max_iterations, time_limit and verbose. A call's own are added to them.
        """
        super().__init__()
        for name, function in (("f", f), ("G", G), ("h", h)):
            if not callable(function) and (name == "f" or function is not None):
                raise InputError(f"{name} must be a function of (z, *parameters), not {function!r}")
        if not (cones is None or isinstance(cones, Mapping)):
            raise InputError(f"cones must be a dictionary such as {{'q': [3]}}, not {cones!r}")
        self.f, self.G, self.h = f, G, h
        self._cones = None if cones is None else dict(cones)
        self._polish = polish
        self._solver_args = {"verbose": verbose} | checked(solver_args)
        own_settings("dopt", self._solver_args)
        self._memory = Memory()

    @property
    def reports(self) -> list[Report | None]:
        """A report for each item of the last call; None for an item that failed."""
        last = self._memory.last
        return [] if last is None else last.reports()

    def _values(self, z: Any, parameters: Sequence[Any], as_vector: Callable[[Any, str], Any]) -> tuple[Any, Any, Any]:
        """f, h and G for one item. `as_vector` converts a function's result, which is None if it is absent."""
        f, h, G = (
            as_vector(z[:0] if function is None else function(z, *parameters), name)
            for name, function in (("f", self.f), ("h", self.h), ("G", self.G))
        )
        if f.shape != (1,):
            raise InputError(f"f must return one number, not {f.shape[0]}")
        return f[0], h, G

    def _read_axes(
        self, start: Shape | None, given: Sequence[Shape], attempt: Callable[[tuple[Shape, ...]], T]
    ) -> tuple[Reading, T]:
        """As `read_axes`. Without a start there is one problem, whose solution is given."""
        if start is None:
            return Reading((), tuple(given)), attempt(tuple(given))
        reading, result = read_axes(start, given, self._memory.reading if start else None, attempt)
        if start:
            self._memory.reading = reading
        return reading, result

    def _call(
        self,
        sizes: Sizes,
        precision: float,
        given: str,
        solver_args: Mapping[str, Any] | None,
        warm_start: bool,
        return_status: bool,
    ) -> Call:
        cones = {"l": sizes.rows} if self._cones is None else dict(self._cones)
        if (rows := parse(cones).rows) != sizes.rows:
            raise InputError(f"cones add up to {rows} rows, but G has {sizes.rows}")
        cones["z"] = (cones.get("z") or 0) + sizes.equalities
        own = own_settings("dopt", self._solver_args | checked(solver_args)) or {}
        rounding = precision if precision > np.finfo(np.float64).eps else 0.0
        options = Options(polish=bool(self._polish), lazy=True, data_precision=(rounding,) * 4, **own)
        if given == "start":
            # The search has judged its points. Each is factored at once, so that its status tells of any failure.
            options = options._replace(lazy=False, tolerance=math.inf)
        return Call(self._memory, sizes, cones, precision, options, given, bool(warm_start), bool(return_status))


def point_arguments(start: Any, solution: Any) -> dict[str, Any]:
    """The parts of the point that a call brings, by their names in messages."""
    if (start is None) == (solution is None):
        raise InputError("pass either start, a first guess of z from which the layer solves, or solution, but not both")
    if start is not None:
        return {"start": start}
    if isinstance(solution, tuple) and len(solution) != 2:
        raise InputError(f"solution must be z or the tuple (z, y), but is a tuple of length {len(solution)}")
    z, y = solution if isinstance(solution, tuple) else (solution, None)
    return {"the solution's z": z} | ({} if y is None else {"the solution's y": y})


def check_variables(shape: Shape, is_start: bool) -> None:
    if not is_start and (len(shape) != 1 or not shape[0]):
        raise InputError(f"the solution's z must be a vector, but has shape {shape}")
    if not shape or not shape[-1]:
        raise InputError(f"start must be a vector with at least one entry, or a batch of them, but has shape {shape}")


def given_parts(start: Any, multipliers: Sequence[Shape], sizes: Sizes) -> str:
    """What the caller brings, as `Call` names it. `multipliers` has the shape of y, if that is given."""
    for shape in multipliers:
        if shape != (sizes.m,):
            raise InputError(
                f"the solution's y has shape {shape}, but h has {sizes.equalities} rows and G has {sizes.rows}"
            )
    return "start" if start is not None else "zy" if multipliers else "z"


class Call:
    """One way to call a layer. `given` is "start", "z" or "zy", for what the caller brings."""

    def __init__(
        self,
        memory: Memory,
        sizes: Sizes,
        cones: dict[str, Any],
        precision: float,
        options: Options,
        given: str,
        warm_start: bool,
        return_status: bool,
    ) -> None:
        self.memory, self.sizes, self.cones, self.precision, self.options = memory, sizes, cones, precision, options
        self.given, self.warm_start, self.return_status = given, warm_start, return_status

    def _evaluator(self) -> Evaluator:
        n, sparsity = self.sizes.n, self.memory.sparsities.get(self.sizes)
        return Evaluator(sparsity or Sparsity(parse(self.cones), sp.csr_array((n + self.sizes.m, n))), self.precision)

    def _remember(self, evaluator: Evaluator) -> None:
        if len(self.memory.sparsities) >= _SIZES_KEPT:
            self.memory.sparsities.clear()
        self.memory.sparsities[self.sizes] = evaluator.sparsity

    def solve(self, given: Any, lead: Shape) -> Dialogue[Run]:
        """`given` broadcasts to a start, or a solution's z and perhaps y, for each item on the leading axes."""
        evaluator, width = self._evaluator(), given.shape[-1]
        points = np.zeros((math.prod(lead), self.sizes.n + self.sizes.m))
        points[:, :width] = np.broadcast_to(given, (*lead, width)).reshape(-1, width)
        run = yield from (self._search if self.given == "start" else self._accept)(evaluator, points, lead)
        self._remember(evaluator)
        self.memory.last = run
        run.announce(self.return_status)
        return run

    def _search(self, evaluator: Evaluator, points: Array, lead: Shape) -> Dialogue[Run]:
        last, warm = self.memory.last, None
        if self.warm_start and last and last.points.shape == points.shape and last.batch.structure.n == self.sizes.n:
            warm = np.where(last.statuses[:, None] >= 0, last.points, np.nan)
        found = yield from search(evaluator, points[:, : self.sizes.n], warm, self.options)
        solved, stopped = _others(len(points), found.errors) & ~found.stopped, np.flatnonzero(found.stopped)
        batch = yield from settle(evaluator, found.points, np.flatnonzero(solved), stopped, self.options)
        for i, error in batch.errors.items():
            if isinstance(error, InputError):
                batch.errors[i] = SolverError(f"the solver did not converge to a minimum: {error}")
        batch.errors |= found.errors
        batch.source = ["resolve" if resolved else "dopt" for resolved in found.resolved.tolist()]
        for i in set(stopped.tolist()) - batch.errors.keys():
            batch.stopped.add(i)
            batch.warnings[i] = warning_text(WARN_ROUGH)
        return Run(batch, self.memory.repeats, lead, found.points, found.iterations)

    def _accept(self, evaluator: Evaluator, points: Array, lead: Shape) -> Dialogue[Run]:
        errors = {}
        if self.given == "z" and len(points):
            errors = (yield from recover_multipliers(evaluator, points, self.options)).errors
        items = np.flatnonzero(_others(len(points), errors))
        batch = yield from settle(evaluator, points, items, items[:0], self.options)
        batch.errors |= errors
        return Run(batch, self.memory.repeats, lead, points)

    def recall(self, points: Array, statuses: Any) -> Dialogue[Run]:
        """Reduces the points of an earlier run again, for its derivatives."""
        evaluator, flat = self._evaluator(), np.array(points, np.float64).reshape(-1, points.shape[-1])
        items = np.flatnonzero(statuses >= 0)
        batch: Batch = yield from settle(evaluator, flat, items[:0], items, self.options)
        self._remember(evaluator)
        if batch.errors:
            raise batch.errors[min(batch.errors)]
        batch.errors = dict.fromkeys(np.flatnonzero(statuses < 0).tolist(), SolverError("it was not solved"))
        return Run(batch, self.memory.repeats, statuses.shape, flat)


def _others(count: int, errors: Mapping[int, Exception]) -> Any:
    """Whether each item is without an error."""
    sound = np.ones(count, bool)
    sound[list(errors)] = False
    return sound
