"""The program whose inputs are the conic data themselves."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from dopt._errors import InputError
from dopt._layers.interface import Argument, Interface, Result, Source
from dopt._layers.maps import Copy, Map, SparseMap
from dopt._layers.program import BLOCKS, Program, Shape
from dopt._pattern import Pattern, covering
from dopt._structure import Structure

_OUTPUTS = ("x", "y", "s", "value")


class Entries(NamedTuple):
    """Where a matrix's values go. It is a copy that compares quickly, since every call compares it with the last.

    The indices are those of SciPy's format of that name. A dense matrix has none.
    """

    shape: Shape
    format: str = "dense"
    indices: tuple[tuple[Any, bytes], ...] = ()

    @classmethod
    def of(cls, form: Any) -> Entries:
        """From the shape of a dense matrix, or from a SciPy sparse matrix in the order of its `data`."""
        if isinstance(form, tuple):
            return form if isinstance(form, Entries) else cls(form)
        if form.format in ("csr", "csc"):
            return cls(form.shape, form.format, _frozen(form.indptr, form.indices))
        coo = form.tocoo()
        return cls.at(coo.shape, coo.row, coo.col)

    @classmethod
    def at(cls, shape: Shape, rows: Any, columns: Any) -> Entries:
        return cls(shape, "coo", _frozen(rows, columns))

    def coordinates(self, name: str) -> tuple[Any, Any]:
        """The row and the column of each value of a sparse matrix."""
        first, second = (np.frombuffer(content, dtype) for dtype, content in self.indices)
        if self.format != "coo":
            first = np.repeat(np.arange(len(first) - 1), np.diff(first).clip(0, len(second)))
        pair = (second, first) if self.format == "csc" else (first, second)
        inside = all(((0 <= index) & (index < size)).all() for index, size in zip(pair, self.shape, strict=True))
        if len(first) != len(second) or not inside:
            raise InputError(f"{name} has indices that do not fit its shape {self.shape}; build it again")
        return pair


def _frozen(*arrays: Any) -> tuple[tuple[Any, bytes], ...]:
    return tuple([(array.dtype, array.tobytes()) for array in arrays])


def scipy_values(matrix: Any) -> Any:
    """A SciPy sparse matrix's values, in the order of its Entries."""
    return matrix.data if matrix.format in ("csr", "csc", "coo") else matrix.tocoo().data


def check_outputs(outputs: Sequence[str]) -> tuple[str, ...]:
    if isinstance(outputs, str) or not set(outputs) <= set(_OUTPUTS):
        raise InputError(f"outputs must be a list of names from {_OUTPUTS}, not {outputs!r}")
    return tuple(outputs)


def check_rows(relax: Any) -> Any:
    """The argument `relax` as True, False, or rows in rising order."""
    if isinstance(relax, bool | np.bool_):
        return bool(relax)
    rows = np.asarray(relax if isinstance(relax, Sequence | np.ndarray) else None)
    if rows.ndim != 1 or not len(rows) or rows.dtype.kind not in "iu" or rows.min() < 0:
        raise InputError(f"relax is {relax!r}, but must be True, False, or a list of some rows' numbers")
    return np.unique(rows)


def conic_program(
    cones: Mapping[str, Any], outputs: Sequence[str], A: Entries, P: Entries | None, point: str, relax: Any = False
) -> tuple[Interface, Program]:
    """The arguments are A, maybe P, b, c, and the blocks of a solution whose letters are in `point`."""
    matrices = {"A": A} if P is None else {"A": A, "P": P}
    for name, entries in matrices.items():
        if len(entries.shape) != 2:
            raise InputError(f"{name} must be a matrix, but has shape {entries.shape}")
    m, n = A.shape
    if P is not None and P.shape != (n, n):
        raise InputError(f"P has shape {P.shape}, but A has {n} columns")
    lengths = {"b": m, "c": n, "x": n, "y": m, "s": m}
    shapes: dict[str, Shape] = {}
    patterns, places = {}, {}
    for name, entries in matrices.items():
        shapes[name], patterns[name] = entries.shape, Pattern((entries.shape[0], n))
        if entries.indices:
            patterns[name], places[name] = covering(entries.shape, *entries.coordinates(name))
            shapes[name] = (len(places[name]),)
    shapes |= {name: (lengths[name],) for name in ("b", "c", *point)}
    names, sizes = list(shapes), [math.prod(shape) for shape in shapes.values()]

    def into(name: str) -> Map:
        """The map from an argument to its part of the data, which sorts a sparse matrix's values and adds repeats."""
        k = names.index(name)
        order = np.arange(sizes[k])
        if name not in places or np.array_equal(places[name], order):
            return Copy(k, sizes[k])
        entries = np.ones(sizes[k]), (places[name], sum(sizes[:k]) + order)
        return SparseMap(sp.csr_array(entries, shape=(patterns[name].size, sum(sizes))), sizes)

    vectors = list(dict.fromkeys(name for name in outputs if name != "value"))
    program = Program(
        Structure(patterns["A"], cones, patterns.get("P")),
        tuple(names),
        tuple(shapes.values()),
        tuple((lengths[name],) for name in vectors),
        {name: into(name) for name in (*matrices, "b", "c")},
        tuple(Copy(BLOCKS.index(name), lengths[name]) for name in vectors),
        {name: names.index(name) for name in point},
    )
    interface = Interface(
        tuple(Argument(name, shape) for name, shape in shapes.items()),
        tuple(Source(k) for k in range(len(shapes))),
        tuple(Result(None if name == "value" else vectors.index(name)) for name in outputs),
    )
    if relax is False:
        return interface, program
    if relax is not True and relax[-1] >= m:
        raise InputError(f"relax has the row {relax[-1]}, but A has only {m} rows")
    return interface.relaxing(program, np.arange(m) if relax is True else relax)
