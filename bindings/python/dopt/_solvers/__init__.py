"""Reads the user's choice of a solver, and sets up the outside solvers that the library asks for."""

import functools
import importlib
import numbers
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from .._arrays import vector
from .._call import Options
from .._errors import InputError, SolverError
from .._structure import Data, Structure
from . import _clarabel, _scs
from ._balance import in_balance
from ._items import Answer, ItemSolver, Prepare, Start, matrices
from ._search import CLARABEL, DEFAULT, FUNCTION, OTHER, OWN, SCS, Search, Step

__all__ = ["Answer", "Attempt", "Choice", "Start", "own_settings"]

# These watch or limit any solver, and so choose none.
_NEUTRAL = {"verbose", "time_limit"}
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
    if not named and (solver is not None or args.keys() - _NEUTRAL and "max_iterations" not in args):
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


class Choice:
    """The solver that the user asked for, with its settings."""

    def __init__(self, solver: str | Callable[..., Any] | None, solver_args: Mapping[str, Any] | None) -> None:
        self.own = own_settings(solver, solver_args)
        """The options for dOPT's own solver, or None if that does not come first."""
        if not (solver is None or isinstance(solver, str) or callable(solver)):
            raise InputError(f"solver is {solver!r}, but must be a solver's name or a function")
        self.solver, self.args = solver, dict(solver_args or {})
        self.tuned = self.args.keys() - _NEUTRAL
        if self.own is not None:
            self.asked = DEFAULT if solver is None else OWN
            self.args = {key: self.own[key] for key in _NEUTRAL if self.own.get(key)}
        elif solver is None:  # the settings tell which solver is meant
            self.asked = CLARABEL if _clarabel.knows(self.tuned) else SCS
        elif isinstance(solver, str):
            self.asked = {"clarabel": CLARABEL, "scs": SCS}.get(solver.lower(), OTHER)
        else:
            self.asked = FUNCTION

    def search(self, structure: Structure, count: int, options: Options) -> Search:
        """Start the search of a batch that the library has tried first."""
        block = max((run.rows for run in structure.cones.runs if run.key in ("s", "cs")), default=0)
        coarse = any(options.data_precision)
        return Search(count, self.asked, tuned=bool(self.tuned), polish=options.polish, coarse=coarse, block=block)

    def attempt(self, step: Step) -> Attempt:
        """Set up an outside solver as the library asks."""
        args, solver = dict(self.args), self.solver
        limited = not args.keys().isdisjoint(_LIMITS)
        if step.solver == CLARABEL:
            args |= _clarabel.tightened(step.tolerance) if step.tolerance else {}
            args |= {"max_iter": step.max_iterations} if step.max_iterations else {}
            found = Attempt("clarabel", functools.partial(_clarabel.prepare, args), parallel=True, limited=limited)
        elif step.solver == SCS:
            args = {"time_limit_secs" if key == "time_limit" else key: value for key, value in args.items()}
            args |= {
                key: value for key, value in (("eps", step.tolerance), ("max_iters", step.max_iterations)) if value
            }
            found = Attempt("scs", functools.partial(_scs.prepare, args), parallel=True, limited=limited)
        elif callable(solver):
            name = getattr(solver, "__name__", type(solver).__name__)
            found = _foreign(name, functools.partial(solver, **args))._replace(trusted=False)
        else:
            found = _foreign(str(solver).lower(), functools.partial(_through_cvxpy, str(solver), args))
        return found._replace(prepare=functools.partial(in_balance, found.prepare)) if step.balanced else found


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
