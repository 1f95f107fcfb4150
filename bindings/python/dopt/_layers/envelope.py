"""The optimal value's second derivative.

Its gradient is y xᵀ in A, −y in b, x in c and ½ x xᵀ in P, so a JVP's (dx, dy) gives its change.
"""

from __future__ import annotations

from collections.abc import Container
from typing import Any

import numpy as np

from dopt._arrays import Array
from dopt._pattern import Pattern, SparsePattern
from dopt._structure import Structure


def change(structure: Structure, parts: Container[str], x: Array, y: Array, dx: Array, dy: Array) -> dict[str, Array]:
    """The change of the gradient in these parts of the data. Every array has a row per item."""
    changes = {"b": -dy, "c": dx}
    if "A" in parts:
        rows, columns = _entries(structure.A)
        changes["A"] = dy[:, rows] * x[:, columns] + y[:, rows] * dx[:, columns]
    if "P" in parts and structure.P is not None:
        rows, columns = _entries(structure.P)
        # An entry of a triangle stands for its mirror image too.
        triangle = (rows <= columns).all() or (rows >= columns).all()
        weights = np.where(triangle & (rows != columns), 1.0, 0.5)
        changes["P"] = weights * (dx[:, rows] * x[:, columns] + x[:, rows] * dx[:, columns])
    return changes


def _entries(pattern: Pattern) -> tuple[Any, ...]:
    if isinstance(pattern, SparsePattern):
        return pattern.indices, np.repeat(np.arange(pattern.shape[1]), np.diff(pattern.indptr))
    return tuple(index.ravel("F" if pattern.column_major else "C") for index in np.indices(pattern.shape))
