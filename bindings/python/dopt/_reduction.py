"""A problem reduced at its solution."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike, NDArray

from . import _library as C
from ._arrays import FLOAT64, Array, address, doubles, leading, real, vectors
from ._batch import Batch, Derivatives
from ._errors import InputError
from ._pattern import Pattern, on_one_pattern, split
from ._report import Report

Floats = NDArray[np.floating[Any]]


class Point(NamedTuple):
    """The change of a solution."""

    x: Floats
    y: Floats
    s: Floats


class Gradient(NamedTuple):
    """A gradient in the data. Each part is laid out as its input, or None if not asked for."""

    A: Any
    b: Any
    c: Any
    P: Any


class ReducedQP(NamedTuple):
    """minimize ½xᵀQx + qᵀx subject to Ex = f, where E = CA and Q = P − AᵀHA."""

    Q: Floats
    q: Floats
    E: Floats
    f: Floats
    C: Floats
    H: Floats


class Forms(NamedTuple):
    """What results take over from inputs that were not float64 matrices and flat vectors."""

    dtype: np.dtype[Any]  # of solutions and their changes
    dtypes: tuple[np.dtype[Any], ...]  # of the gradients in A, b, c and P
    shapes: tuple[tuple[int, ...], tuple[int, ...]]  # of b and c


class Reduction:
    """A problem reduced at a solution and factored, ready for any number of derivatives.

    `reduce`, `reduce_nlp` and `solve` make one. Any number of threads may use it.
    """

    __module__ = "dopt"

    def __init__(self, batch: Batch, forms: Forms | None, parts: str) -> None:
        self._batch, self._forms, self._parts = batch, forms, parts
        self._dtype = FLOAT64 if forms is None else forms.dtype
        self._point: Point | None = None

    def _solution(self) -> Point:
        if self._point is None:
            self._point = Point._make(part[0].astype(self._dtype) for part in self._batch.solution[:3])
        return self._point

    @property
    def x(self) -> Floats:
        """The primal solution, polished if that was asked for."""
        return self._solution().x

    @property
    def y(self) -> Floats:
        """The multipliers."""
        return self._solution().y

    @property
    def s(self) -> Floats:
        """The slacks."""
        return self._solution().s

    @property
    def value(self) -> float:
        """The optimal value."""
        return float(self._batch.solution.value[0])

    def jvp(self, dA: Any = None, db: ArrayLike | None = None, dc: ArrayLike | None = None, dP: Any = None) -> Point:
        """Return the change of (x, y, s) along a direction in the data. None is zero.

        dA and dP may be dense or have any sparse pattern. A leading axis, or a list
        of sparse matrices, gives several directions at once.
        """
        m, n = self._batch.structure.A.shape
        (on_A, dA), (on_P, dP) = _directions(dA, "dA", (m, n)), _directions(dP, "dP", (n, n))
        db, dc = vectors(db, "db", m), vectors(dc, "dc", n)
        count = leading({"dA": dA, "db": db, "dc": dc, "dP": dP})
        found = self._batch.jvp(dA, db, dc, dP, index=_repeated(count), patterns=(on_A, on_P))
        found.warn()
        return Point._make((part[0] if count is None else part).astype(self._dtype, copy=False) for part in found.parts)

    def vjp(
        self,
        dx: ArrayLike | None = None,
        dy: ArrayLike | None = None,
        ds: ArrayLike | None = None,
        *,
        wrt: Iterable[str] | None = None,
    ) -> Gradient:
        """Return the gradient of ⟨dx, x⟩ + ⟨dy, y⟩ + ⟨ds, s⟩ in the data. None is zero.

        wrt names the parts wanted among "A", "b", "c" and "P", by default all that the
        problem has. A leading axis gives several seeds at once; the gradients then
        have one too, and a sparse one is a list.
        """
        m, n = self._batch.structure.A.shape
        x, y, s = vectors(dx, "dx", n), vectors(dy, "dy", m), vectors(ds, "ds", m)
        count = leading({"dx": x, "dy": y, "ds": s})
        found = self._batch.vjp(x, y, s, want=self._wanted(wrt), index=_repeated(count))
        found.warn()
        return self._gradient(found, count is not None)

    def value_gradient(self, *, wrt: Iterable[str] | None = None) -> Gradient:
        """Return the gradient of the optimal value, by the envelope theorem. It needs no solve."""
        found = self._batch.value_gradient(self._wanted(wrt))
        found.warn()
        return self._gradient(found, False)

    def reduced_qp(self) -> ReducedQP:
        """Return the equality-constrained QP with the same x and the same first derivatives, all dense."""
        batch = self._batch
        (m, n), p = batch.structure.A.shape, batch.report(0).pinned
        parts = [np.empty(shape) for shape in ((n, n), (n,), (p, n), (p,), (p, m), (m, m))]
        C.check(batch.lib, batch.lib.dopt_reduced_qp(int(batch.handles[0]), *map(address, parts)))
        return ReducedQP._make(part.astype(self._dtype, copy=False) for part in parts)

    @property
    def report(self) -> Report:
        """What the reduction found, with the outcome of the latest JVPs and VJPs."""
        return self._batch.report(0)

    def close(self) -> None:
        """Free the factorisation now, rather than at collection. x, y, s and value stay readable."""
        try:
            if self._batch.usable:
                _ = self._batch.solution
        except InputError:  # another thread closed it meanwhile
            pass
        self._batch.close()

    def __enter__(self) -> "Reduction":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        m, n = self._batch.structure.A.shape
        return f"<dopt.Reduction of {n} variables and {m} rows{'' if self._batch.usable else ', closed'}>"

    def _wanted(self, wrt: Iterable[str] | None) -> str | list[str]:
        if wrt is None:
            return self._parts
        names = list(wrt) if isinstance(wrt, Iterable) else [wrt]
        for name in names:
            if not isinstance(name, str) or name not in Gradient._fields:
                raise InputError(f"wrt has {name!r}, but its names must be among 'A', 'b', 'c' and 'P'")
        return names

    def _gradient(self, found: Derivatives, stacked: bool) -> Gradient:
        structure, forms = self._batch.structure, self._forms
        parts = found.parts if stacked else [None if part is None else part[0] for part in found.parts]
        if forms is not None:
            parts = [
                None
                if part is None
                else part.astype(dtype, copy=False).reshape(part.shape[:-1] + (shape or part.shape[-1:]))
                for part, dtype, shape in zip(parts, forms.dtypes, (None, *forms.shapes, None), strict=True)
            ]
        A, b, c, P = parts
        if P is not None:
            P = (structure.P or Pattern((structure.n, structure.n))).restore(P)
        return Gradient(None if A is None else structure.A.restore(A), b, c, P)


def _repeated(count: int | None) -> NDArray[np.intp] | None:
    return None if count is None else np.zeros(count, np.intp)


def _directions(value: Any, name: str, shape: tuple[int, int]) -> tuple[Pattern | None, Array | None]:
    """Return the pattern and the values of one matrix, or of several."""
    if value is None:
        return None, None
    if isinstance(value, list | tuple) and value and all(map(sp.issparse, value)):
        return on_one_pattern(value, name, shape)
    if not sp.issparse(value):
        value = real(value, name)
        if value.shape[1:] == shape:
            return Pattern(shape), doubles(value).reshape(len(value), shape[0] * shape[1])
    return split(value, name, shape)
