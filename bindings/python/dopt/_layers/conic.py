"""The program whose inputs are the conic data themselves."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from dopt._errors import InputError
from dopt._layers.interface import Argument, Interface, Result, Source
from dopt._layers.maps import DiagonalMap, Link
from dopt._layers.program import Program, Shape, covering
from dopt._pattern import Pattern
from dopt._structure import Structure

_OUTPUTS = ("x", "y", "s", "value")


class Entries(NamedTuple):
    """Where a matrix's values go. A dense matrix has no rows and columns."""

    shape: Any
    rows: Any = None
    columns: Any = None

    def copy(self) -> Entries:
        return Entries(self.shape, *(None if v is None else np.array(v) for v in self[1:]))

    def same(self, other: Entries) -> bool:
        return self.shape == other.shape and all(map(np.array_equal, self[1:], other[1:]))


def scipy_entries(matrix: Any) -> tuple[Entries, Any]:
    """A SciPy sparse matrix's entries and values, in the order of its `data`."""
    coo = matrix.tocoo()
    return Entries(coo.shape, coo.row, coo.col), coo.data


def check_outputs(outputs: Sequence[str]) -> tuple[str, ...]:
    if isinstance(outputs, str) or not set(outputs) <= set(_OUTPUTS):
        raise InputError(f"outputs must be a list of names from {_OUTPUTS}, not {outputs!r}")
    return tuple(outputs)


def conic_interface(
    cones: Mapping[str, Any],
    matrices: Mapping[str, Entries],
    point: Sequence[str],
    outputs: Sequence[str],
) -> Interface:
    """The arguments are the matrices ("A", and maybe "P"), b, c, and these parts of a solution."""
    for name, entries in matrices.items():
        if len(entries.shape) != 2:
            raise InputError(f"{name} must be a matrix, but has shape {entries.shape}")
    m, n = matrices["A"].shape
    if "P" in matrices and matrices["P"].shape != (n, n):
        raise InputError(f"P has shape {matrices['P'].shape}, but A has {n} columns")
    lengths = {"b": m, "c": n, "x": n, "y": m, "s": m}
    shapes: dict[str, Shape] = {}
    patterns, sorters = {}, {}
    for name, (shape, rows, columns) in matrices.items():
        shapes[name], patterns[name] = shape, Pattern(shape)
        if rows is not None:
            shapes[name] = (len(rows),)
            patterns[name], places = covering(shape, rows, columns)
            order = np.arange(len(rows))
            if not np.array_equal(places, order):
                size = patterns[name].size, len(rows)
                sorters[name] = sp.csr_array((np.ones(len(rows)), (places, order)), shape=size)
    shapes |= {name: (lengths[name],) for name in ("b", "c", *point)}
    vectors = list(dict.fromkeys(name for name in outputs if name != "value"))
    program = Program(
        Structure(patterns["A"], cones, patterns.get("P")),
        tuple(shapes),
        tuple(shapes.values()),
        tuple((lengths[name],) for name in vectors),
        DiagonalMap(
            Link(k, name, math.prod(shape), sorters.get(name)) for k, (name, shape) in enumerate(shapes.items())
        ),
        DiagonalMap(Link(name, k, lengths[name]) for k, name in enumerate(vectors)),
    )
    return Interface(
        program,
        tuple(Argument(name, shape) for name, shape in shapes.items()),
        tuple(Source(k) for k in range(len(shapes))),
        tuple(Result(None if name == "value" else vectors.index(name)) for name in outputs),
    )
