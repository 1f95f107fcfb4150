"""Chooses the forward solvers for a problem."""

import functools
import importlib
import numbers
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from .._arrays import vector
from .._errors import InputError, SolverError
from .._structure import Data, Structure
from . import _clarabel, _scs
from ._balance import in_balance
from ._items import Answer, ItemSolver, Prepare, Start, matrices

__all__ = ["Answer", "Attempt", "Start", "own_settings", "plan"]

# Clarabel factors a dense block with a row for each row of a PSD cone. Past the first
# of these sizes SCS with polish is faster, and past the second Clarabel is no fallback.
_CLARABEL_BEST_UP_TO, _CLARABEL_USABLE_UP_TO = 120, 3000
_LIMITS = ("max_iter", "max_iters", "time_limit", "time_limit_secs")

# The settings of dOPT's own solver, also by the names that Clarabel and SCS have for them.
_OWN = {"max_iterations": "max_iterations", "max_iter": "max_iterations", "max_iters": "max_iterations"}
_OWN |= {"time_limit": "time_limit", "time_limit_secs": "time_limit", "verbose": "verbose"}


class Attempt(NamedTuple):
    """A solver with its settings."""

    name: str
    prepare: Prepare  # converts once what the items share
    parallel: bool = False  # whether items may be solved on several threads
    trusted: bool = True  # whether its point is kept however rough, as at an iteration limit
    limited: bool = False  # whether the user set its limits, and so wants the point at which they stop it


def own_settings(solver: Any, solver_args: Mapping[str, Any] | None) -> dict[str, Any] | None:
    """Return the options for dOPT's own solver, or None if another is meant."""
    if solver_args is not None and not isinstance(solver_args, Mapping):
        raise InputError(f"solver_args is a {type(solver_args).__name__}, but must be a dictionary")
    args = solver_args or {}
    named = isinstance(solver, str) and solver.lower() == "dopt"
    if not named and (solver is not None or args.keys() - {"verbose"} and "max_iterations" not in args):
        return None
    return {_OWN.get(key, key): _own_setting(key, value) for key, value in args.items()}


def _own_setting(key: str, value: Any) -> Any:
    if key not in _OWN:
        raise InputError(f"solver_args has {key!r}, but dOPT's solver takes max_iterations, time_limit and verbose")
    if key == "verbose":
        return bool(value)
    if _OWN[key] == "time_limit":
        if isinstance(value, numbers.Real) and float(value) >= 0:
            return float(value)
        raise InputError(f"solver_args has {key}={value!r}, but it must be a number of seconds, or 0 for no limit")
    if isinstance(value, numbers.Real) and float(value) >= 1:
        return int(min(float(value), 2**31 - 1))
    raise InputError(f"solver_args has {key}={value!r}, but it must be 1 or more")


def plan(
    structure: Structure, solver: str | Callable[..., Any] | None, solver_args: Mapping[str, Any] | None, polish: bool
) -> list[Attempt]:
    """Return the outside solvers to try in turn, for as long as the point stays rough."""
    args = dict(solver_args or {})
    if callable(solver):
        name = getattr(solver, "__name__", type(solver).__name__)
        return [_foreign(name, functools.partial(solver, **args))._replace(trusted=False)]
    if solver is not None and not isinstance(solver, str):
        raise InputError(f"solver is {solver!r}, but must be a solver's name or a function")

    # Settings are the user's last word, and tell which solver is meant.
    tuned = args.keys() - {"verbose"}

    def direct(name: str, prepare: Callable[..., ItemSolver], **settings: Any) -> Attempt:
        prepared = functools.partial(prepare, args | settings)
        return Attempt(name, prepared, parallel=True, limited=not tuned.isdisjoint(_LIMITS))

    clarabel = functools.partial(direct, "clarabel", _clarabel.prepare)
    scs = functools.partial(direct, "scs", _scs.prepare)
    name = solver.lower() if solver is not None else None
    if name == "dopt" or name is None and "max_iterations" in tuned:
        return []
    if name is None and tuned:
        name = "clarabel" if _clarabel.knows(tuned) else "scs"
    if name == "clarabel":
        return [clarabel()] if tuned or not polish else _then_balanced(clarabel(), clarabel(**_clarabel.TIGHT))
    if name == "scs":
        return [scs()] if tuned or not polish else _then_balanced(scs(), scs(eps=1e-9))
    if name is not None:
        other = _foreign(name, functools.partial(_through_cvxpy, str(solver), args))
        return [other] if tuned or not polish else _then_balanced(other)

    block = max((run.rows for run in structure.cones.runs if run.key in ("s", "cs")), default=0)
    if block <= _CLARABEL_BEST_UP_TO:
        return [*_then_balanced(clarabel(), clarabel(**_clarabel.TIGHT)), scs(eps=1e-9, max_iters=20_000)]
    first = [scs(eps=1e-5, max_iters=5000)] if polish else []
    if block > _CLARABEL_USABLE_UP_TO:
        return _then_balanced(*first, scs(eps=1e-9))
    return _then_balanced(*first, scs(eps=1e-9, max_iters=5000), clarabel())


def _then_balanced(*attempts: Attempt) -> list[Attempt]:
    """Follow the attempts by the last one again, on the balanced problem."""
    last = attempts[-1]
    return [*attempts, last._replace(prepare=functools.partial(in_balance, last.prepare))]


def _through_cvxpy(name: str, args: dict[str, Any], A: Any, b: Any, c: Any, cones: Any, P: Any) -> Any:
    try:
        solvers = importlib.import_module("dopt._cvxpy.solvers")
    except ImportError as error:
        raise InputError(f"solver is {name!r}, which is called through CVXPY. {error}") from error
    return solvers.solve_with(name, A, b, c, cones, P, dict(args))


def _foreign(name: str, function: Callable[..., Any]) -> Attempt:
    """Wrap a function that takes dOPT's own conventions. It gets copies, and may change them."""

    def prepare(structure: Structure, data: Data) -> ItemSolver:
        sizes = {"x": structure.n, "y": structure.m, "s": structure.m}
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
