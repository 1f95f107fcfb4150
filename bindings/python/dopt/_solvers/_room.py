"""Estimates the memory of an outside solver, which would end the process if it ran out."""

import contextlib
import threading
from collections.abc import Iterator
from typing import Any

import numpy as np

from .._arrays import MANY_ENTRIES, Array
from .._cones import Cones
from .._library import check_memory

# Measured at the peak, for each stored entry of A and P, and for each entry of the dense block that an interior-point
# method keeps for a PSD cone. The fill of a sparse factorisation comes on top, and is not foreseen.
_BYTES_PER_ENTRY, _BYTES_PER_BLOCK_ENTRY = 150, 60

_lock = threading.Condition()
_promised: list[float] = []  # to the large solves that are running


def need(A: Any, P: Any, blocks: float = 0.0) -> float:
    """Return the bytes for a problem's matrices and for so many entries of dense blocks."""
    return float(_BYTES_PER_ENTRY * (len(A.data) + (0 if P is None else len(P.data))) + _BYTES_PER_BLOCK_ENTRY * blocks)


def block_entries(A: Any, b: Array, cones: Cones, decomposes: bool) -> float:
    """Return the entries of the dense blocks for PSD cones, which are packed by their upper triangle."""
    whole = sum(float(run.rows) ** 2 * run.repeat for run in cones.runs if run.key == "s")
    if whole < MANY_ENTRIES or not decomposes:
        return whole
    used = b != 0
    used[A.indices] = True
    cliques = (size for run, row in cones if run.key == "s" for size in _cliques(run.dim, used[row : row + run.rows]))
    return min(whole, sum((size * (size + 1) / 2) ** 2 for size in cliques))


def _cliques(order: int, used: Any) -> Iterator[int]:
    """Yield the sizes of the blocks that a chordal decomposition leaves of a matrix, by minimum degree."""
    linked = np.zeros((order, order), bool)
    linked[np.tril_indices(order)] = used
    linked |= linked.T | np.eye(order, dtype=bool)
    degrees = linked.sum(axis=1)
    while degrees.min() <= order:
        (clique,) = np.nonzero(linked[degrees.argmin()])
        yield len(clique)
        gone = clique[linked[clique].sum(axis=1) == linked[np.ix_(clique, clique)].sum(axis=1)]
        linked[np.ix_(clique, clique)] = True
        linked[:, gone] = False
        degrees[clique] = linked[clique].sum(axis=1)
        degrees[gone] = order + 1


@contextlib.contextmanager
def room_for(name: str, size: float) -> Iterator[None]:
    """Hold so many bytes for a solver. It waits for other threads' solves if that makes room."""
    if size < 8 * MANY_ENTRIES:
        yield
        return
    with _lock:
        while not _fits(name, size):
            _lock.wait()
        _promised.append(size)
    try:
        yield
    finally:
        with _lock:
            _promised.remove(size)
            _lock.notify_all()


def _fits(name: str, size: float) -> bool:
    try:
        check_memory(name, size + sum(_promised))
    except MemoryError as error:
        if _promised:
            return False
        remedy = "leave out `solver` and its `solver_args`, so that one is chosen by the problem's size"
        raise MemoryError(f"{error}; {remedy}") from None
    return True
