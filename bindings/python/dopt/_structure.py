"""What the problems of a batch have in common, and the values in which they differ."""

import ctypes
from collections.abc import Mapping
from typing import Any, NamedTuple

from ._arrays import Array, address, conforms, doubles, real
from ._cones import Cones, parse
from ._errors import InputError
from ._library import MATRIX, PROBLEM
from ._pattern import Pattern, SparsePattern

_Buffer = ctypes.c_char * (PROBLEM.size + 2 * MATRIX.size)


class Data(NamedTuple):
    """Value arrays. Each has shape (count, size), or (size,) if all items share it."""

    A: Array
    b: Array
    c: Array
    P: Array | None = None

    def take(self, index: Any) -> "Data":
        """Return one item, or a list of them."""
        return Data._make(part if part is None or part.ndim == 1 else part[index] for part in self)

    def copy(self) -> "Data":
        """Return data that the caller's arrays cannot change."""
        return Data._make(None if part is None else part.copy() for part in self)


def covering_cones(cones: Mapping[str, Any] | Cones, rows: int) -> Cones:
    """Return the cones, having checked that they cover so many rows."""
    parsed = parse(cones)
    if parsed.rows != rows:
        raise InputError(
            f"cones add up to {parsed.rows} rows, but the problem has {rows}"
            + ("; a PSD cone of order k takes k(k+1)/2 rows" if "s" in parsed.dictionary() else "")
        )
    return parsed


class Structure:
    """The sizes, cones and patterns of a problem. It is never changed, and can be pickled."""

    def __init__(self, A: Pattern, cones: Mapping[str, Any] | Cones, P: Pattern | None = None) -> None:
        self.m, self.n = m, n = A.shape
        self.A, self.P, self.cones = A, P, covering_cones(cones, m)
        if P is not None and P.shape != (n, n):
            raise InputError(f"P has shape {P.shape}, but must have shape {(n, n)}")
        # The lengths of the values, and of the gradients, of A, b, c and P.
        self.sizes = (A.size, m, n, n * n if P is None else P.size)
        # A rough cost of one item, in dense entries. Fill-in makes a sparse one dearer.
        self.work = 16 * (m + n) + _work(A) + (0 if P is None else _work(P))

    def check(self, data: Data) -> Data:
        """Return the data as C reads them, having checked their shapes."""
        if (data.P is None) != (self.P is None):
            raise InputError("P must have both a pattern and values, or neither")
        parts = []
        for name, given, size in zip("AbcP", data, self.sizes, strict=True):
            part: Any = given
            if part is not None or name != "P":
                part = given if conforms(given) else doubles(real(given, name))
                if part.ndim not in (1, 2) or part.shape[-1] != size:
                    raise InputError(f"{name} has values of shape {part.shape}, but needs ({size},) or (batch, {size})")
            parts.append(part)
        return Data._make(parts)

    def problem(self, data: Data) -> Any:
        """Return a dopt_problem, followed by its matrices. The data must outlive it."""
        A, b, c, P = data
        shared = (A.ndim == 1) + 2 * (b.ndim == 1) + 4 * (c.ndim == 1) + 8 * (P is not None and P.ndim == 1)
        buffer, at_A, at_P = self._matrices(A, P)
        cones = address(self.cones.table), self.cones.count
        PROBLEM.pack_into(buffer, 0, PROBLEM.size, shared, self.m, self.n, at_A, address(b), address(c), at_P, *cones)
        return buffer

    def nlp(self, hessian: Array | None, jacobian: Array, constraints: Array, gradient: Array | None) -> Any:
        """Return a dopt_nlp, whose Jacobian and Hessian have the patterns of A and P."""
        buffer, at_A, at_P = self._matrices(jacobian, hessian)
        rest = address(constraints), address(gradient), address(self.cones.table), self.cones.count
        PROBLEM.pack_into(buffer, 0, PROBLEM.size, 0, self.m, self.n, at_P, at_A, *rest)
        return buffer

    def _matrices(self, A: Array, P: Array | None) -> tuple[Any, int, int]:
        buffer = _Buffer()
        at_A = ctypes.addressof(buffer) + PROBLEM.size
        MATRIX.pack_into(buffer, PROBLEM.size, *self.A.fields(A))
        if P is None or self.P is None:
            return buffer, at_A, 0
        MATRIX.pack_into(buffer, PROBLEM.size + MATRIX.size, *self.P.fields(P))
        return buffer, at_A, at_A + MATRIX.size


def _work(pattern: Pattern) -> int:
    return pattern.size * (16 if isinstance(pattern, SparsePattern) else 1)
