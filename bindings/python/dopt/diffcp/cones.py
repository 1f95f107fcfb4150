"""The helpers of diffcp's module of this name: the cones' keys, the packing of symmetric matrices, and projections."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from dopt._arrays import Array, vector
from dopt._cones import parse
from dopt._entry import solve

__all__ = [
    *("CONES", "EQ_DIM", "EXP", "EXP_DUAL", "POS", "PSD", "SOC", "ZERO"),
    *("parse_cone_dict", "pi", "psd_dim", "unvec_symm", "vec_psd_dim", "vec_symm"),
]

CONES = ["z", "l", "q", "s", "ep", "ed"]
ZERO, POS, SOC, PSD, EXP, EXP_DUAL = CONES
EQ_DIM = ZERO


def parse_cone_dict(cone_dict: Mapping[str, Any]) -> list[tuple[str, Any]]:
    """Returns the pairs of a key and its sizes, in the order of the rows."""
    return sorted((pair for pair in cone_dict.items() if pair[0] in CONES), key=lambda pair: CONES.index(pair[0]))


def vec_psd_dim(dim: int) -> int:
    """Returns the number of rows of a PSD cone of this order."""
    return math.comb(dim + 1, 2)


def psd_dim(size: int) -> int:
    """Returns the order of a PSD cone with so many rows."""
    return (math.isqrt(8 * size + 1) - 1) // 2


def _packing(order: int) -> tuple[Any, Any, Array]:
    columns, rows = np.triu_indices(order)
    return rows, columns, np.where(rows == columns, 1.0, math.sqrt(2))


def vec_symm(X: Any) -> Array:
    """Returns the lower triangle by columns, with the entries off the diagonal times √2."""
    rows, columns, weights = _packing(len(X))
    packed: Array = np.asarray(X)[rows, columns] * weights
    return packed


def unvec_symm(x: Any, dim: int) -> Array:
    """Returns the symmetric matrix of this order that `vec_symm` packs as x."""
    (rows, columns, weights), matrix = _packing(dim), np.empty((dim, dim))
    matrix[rows, columns] = matrix[columns, rows] = vector(x, "x", len(rows)) / weights
    return matrix


def pi(x: Any, cones: Sequence[tuple[str, Any]], dual: bool = False) -> Array:
    """Returns the projection of x onto the cones that `parse_cone_dict` lists, or onto their duals."""
    runs = [run for key, sizes in cones for run in parse({key: sizes}).runs]
    point = vector(x, "x", sum(run.rows * run.repeat for run in runs))
    if dual:
        return point + pi(-point, cones)  # by Moreau's decomposition
    parts = np.split(point, np.cumsum([run.rows * run.repeat for run in runs]))
    return np.concatenate(
        [[], *(_projected(part, run.key, run.dim, run.repeat) for part, run in zip(parts, runs, strict=False))]
    )


def _projected(point: Array, key: str, dim: int, count: int) -> Any:
    if key in (ZERO, POS):
        return np.maximum(point, 0) * (key == POS)
    if key == PSD:
        spectra = (np.linalg.eigh(unvec_symm(part, dim)) for part in point.reshape(count, -1))
        return np.concatenate([vec_symm(vectors * values.clip(0) @ vectors.T) for values, vectors in spectra])
    identity = sp.identity(len(point), format="csc")
    with solve(-identity, 0 * point, -point, {key: [dim] * count if key == SOC else count}, P=identity) as nearest:
        return nearest.s
