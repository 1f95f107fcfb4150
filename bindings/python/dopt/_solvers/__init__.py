"""Chooses the forward solvers for a problem."""

import functools
import importlib
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from .._arrays import vector
from .._errors import InputError, SolverError
from .._structure import Data, Structure
from . import _clarabel, _scs
from ._items import Answer, ItemSolver, Start, matrices

__all__ = ["Answer", "Attempt", "Start", "plan"]

# Clarabel factors a dense block with a row for each row of a PSD cone. Past the first
# of these sizes SCS with polish is faster, and past the second Clarabel is no fallback.
_CLARABEL_BEST_UP_TO, _CLARABEL_USABLE_UP_TO = 120, 3000
_LIMITS = ("max_iter", "max_iters", "time_limit", "time_limit_secs")


class Attempt(NamedTuple):
    """A solver with its settings."""

    name: str
    prepare: Callable[[Data], ItemSolver]  # converts once what the items share
    parallel: bool = False  # whether items may be solved on several threads
    trusted: bool = True  # whether its point is kept however rough, as at an iteration limit
    limited: bool = False  # whether the user set its limits, and so wants the point at which they stop it


def plan(
    structure: Structure, solver: str | Callable[..., Any] | None, solver_args: Mapping[str, Any] | None, polish: bool
) -> list[Attempt]:
    """Return what to try in turn, for as long as the point stays rough."""
    if solver_args is not None and not isinstance(solver_args, Mapping):
        raise InputError(f"solver_args is a {type(solver_args).__name__}, but must be a dictionary")
    args = dict(solver_args or {})
    if callable(solver):
        name = getattr(solver, "__name__", type(solver).__name__)
        return [_foreign(structure, name, functools.partial(solver, **args))._replace(trusted=False)]
    if solver is not None and not isinstance(solver, str):
        raise InputError(f"solver is {solver!r}, but must be a solver's name or a function")

    # Settings are the user's last word, and tell which solver is meant.
    tuned = args.keys() - {"verbose"}

    def direct(name: str, prepare: Callable[..., ItemSolver], **settings: Any) -> Attempt:
        prepared = functools.partial(prepare, structure, args | settings)
        return Attempt(name, prepared, parallel=True, limited=not tuned.isdisjoint(_LIMITS))

    clarabel = functools.partial(direct, "clarabel", _clarabel.prepare)
    scs = functools.partial(direct, "scs", _scs.prepare)
    name = solver.lower() if solver is not None else None
    if name is None and tuned:
        name = "clarabel" if _clarabel.knows(tuned) else "scs"
    if name == "clarabel":
        return [clarabel()] if tuned or not polish else [clarabel(), clarabel(**_clarabel.TIGHT)]
    if name == "scs":
        return [scs()] if tuned or not polish else [scs(), scs(eps=1e-9)]
    if name is not None:
        return [_foreign(structure, name, functools.partial(_through_cvxpy, str(solver), args))]

    block = max((run.rows for run in structure.cones.runs if run.key in ("s", "cs")), default=0)
    if block <= _CLARABEL_BEST_UP_TO:
        return [clarabel(), clarabel(**_clarabel.TIGHT), scs(eps=1e-9, max_iters=20_000)]
    first = [scs(eps=1e-5, max_iters=5000)] if polish else []
    if block > _CLARABEL_USABLE_UP_TO:
        return [*first, scs(eps=1e-9)]
    return [*first, scs(eps=1e-9, max_iters=5000), clarabel()]


def _through_cvxpy(name: str, args: dict[str, Any], A: Any, b: Any, c: Any, cones: Any, P: Any) -> Any:
    try:
        solvers = importlib.import_module("dopt._cvxpy.solvers")
    except ImportError as error:
        raise InputError(f"solver is {name!r}, which is called through CVXPY. {error}") from error
    return solvers.solve_with(name, A, b, c, cones, P, dict(args))


def _foreign(structure: Structure, name: str, function: Callable[..., Any]) -> Attempt:
    """Wrap a function that takes dOPT's own conventions. It gets copies, and may change them."""
    sizes = {"x": structure.n, "y": structure.m, "s": structure.m}

    def prepare(data: Data) -> ItemSolver:
        convert = matrices(structure, data, upper=False)

        def solve(item: Data, _: Start | None) -> Answer:
            A, P = convert(item)
            cones = structure.cones.dictionary()
            result = function(A.copy(), item.b.copy(), item.c.copy(), cones, P=None if P is None else P.copy())
            if not isinstance(result, tuple | list) or len(result) not in (2, 3):
                raise InputError(
                    f"solver {name} returned a {type(result).__name__}, but must return (x, y) or (x, y, s)"
                )
            if result[0] is None:
                raise SolverError(f"solver {name} found no solution")
            x, y, s = (
                None if part is None else vector(part, f"the {key} from solver {name}", size).copy()
                for part, (key, size) in zip([*result, None], sizes.items(), strict=False)
            )
            return Answer.checked(name, x, y, s, stopped=getattr(result, "stopped", False))

        return solve

    return Attempt(name, prepare, limited=True)
