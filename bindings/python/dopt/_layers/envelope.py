"""The optimal value's second derivative.

Its gradient is y xᵀ in A, −y in b, x in c and ½ x xᵀ in P, so a JVP's (dx, dy) gives its change.
"""

from __future__ import annotations

from collections.abc import Container

from dopt._arrays import Array
from dopt._structure import Structure


def change(structure: Structure, parts: Container[str], x: Array, y: Array, dx: Array, dy: Array) -> dict[str, Array]:
    """The change of the gradient in these parts of the data. Every array has a row per item."""
    changes = {"b": -dy, "c": dx}
    if "A" in parts:
        rows, columns = structure.A.entries()
        changes["A"] = dy[:, rows] * x[:, columns] + y[:, rows] * dx[:, columns]
    if "P" in parts and structure.P is not None:
        rows, columns = structure.P.entries()
        weights = structure.P.symmetric_weights()
        changes["P"] = weights * (dx[:, rows] * x[:, columns] + x[:, rows] * dx[:, columns])
    return changes
