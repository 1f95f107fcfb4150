"""Lagrangian proximal gradient descent (LPGD), which diffcp offers in the place of derivatives.

It differences the solutions of problems that are perturbed by a finite step τ, and held near the solution x* by the
proximal term ½ρ‖x − x*‖². A JVP perturbs the data along the direction. A VJP adds τ times the seeds to the Lagrangian,
and differences the optimal value's gradient. With ρ = 0, both tend to the derivative as τ falls.
"""

import math
import numbers
from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from . import _forward
from ._arrays import Array
from ._batch import Batch, Derivatives, Solution
from ._call import EXACT, Options, Precision
from ._errors import InputError, SolverError, warn
from ._pattern import Pattern, covering
from ._report import INFO
from ._structure import Data, Structure

# The multiples of τ between which each mode takes its difference.
_SIDES = {"lpgd": (-1, 1), "lpgd_left": (-1, 0), "lpgd_right": (0, 1)}
LPGD_MODES = tuple(_SIDES)
MODES = ("dense", "lsqr", "lsmr", *LPGD_MODES)  # the first three give the exact derivative

# Some entries of a matrix: their rows, their columns, and their values for each item or for all.
_Term = tuple[Any, Any, Array]
_Problem = tuple[Structure, Data]


class Solved(NamedTuple):
    """What differences need of a batch, for a caller that has its solutions but no reductions."""

    structure: Structure
    solution: Solution
    handles: Any  # zero for the items that failed
    numbered: bool


def differences(
    batch: Batch | Solved,
    data: Data,
    mode: str,
    steps: Any,
    solver: Any,
    solver_args: Mapping[str, Any],
    precision: Precision = EXACT,
) -> "Differences | None":
    """Read `derivative_kwargs`. Without a τ there are no differences, and the derivative itself serves.

    The data must stay unchanged.
    """
    if steps is not None and not (isinstance(steps, Mapping) and steps.keys() <= {"tau", "rho"}):
        raise InputError(f"derivative_kwargs is {steps!r}, but must be a dictionary with the keys 'tau' and 'rho'")
    if not steps:
        remedy = "pass derivative_kwargs={'tau': ..., 'rho': ...}"
        warn(f"mode {mode!r} has no step, so the exact derivative is returned; {remedy}", UserWarning)
        return None
    tau, rho = steps.get("tau"), steps.get("rho", 0.0)
    if not (isinstance(tau, numbers.Real) and 0 < float(tau) < math.inf):
        raise InputError(f"derivative_kwargs has tau={tau!r}, but mode {mode!r} needs a positive number")
    if not (isinstance(rho, numbers.Real) and 0 <= float(rho) < math.inf):
        raise InputError(f"derivative_kwargs has rho={rho!r}, but mode {mode!r} needs a number that is 0 or more")
    options = Options(polish=True, lazy=True, data_precision=precision)
    return Differences(batch, data, mode, float(tau), float(rho), solver, solver_args, options)


@dataclass(frozen=True)
class Differences:
    """Has the `jvp` and the `vjp` of a batch, with differences in the place of derivatives."""

    batch: Batch | Solved
    data: Data
    mode: str
    tau: float
    rho: float
    solver: Any
    solver_args: Mapping[str, Any]
    options: Options

    def jvp(
        self,
        dA: Array | None = None,
        db: Array | None = None,
        dc: Array | None = None,
        dP: Array | None = None,
        *,
        want: Container[str] = "xys",
        index: Any = None,
        patterns: tuple[Pattern | None, Pattern | None] | None = None,
    ) -> Derivatives:
        """Return the differences of (x, y, s)."""
        structure, n = self.batch.structure, self.batch.structure.n
        on_A, on_P = patterns or (None, None)
        live, items, (dA, db, dc, dP) = self._live(index, (dA, db, dc, dP))
        data, x = self.data.take(items), self.batch.solution.x[items]

        def perturbed(step: float) -> _Problem:
            A, P = [(*structure.A.entries(), data.A)], _quadratic(structure.P, data.P) + _diagonal(n, 0, self.rho)
            A += [] if dA is None else [(*(on_A or structure.A).entries(), step * dA)]
            P += [] if dP is None else _quadratic(on_P or structure.P or Pattern((n, n)), step * dP)
            return _problem(A, _moved(data.b, step, db), _moved(data.c, step, dc) - self.rho * x, structure.cones, P)

        ends = [self._solve(perturbed(side * self.tau) if side else None, side, items) for side in _SIDES[self.mode]]
        with np.errstate(invalid="ignore"):  # an infinite slack does not move
            changes = [np.nan_to_num(after - before) for before, after in zip(*ends, strict=True)]
        return self._spread(
            live, [change if name in want else None for name, change in zip("xys", changes, strict=True)]
        )

    def vjp(
        self,
        dx: Array | None = None,
        dy: Array | None = None,
        ds: Array | None = None,
        *,
        want: Container[str],
        index: Any = None,
    ) -> Derivatives:
        """Return the differences of the optimal value's gradient in (A, b, c, P)."""
        structure, (m, n) = self.batch.structure, self.batch.structure.A.shape
        live, items, (dx, dy, ds) = self._live(index, (dx, dy, ds))
        data, x = self.data.take(items), self.batch.solution.x[items]
        A, P = [(*structure.A.entries(), data.A)], _quadratic(structure.P, data.P) + _diagonal(n, 0, self.rho)

        def gradient(side: int) -> list[Array | None]:
            step = side * self.tau
            b, c = _moved(data.b, -step, dy), _moved(data.c, step, dx) - self.rho * x
            if side and ds is not None and ds.any():
                x_end, y_end, _ = self._solve(self._with_slacks(A, b, c, P, step * ds, items), side, items)
                return _value_gradient(structure, want, x_end[:, :n], y_end[:, :m] + y_end[:, m:])
            x_end, y_end, _ = self._solve(_problem(A, b, c, structure.cones, P) if side else None, side, items)
            return _value_gradient(structure, want, x_end, y_end)

        ends = zip(*map(gradient, _SIDES[self.mode]), strict=True)
        return self._spread(live, [None if after is None else after - before for before, after in ends])

    def _with_slacks(self, A: list[_Term], b: Array, c: Array, P: list[_Term], cost: Array, items: Any) -> _Problem:
        """Return the problem with the variables t = b − Ax, which bear the slacks' cost and their proximal term."""
        structure, (m, n) = self.batch.structure, self.batch.structure.A.shape
        b, slack = np.broadcast_to(b, (len(items), m)), self.batch.solution.s[items]
        finite = np.isfinite(b)
        weight = self.rho * (finite & cost.any(axis=-1, keepdims=True))
        cost = np.where(finite, cost, 0) - weight * np.where(finite, slack, 0)
        every = np.arange(m)
        A = [*A, (every, n + every, np.ones(m)), *((m + rows, columns, values) for rows, columns, values in A)]
        cones = structure.cones.dictionary()
        cones["z"] = cones.get("z", 0) + m
        return _problem(
            A, np.hstack([np.where(finite, b, 0), b]), np.hstack([c, cost]), cones, P + _diagonal(m, n, weight)
        )

    def _live(self, index: Any, sides: Sequence[Any]) -> tuple[Any, Any, list[Any]]:
        """Return which right-hand sides have a solved item, those items, and those right-hand sides."""
        items = np.arange(len(self.batch.handles)) if index is None else np.asarray(index)
        live = self.batch.handles[items] != 0
        return live, items[live], [side if side is None or side.ndim == 1 else side[live] for side in sides]

    def _solve(self, problem: _Problem | None, side: int, items: Any) -> list[Array]:
        """Return the x, y and s of a perturbed problem, or else those of the items themselves."""
        if problem is None:
            return [part[items] for part in self.batch.solution[:3]]
        found = _forward.solve(
            *problem, self.options, solver=self.solver, solver_args=self.solver_args, keep_going=True
        )
        for place, error in sorted(found.errors.items()):
            here, other = ("right", "left") if side > 0 else ("left", "right")
            remedy = f"lower tau, or use mode 'lpgd_{other}'"
            text = f"LPGD's problem perturbed to the {here} has no solution ({error}); {remedy}"
            raise SolverError(f"item {items[place]}: {text}" if self.batch.numbered else text) from error
        found.warn()
        return list(found.solution[:3])

    def _spread(self, live: Any, changes: Sequence[Array | None]) -> Derivatives:
        """Divide by the step, and give zeros to the items that failed."""
        left, right = _SIDES[self.mode]
        parts = [None if change is None else np.zeros((len(live), change.shape[1])) for change in changes]
        for part, change in zip(parts, changes, strict=True):
            if part is not None and change is not None:
                part[live] = change / ((right - left) * self.tau)
        return Derivatives(tuple(parts), np.zeros(len(live), INFO), "")


def _moved(values: Array, step: float, direction: Array | None) -> Array:
    return values if direction is None else values + step * direction


def _quadratic(pattern: Pattern | None, values: Array | None) -> list[_Term]:
    """Return the upper triangle of the symmetric matrix that a P stands for."""
    if pattern is None or values is None:
        return []
    rows, columns = pattern.entries()
    halved = np.where(rows == columns, 2, 1) * pattern.symmetric_weights()
    return [(np.minimum(rows, columns), np.maximum(rows, columns), halved * values)]


def _diagonal(size: int, start: int, weight: Any) -> list[_Term]:
    places = start + np.arange(size)
    return [(places, places, weight * np.ones(size))] if np.any(weight) else []


def _problem(A: list[_Term], b: Array, c: Array, cones: Any, P: list[_Term]) -> _Problem:
    m, n = b.shape[-1], c.shape[-1]
    (on_A, in_A), (on_P, in_P) = _sum((m, n), A), _sum((n, n), P) if P else (None, None)
    return Structure(on_A, cones, on_P), Data(in_A, b, c, in_P)


def _sum(shape: tuple[int, int], terms: list[_Term]) -> tuple[Pattern, Array]:
    rows, columns, values = zip(*terms, strict=True)
    pattern, places = covering(shape, np.concatenate(rows), np.concatenate(columns))
    lead = np.broadcast_shapes(*(part.shape[:-1] for part in values))
    stacked = np.concatenate([np.broadcast_to(part, lead + part.shape[-1:]) for part in values], axis=-1)
    adding = sp.csr_array((np.ones(len(places)), (places, np.arange(len(places)))), shape=(pattern.size, len(places)))
    return pattern, (adding @ stacked.T).T


def _value_gradient(structure: Structure, want: Container[str], x: Array, y: Array) -> list[Any]:
    gradient = {"b": -y, "c": x}
    if "A" in want:
        rows, columns = structure.A.entries()
        gradient["A"] = y[:, rows] * x[:, columns]
    if "P" in want:
        pattern = structure.P or Pattern((structure.n, structure.n))
        rows, columns = pattern.entries()
        gradient["P"] = pattern.symmetric_weights() * x[:, rows] * x[:, columns]
    return [gradient[name] if name in want else None for name in "AbcP"]
