"""A family of conic problems whose data are affine in some inputs."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from dopt._layers.maps import LinearMap
from dopt._pattern import SparsePattern
from dopt._structure import Structure

Shape = tuple[int, ...]

ONE = "one"  # the source block that holds the constant 1


@dataclass(frozen=True, eq=False)
class Origins:
    """Where in a CVXPY problem the inputs and the rows come from, for the messages of `blame`."""

    declarations: tuple[tuple[int, str], ...]  # an input, and an attribute of its parameter
    constraints: tuple[str, ...]
    owners: Any  # for each row, its place in `constraints`, or −1 if CVXPY added it for an atom


@dataclass(frozen=True, eq=False)
class Program:
    """minimize ½xᵀPx + cᵀx + d subject to Ax + s = b, s ∈ K, and what to read off its solution.

    `data` maps the inputs, by number, and ONE to "A", "b", "c" and maybe "P" and "d". If it has
    the target "x" (and "y" and "s"), the inputs bring their own solution. `readout` maps "x", "y"
    and "s" to the outputs, by number.
    """

    structure: Structure
    names: tuple[str, ...]
    inputs: tuple[Shape, ...]
    outputs: tuple[Shape, ...]
    data: LinearMap
    readout: LinearMap
    origins: Origins | None = None


def covering(shape: Any, rows: Any, columns: Any) -> tuple[SparsePattern, Any]:
    """The smallest pattern with these entries, and the place of each in its values."""
    height = max(shape[0], 1)
    stored, places = np.unique(np.asarray(columns, np.int64) * height + rows, return_inverse=True)
    starts = np.searchsorted(stored // height, np.arange(shape[1] + 1))
    return SparsePattern(shape, starts, stored % height), places
