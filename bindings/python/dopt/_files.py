"""Problem files, in the layout of docs/files.md."""

import math
import os
from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from . import _cones, _npz
from ._arrays import vector
from ._errors import InputError
from ._pattern import Pattern, SparsePattern, split
from ._structure import Structure

_VERSION = 1
_CSC = ("_data", "_indices", "_indptr")
_KEYS = (
    *(name + suffix for name in "AP" for suffix in ("", *_CSC)),
    *"bcxys",
    *(f"cone_{key}" for key in (*_cones.KEYS, "pnd_counts", "pnd_rows")),
)


def save(
    path: str | os.PathLike[str],
    A: Any,
    b: ArrayLike,
    c: ArrayLike,
    cones: Mapping[str, Any],
    x: ArrayLike | None = None,
    y: ArrayLike | None = None,
    s: ArrayLike | None = None,
    *,
    P: Any = None,
) -> None:
    """Write a problem, with or without its solution, to an .npz file, for the `dopt` command or a bug report.

    The arguments are those of `reduce`. Their shapes are checked but not their
    values, so a point that `reduce` refuses can be saved. The file is written under
    exactly this name, and is replaced whole or not at all.
    """
    if x is None and (y is not None or s is not None):
        raise InputError("x is None, but y and s can only be saved with it")
    matrices = {"A": split(A, "A")} | ({} if P is None else {"P": split(P, "P")})
    structure = Structure(matrices["A"][0], cones, None if P is None else matrices["P"][0])
    m, n = structure.m, structure.n
    arrays: dict[str, Any] = {"version": _VERSION}
    for name, (pattern, values) in matrices.items():
        if isinstance(pattern, SparsePattern):
            arrays |= zip((name + suffix for suffix in _CSC), (values, pattern.indices, pattern.indptr), strict=True)
        else:
            arrays[name] = pattern.restore(values)
    arrays |= {"b": vector(b, "b", m), "c": vector(c, "c", n)}
    point = ("x", x, n), ("y", y, m), ("s", s, m)
    arrays |= {name: vector(value, name, size) for name, value, size in point if value is not None}

    entries = structure.cones.dictionary()
    if runs := [run for run in structure.cones.runs if run.key == "pnd"]:
        entries["pnd"] = np.concatenate([run.parameters for run in runs])
        entries["pnd_counts"] = [len(run.parameters) for run in runs]
        entries["pnd_rows"] = [run.dim - len(run.parameters) for run in runs]
    _npz.write(os.fspath(path), arrays | {f"cone_{key}": value for key, value in entries.items()})


def load(path: str | os.PathLike[str]) -> dict[str, Any]:
    """Read a problem file into the arguments of `reduce`: use `dopt.reduce(**dopt.load(path))`.

    The keys are A, b, c, cones, x, y, s and P; the last three are None if the file
    has none. A file without a solution gives no x, y and s, so use `dopt.solve(**dopt.load(path))`.
    Arrays are float64, and a sparse matrix is a `scipy.sparse.csc_array`.

    Raises:
        InputError: the file is damaged, malformed or from a newer dOPT.
    """
    with open(path, "rb") as file:
        try:
            return _problem(_npz.Archive(file))
        except InputError as error:
            raise InputError(f"{os.fspath(path)}: {error}") from None


def _problem(archive: _npz.Archive) -> dict[str, Any]:
    version = archive.count("version") if "version" in archive.members else 1
    if not 1 <= version <= _VERSION:
        remedy = "update dOPT" if version else "versions start at 1"
        raise InputError(f"it is a version {version} file, and this dOPT reads version {_VERSION}; {remedy}")
    if unknown := archive.members.keys() - {"version", *_KEYS}:
        raise InputError(f"it holds the unknown key {min(unknown)!r}; the keys of such a file are {', '.join(_KEYS)}")
    m, n = archive.length("b"), archive.length("c")
    point: dict[str, Any] = {}
    if not archive.members.keys().isdisjoint("xys"):
        point["x"] = archive.vector("x", n, "like c")
        point |= {key: archive.vector(key, m, "like b") if key in archive.members else None for key in "ys"}
    cones = Structure(Pattern((m, n)), _cone_entries(archive)).cones.dictionary()
    A = _matrix(archive, "A", m, n)
    P = _matrix(archive, "P", n, n) if any(key.startswith("P") for key in archive.members) else None
    return {"A": A, "b": archive.vector("b"), "c": archive.vector("c"), "cones": cones, **point, "P": P}


def _matrix(archive: _npz.Archive, name: str, rows: int, columns: int) -> Any:
    data, indices, indptr = keys = [name + suffix for suffix in _CSC]
    if archive.members.keys().isdisjoint(keys):
        shape = archive.shape(name)
        # A vector can stand for a matrix only where it fits in one way.
        flat = len(shape) < 2 and min(rows, columns) <= 1 and math.prod(shape) == rows * columns
        if not flat and shape != (rows, columns):
            raise InputError(f"{name} has the shape {shape}, but the lengths of b and c call for {(rows, columns)}")
        return archive.values(name).reshape(rows, columns)
    if name in archive.members:
        raise InputError(f"it holds {name} both dense and as CSC arrays; keep one")
    stored = archive.length(data)
    starts = archive.whole(indptr, stored, columns + 1, "one more than c; the arrays must be CSC, not CSR")
    if starts[0] != 0 or starts[-1] != stored or (np.diff(starts) < 0).any():
        raise InputError(f"{indptr} must rise from 0 to {stored}, the length of {data}; indices start at 0")
    rowidx = archive.whole(indices, rows - 1, stored, f"like {data}")
    return sp.csc_array((archive.vector(data), rowidx, starts), shape=(rows, columns))


def _cone_entries(archive: _npz.Archive) -> dict[str, Any]:
    entries: dict[str, Any] = {"pnd": _generalized_powers(archive)}
    for key in _cones.KEYS:
        if key not in entries and f"cone_{key}" in archive.members:
            entries[key] = (archive.count if key in ("z", "l", "ep", "ed") else archive.vector)(f"cone_{key}")
    return entries


def _generalized_powers(archive: _npz.Archive) -> list[Any]:
    exponents: list[Any] = []
    shape = archive.shape("cone_pnd") if "cone_pnd" in archive.members else (0,)
    if "cone_pnd_counts" in archive.members:
        counts = archive.whole("cone_pnd_counts")
        if counts.sum() != math.prod(shape) or not counts.all():
            raise InputError(
                f"cone_pnd_counts must be positive and add up to {math.prod(shape)}, the length of cone_pnd"
            )
        if counts.size:
            exponents = np.split(archive.vector("cone_pnd"), np.cumsum(counts)[:-1])
    elif math.prod(shape):
        by_rows = len(shape) == 2 and shape[1] > 1
        exponents = list(archive.values("cone_pnd")) if by_rows else [archive.vector("cone_pnd")]
    if "cone_pnd_rows" not in archive.members:
        return exponents
    after = archive.whole("cone_pnd_rows", length=len(exponents), reason="one per cone of cone_pnd")
    return list(zip(exponents, after, strict=True))
