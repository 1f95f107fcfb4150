"""The cones as the oracle knows them, from their definitions alone and in mpmath's arithmetic."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterator
from typing import Any

import mpmath
import numpy as np

from .case import Array, Undecided

mp = mpmath.mp.clone()
mp.dps = 60

Equations = Callable[[Array, Array], Array]


def precise(values: Any) -> Array:
    """Return floats or fractions as mpmath's numbers."""
    return np.frompyfunc(mp.convert, 1, 1)(np.asarray(values).astype(object))


def pack(S: Array, root_two: Any = 2**0.5) -> Array:
    """Pack a symmetric matrix as SCS does."""
    i, j = np.triu_indices(len(S))
    return np.where(i == j, S[i, j], S[i, j] * root_two)


def unpack(v: Array, root_two: Any = 2**0.5) -> Array:
    """Undo `pack`."""
    order = int((2 * len(v)) ** 0.5)
    S, (i, j) = np.zeros((order, order), dtype=v.dtype), np.triu_indices(order)
    S[i, j] = S[j, i] = np.where(i == j, v, v / root_two)
    return S


@dataclasses.dataclass(frozen=True)
class Cone:
    """One cone: its key in the dictionary, its rows, and a power cone's exponent. A dual cone has its primal's key."""

    key: str
    rows: slice
    exponent: float = 0.0
    dual: bool = False

    def depth(self, v: Array, dual: bool = False) -> Any:
        """Return a number of the size of v that is positive inside the cone, or its dual, and negative outside."""
        if self.key == "z":
            return mp.inf if dual else -abs(v[0])
        if self.key in "lq":
            return v[0] - mp.norm(list(v[1:]))
        if self.key == "s":
            return min(mp.eigsy(mp.matrix(unpack(v, mp.sqrt(2)).tolist()), eigvals_only=True))
        u, t, w = v
        if self.key == "p":
            a = mp.mpf(self.exponent)
            u, t = (u / a, t / (1 - a)) if dual != self.dual else (u, t)
            return u**a * t ** (1 - a) - abs(w) if min(u, t) > 0 else min(u, t) - abs(w)
        if dual != self.dual:
            u, t = u - t, -u
        return t * mp.log(w / t) - u if min(t, w) > 0 else min(t, w, -u)

    def centre(self) -> Array:
        """Return a point well inside both the cone and its dual, with entries of order 1."""
        size = self.rows.stop - self.rows.start
        if self.key == "s":
            return pack(np.eye(int((2 * size) ** 0.5)))
        fixed = {"z": [0.0], "ep": [-1.0, 1.0, 1.0], "p": [1.0, 1.0, 0.0]}
        return np.array(fixed.get(self.key, np.eye(size)[0]))

    def normal(self, s: Array) -> Array:
        """Return the inward normal on the smooth boundary of the primal exponential or power cone."""
        u, t, w = s
        if min(t, w if self.key == "ep" else u) <= 0:
            raise Undecided("the point is not on the smooth part of the boundary")
        if self.key == "ep":
            return np.array([mp.mpf(-1), mp.log(w / t) - 1, t / w])
        a = mp.mpf(self.exponent)
        mean = u**a * t ** (1 - a)
        return np.array([a * mean / u, (1 - a) * mean / t, -mp.sign(w)])

    def faces(self, s: Array, y: Array) -> Equations:
        """Return equations for complementarity that are regular on the faces to which s and y are near."""
        if self.key == "z":
            return lambda s, y: s
        if self.key == "l":
            return (lambda s, y: y) if s[0] > y[0] else (lambda s, y: s)
        if self.depth(s - y) > 0:
            return lambda s, y: y
        if self.depth(y - s, dual=True) > 0:
            return lambda s, y: s
        if self.key in "qs":
            return self._jordan_product
        return (lambda s, y: self._tangency(y, s)) if self.dual else self._tangency

    def _jordan_product(self, s: Array, y: Array) -> Array:
        if self.key == "q":
            return np.concatenate([[s @ y], y[1:] * s[0] + s[1:] * y[0]])
        root_two = mp.sqrt(2)
        product = unpack(s, root_two) @ unpack(y, root_two)
        return pack(product + product.T, 1)

    def _tangency(self, s: Array, y: Array) -> Array:
        """s is on the boundary, and y is along the normal there, one of whose entries is always 1 or −1."""
        normal, unit = self.normal(s), 0 if self.key == "ep" else 2
        equations = y - normal * (y[unit] * normal[unit])
        equations[unit] = normal @ s
        return equations


def split(cones: dict[str, Any]) -> Iterator[Cone]:
    """Yield the cones of a dictionary in the order of their rows, with each linear row as a cone."""
    if unknown := set(cones) - {"z", "l", "q", "s", "ep", "ed", "p"}:
        raise Undecided(f"the oracle does not know the cone {unknown.pop()!r}")
    listed = [(key, 1, 0.0, False) for key in "zl" for _ in range(cones.get(key, 0))]
    listed += [("q", size, 0.0, False) for size in cones.get("q", ())]
    listed += [("s", order * (order + 1) // 2, 0.0, False) for order in cones.get("s", ())]
    listed += [("ep", 3, 0.0, key == "ed") for key in ("ep", "ed") for _ in range(cones.get(key, 0))]
    listed += [("p", 3, abs(a), a < 0) for a in cones.get("p", ())]
    first = 0
    for key, size, exponent, dual in listed:
        yield Cone(key, slice(first, first + size), exponent, dual)
        first += size
