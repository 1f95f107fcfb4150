"""Any solver that CVXPY has, on conic data in SCS's conventions.

The data are posed as a CVXPY problem and y is read from its dual values, so that CVXPY undoes
each solver's own conventions.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from dopt._arrays import Array
from dopt._cones import parse
from dopt._cvxpy.chain import solve_quietly
from dopt._errors import InputError, SolverError
from dopt._solvers._child import isolated
from dopt._solvers._items import no_solution
from dopt._solvers._rewrite import Rewriting

_LACKS = ("r", "box", "cs", "ed", "dual p", "pnd")


class _Posed(NamedTuple):
    """A constraint on some rows of s. It is on `unpacking @ s[rows]`, if that is given."""

    rows: Any
    constraint: Any
    unpacking: Any = None

    def multiplier(self) -> Any:
        values = [np.ravel(v.value, order="F") for v in self.constraint.dual_variables]
        if self.unpacking is not None:
            return self.unpacking.T @ values[0]
        return np.stack(values, axis=1).ravel() if len(values) == 3 else np.concatenate(values)


class _Stopped(tuple[Any, ...]):
    """A point at which the user's limit on iterations or time stopped the solver."""

    stopped = True


def solve_with(
    name: str,
    A: Any,
    b: Array,
    c: Array,
    cones: Mapping[str, Any],
    P: Any = None,
    solver_args: Mapping[str, Any] | None = None,
    integers: Any = (),
) -> tuple[Array, Array | None, Array]:
    """Solves by the solver that CVXPY calls `name`. P is whole. y is None if the solver gave none.

    `integers` are the columns of x that must be whole.
    """
    return isolated(name, len(b) + len(c), _solve, name.upper(), A, b, c, cones, P, solver_args, integers)


def _solve(
    name: str, A: Any, b: Array, c: Array, cones: Mapping[str, Any], P: Any, solver_args: Any, integers: Any
) -> tuple[Array, Array | None, Array]:
    rewriting = Rewriting(parse(cones), _LACKS, b < np.inf)
    new_A, new_b, new_c, new_P = rewriting.problem(A, b, c, P)
    x = cp.Variable(len(new_c), integer=[np.asarray(integers)] if len(integers) else False)
    posed = list(_pose(sp.csr_array(new_A), new_b, rewriting.cones.dictionary(), x))
    constraints = [item.constraint for item in posed]
    problem = cp.Problem(cp.Minimize(new_c @ x + _quadratic(new_P, x)), constraints)
    status = reported = _status(problem, name, solver_args)
    if status == cp.settings.INFEASIBLE_OR_UNBOUNDED:
        # A presolve may find only that the dual is infeasible. With no objective it is not, so this solve tells.
        without_objective = _status(cp.Problem(cp.Minimize(np.zeros(x.size) @ x), constraints), name, solver_args)
        status = {cp.OPTIMAL: cp.UNBOUNDED, cp.INFEASIBLE: cp.INFEASIBLE, status: cp.INFEASIBLE}.get(
            without_objective, status
        )
        x.value = None
    if status in (cp.INFEASIBLE, cp.UNBOUNDED):
        raise no_solution(name, status, reported)
    if x.value is None:
        raise SolverError(f"{name} found no solution, and reports {status}; try another solver")
    has_y = all(v.value is not None for constraint in constraints for v in constraint.dual_variables)
    new_y = np.zeros(len(new_b))
    for item in posed if has_y else ():
        new_y[item.rows] = item.multiplier()
    solution, y, s = rewriting.point(A, b, x.value, new_y, new_b - new_A @ x.value)
    point = solution, y if has_y else None, s
    return _Stopped(point) if status == cp.USER_LIMIT else point


def _status(problem: Any, name: str, solver_args: Mapping[str, Any] | None) -> str:
    """Solves, and turns whatever the solver raises into one of dOPT's errors."""
    try:
        return solve_quietly(problem, name, dict(solver_args or {}))
    except MemoryError:
        raise
    except Exception as error:  # Gurobi and MOSEK have classes of their own, for licences among other things
        if isinstance(error, cp.SolverError) and name not in (installed := cp.installed_solvers()):
            raise InputError(f"solver {name!r} is not installed; CVXPY has {', '.join(installed)}") from None
        if solver_args and isinstance(error, TypeError | ValueError):
            raise InputError(f"{name} refuses solver_args {dict(solver_args)!r} or the problem: {error}") from error
        remedy = f"check solver_args {dict(solver_args)!r}, or try" if solver_args else "try"
        raise SolverError(f"{name} failed ({error}); {remedy} another solver") from error


def _quadratic(P: Any, x: Any) -> Any:
    used = () if P is None else np.flatnonzero(P.diagonal())
    if len(used) == 0:
        return 0.0
    # Solvers without a quadratic objective need a factor of P, which its empty rows would hinder.
    if len(used) < x.size:
        P, x = P[used][:, used], x[used]
    return cp.quad_form(x, sp.csc_array(P), assume_PSD=True) / 2


def _pose(A: Any, b: Array, cones: Mapping[str, Any], x: Any) -> Iterator[_Posed]:
    start = cones.get("z", 0)

    def take(size: int) -> tuple[slice, Any]:
        nonlocal start
        rows, start = slice(start, start + size), start + size
        return rows, b[rows] - A[rows] @ x

    # Some solvers refuse the equality 0 = 0, whose multiplier may as well be zero.
    (needed,) = np.nonzero(abs(A[:start]).sum(axis=1) + np.abs(b[:start]))
    if len(needed):
        yield _Posed(needed, A[needed] @ x == b[needed])
    if cones.get("l"):
        rows, s = take(cones["l"])
        yield _Posed(rows, s >= 0)
    for size in cones.get("q", ()):
        rows, s = take(size)
        yield _Posed(rows, cp.SOC(s[0], s[1:]) if size > 1 else s >= 0)
    for order in cones.get("s", ()):
        unpacking = _unpacking(order)
        rows, s = take(unpacking.shape[1])
        yield _Posed(rows, cp.reshape(unpacking @ s, (order, order), order="F") >> 0, unpacking)
    if cones.get("ep"):
        rows, s = take(3 * cones["ep"])
        yield _Posed(rows, cp.ExpCone(s[0::3], s[1::3], s[2::3]))
    if cones.get("p"):
        rows, s = take(3 * len(cones["p"]))
        yield _Posed(rows, cp.PowCone3D(s[0::3], s[1::3], s[2::3], np.array(cones["p"])))


def _unpacking(order: int) -> Any:
    """From the packed lower triangle to the whole matrix."""
    j, i = np.triu_indices(order)
    weights, packed = np.where(i == j, 0.5, 0.5**0.5), np.arange(len(i))
    entries = np.tile(weights, 2), (np.append(i + order * j, j + order * i), np.tile(packed, 2))
    return sp.csr_array(entries, shape=(order**2, len(i)))
