"""diffcp's functions, with its arguments and results, computed by dOPT.

The modes "dense", "lsqr" and "lsmr" all give the exact derivative, and the LPGD modes give diffcp's
differences. The `n_jobs` arguments have no effect, since batches always use the cores. Unlike in diffcp,
P works with every mode, A is left as it is, and the solution is polished.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from dopt import _forward
from dopt._arrays import Array, precision, vector
from dopt._batch import Batch
from dopt._call import Options
from dopt._errors import InputError, SolverError
from dopt._layers.solver_args import checked, translate
from dopt._lpgd import LPGD_MODES, MODES, Differences, differences
from dopt._pattern import Pattern, on_one_pattern, split
from dopt._structure import Data, Structure
from dopt.diffcp import cones, utils
from dopt.diffcp.cones import EXP, POS, PSD, SOC, ZERO

__all__ = [
    "EXP",
    "POS",
    "PSD",
    "SOC",
    "ZERO",
    "SolverError",
    "cones",
    "solve_and_derivative",
    "solve_and_derivative_batch",
    "solve_only",
    "solve_only_batch",
    "utils",
]

Function = Callable[..., tuple[Any, ...]]


def solve_and_derivative(
    A: Any,
    b: Any,
    c: Any,
    cone_dict: Mapping[str, Any],
    warm_start: Sequence[Any] | None = None,
    mode: str = "lsqr",
    solve_method: str | None = "SCS",
    P: Any = None,
    **kwargs: Any,
) -> tuple[Array, Array, Array, Function | None, Function | None]:
    """Returns x, y, s and two functions.

    `derivative(dA, db, dc, dP=None)` returns (dx, dy, ds), and
    `adjoint_derivative(dx, dy, ds, return_dP=False)` returns (dA, db, dc) and maybe dP.
    With `raise_on_error=False`, a problem without a solution gives None for both, and NaN but for any certificate.
    """
    _check_mode(mode)
    group = _Group([_Item(A, b, c, cone_dict, P)], [warm_start], None, solve_method, mode, kwargs)

    def derivative(dA: Any, db: Any, dc: Any, dP: Any = None, **steps: Any) -> Any:
        return group.jvp([dA], [db], [dc], [dP], steps=steps)[0]

    def adjoint_derivative(dx: Any, dy: Any, ds: Any, return_dP: bool = False, **steps: Any) -> Any:
        return group.vjp([dx], [dy], [ds], return_dP=return_dP, steps=steps)[0]

    x, y, s = group.points()[0]
    return (x, y, s, None, None) if group.batch.errors else (x, y, s, derivative, adjoint_derivative)


def solve_and_derivative_batch(
    As: Sequence[Any],
    bs: Sequence[Any],
    cs: Sequence[Any],
    cone_dicts: Sequence[Mapping[str, Any]],
    n_jobs_forward: int = -1,
    n_jobs_backward: int = -1,
    mode: str = "lsqr",
    warm_starts: Sequence[Any] | None = None,
    Ps: Sequence[Any] | None = None,
    **kwargs: Any,
) -> tuple[list[Array], list[Array], list[Array], Function, Function]:
    """As `solve_and_derivative`, with a list in the place of every array.

    Problems with the same cones and patterns are differentiated in one call.
    """
    _check_mode(mode)
    count = len(As)
    Ps, starts = ([None] * count if given is None else given for given in (Ps, warm_starts))
    _check_lengths(count, bs=bs, cs=cs, cone_dicts=cone_dicts, Ps=Ps, warm_starts=starts)
    items = [_Item(*parts) for parts in zip(As, bs, cs, cone_dicts, Ps, strict=True)]
    members: dict[Any, list[int]] = {}
    for i, item in enumerate(items):
        members.setdefault((item.key(), starts[i] is None), []).append(i)
    method = kwargs.pop("solve_method", "SCS")
    groups = [
        (places, _Group([items[i] for i in places], [starts[i] for i in places], places, method, mode, kwargs))
        for places in members.values()
    ]

    def gather(call: Callable[..., list[Any]], width: int, **lists: Any) -> tuple[Any, ...]:
        _check_lengths(count, **lists)
        found: dict[int, Any] = {}
        for places, group in groups:
            results = call(group, *([values[i] for i in places] for values in lists.values()))
            found.update(zip(places, results, strict=True))
        return tuple([found[i][k] for i in range(count)] for k in range(width))

    def derivative(dAs: Any, dbs: Any, dcs: Any, dPs: Any = None, **steps: Any) -> tuple[Any, ...]:
        jvp = functools.partial(_Group.jvp, steps=steps)
        return gather(jvp, 3, dAs=dAs, dbs=dbs, dcs=dcs, dPs=[None] * count if dPs is None else dPs)

    def adjoint_derivative(dxs: Any, dys: Any, dss: Any, return_dP: bool = False, **steps: Any) -> tuple[Any, ...]:
        vjp = functools.partial(_Group.vjp, return_dP=return_dP, steps=steps)
        return gather(vjp, 3 + bool(return_dP), dxs=dxs, dys=dys, dss=dss)

    xs, ys, ss = gather(_Group.points, 3)
    return xs, ys, ss, derivative, adjoint_derivative


def solve_only(
    A: Any,
    b: Any,
    c: Any,
    cone_dict: Mapping[str, Any],
    warm_start: Sequence[Any] | None = None,
    solve_method: str | None = "SCS",
    P: Any = None,
    **kwargs: Any,
) -> tuple[Array, Array, Array]:
    """Returns x, y and s."""
    return solve_and_derivative(A, b, c, cone_dict, warm_start, solve_method=solve_method, P=P, **kwargs)[:3]


def solve_only_batch(
    As: Sequence[Any],
    bs: Sequence[Any],
    cs: Sequence[Any],
    cone_dicts: Sequence[Mapping[str, Any]],
    n_jobs_forward: int = -1,
    warm_starts: Sequence[Any] | None = None,
    Ps: Sequence[Any] | None = None,
    **kwargs: Any,
) -> tuple[list[Array], list[Array], list[Array]]:
    """Returns lists of x, y and s."""
    return solve_and_derivative_batch(As, bs, cs, cone_dicts, warm_starts=warm_starts, Ps=Ps, **kwargs)[:3]


class _Item:
    def __init__(self, A: Any, b: Any, c: Any, cones: Mapping[str, Any], P: Any) -> None:
        if isinstance(cones, Mapping) and "f" in cones:  # SCS 2's name for the zero cone
            cones = {k: v for k, v in cones.items() if k != "f"} | {"z": cones["f"] + cones.get("z", 0)}
        on_A, values = split(_csc(A), "A")
        on_P, quadratic = (None, None) if P is None else split(_csc(P), "P")
        self.structure = Structure(on_A, cones, on_P)
        self.precision = precision(A, b, c, P)
        self.data = Data(values, vector(b, "b", on_A.shape[0]), vector(c, "c", on_A.shape[1]), quadratic)

    def key(self) -> Any:
        patterns: Any = self.structure.A, self.structure.P
        indices = (None if p is None else (p.indptr.tobytes(), p.indices.tobytes()) for p in patterns)
        return self.structure.cones.runs, *indices


class _Group:
    """Problems with one structure. `places` numbers them for messages."""

    def __init__(
        self,
        items: list[_Item],
        starts: list[Any],
        places: list[int] | None,
        method: str | None,
        mode: str,
        kwargs: Mapping[str, Any],
    ) -> None:
        self.structure = structure = items[0].structure
        data = items[0].data
        if places is not None:
            parts = zip(*(item.data for item in items), strict=True)
            data = Data._make(None if part[0] is None else np.array(part) for part in parts)
        self._precision = tuple(map(max, zip(*(item.precision for item in items), strict=True)))
        previous = None
        if starts[0] is not None:
            x, y, s = self._stack("warm_start's ", "xys", list(zip(*starts, strict=True)))
            anywhere = Options(lazy=True, tolerance=math.inf)
            previous = Batch.reduce(structure, data, x, y, s, anywhere, keep_going=True)
        solver, args = translate(method, {key: value for key, value in kwargs.items() if key != "raise_on_error"})
        self.batch = _forward.solve(
            structure,
            data,
            Options(polish=True, lazy=True, data_precision=self._precision),
            solver=solver,
            solver_args=args,
            warm_start=previous,
            keep_going=True,
        )
        for index, error in sorted(self.batch.errors.items()):
            if isinstance(error, SolverError) and not kwargs.get("raise_on_error", True):
                continue
            if places is not None:
                error.args = (f"item {places[index]}: {error}",)
            raise error
        self.batch.warn()
        self._mode, self._steps = mode, checked(kwargs.get("derivative_kwargs"), "derivative_kwargs")
        self._forward = data.copy() if mode in LPGD_MODES else data, solver, args

    def _derivatives(self, steps: Mapping[str, Any]) -> Batch | Differences:
        if self._mode not in LPGD_MODES:
            return self.batch
        data, solver, args = self._forward
        return (
            differences(self.batch, data, self._mode, {**self._steps, **steps}, solver, args, self._precision)
            or self.batch
        )

    def points(self) -> list[Any]:
        x, y, s = (part.copy() for part in self.batch.solution[:3])
        for i, error in self.batch.errors.items():
            for part, ray in zip((x, y), getattr(error, "certificate", None) or (), strict=False):
                part[i] = np.nan if ray is None else ray
        return list(zip(x, y, s, strict=True))

    def jvp(self, dAs: Any, dbs: Any, dcs: Any, dPs: Any, *, steps: Mapping[str, Any]) -> list[Any]:
        m, n = self.structure.m, self.structure.n
        (on_A, dA), (on_P, dP) = _common(dAs, "dA", (m, n)), _common(dPs, "dP", (n, n))
        db, dc = self._stack("d", "bc", [dbs, dcs])
        found = self._derivatives(steps).jvp(dA, db, dc, dP, patterns=(on_A, on_P))
        found.warn()
        return list(zip(*found.parts, strict=True))

    def vjp(self, dxs: Any, dys: Any, dss: Any, *, return_dP: bool, steps: Mapping[str, Any]) -> list[Any]:
        on_A, on_P = self.structure.A, self.structure.P
        if return_dP and on_P is None:
            raise InputError("return_dP is set, but the problem has no P")
        found = self._derivatives(steps).vjp(
            *self._stack("d", "xys", [dxs, dys, dss]), want="AbcP" if return_dP else "Abc"
        )
        found.warn()
        gA, gb, gc, gP = found.parts
        quadratic = [on_P.restore(gP)] if on_P is not None and return_dP else []
        return list(zip(on_A.restore(gA), gb, gc, *quadratic, strict=True))

    def _stack(self, prefix: str, names: str, lists: list[Any]) -> list[Array]:
        if len(lists) != len(names):
            raise InputError(f"warm_start must be (x, y, s), but has {len(lists)} parts")
        sizes = [self.structure.n if name in "xc" else self.structure.m for name in names]
        return [
            np.array([vector(value, prefix + name, size) for value in values])
            for name, size, values in zip(names, sizes, lists, strict=True)
        ]


def _csc(matrix: Any) -> Any:
    return matrix if isinstance(matrix, sp.csc_matrix) else sp.csc_matrix(matrix)


def _common(matrices: Sequence[Any], name: str, shape: tuple[int, int]) -> tuple[Pattern | None, Array | None]:
    """One pattern for all of these matrices, and their values on it."""
    if all(matrix is None for matrix in matrices):
        return None, None
    return on_one_pattern([_csc(shape if matrix is None else matrix) for matrix in matrices], name, shape)


def _check_mode(mode: str) -> None:
    if mode not in MODES:
        raise InputError(f"mode is {mode!r}, but must be one of {', '.join(MODES)}")


def _check_lengths(count: int, **lists: Sequence[Any]) -> None:
    for name, values in lists.items():
        if len(values) != count:
            raise InputError(f"{name} has {len(values)} items, but As has {count}")
