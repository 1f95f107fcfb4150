"""The affine maps of a program, which lead from its inputs to its data, and from a solution to its outputs.

The library applies them item by item. Python applies them only for outside solvers, for LPGD and for messages.
There a block is an array of shape (items, size), or (1, size) when all items share it, or None for zero.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from dopt._arrays import Array


class Copy:
    """The map whose result is one of its source blocks, as it is."""

    def __init__(self, source: int, size: int) -> None:
        self.source, self.size, self.sources = source, size, frozenset([source])

    def apply(self, blocks: Sequence[Array | None], *, constant: bool = True) -> Array:
        block = blocks[self.source]
        return np.zeros((1, self.size)) if block is None else block

    def pull(self, gradient: Array, source: int) -> Array:
        """The gradient in one of `sources`, from that in the result."""
        return gradient


class SparseMap:
    """A sparse matrix whose columns are the source blocks end to end, and then perhaps one for a constant."""

    def __init__(self, matrix: Any, sizes: Sequence[int]) -> None:
        self.matrix = sp.csr_array(matrix, dtype=np.float64, copy=True)
        self.matrix.eliminate_zeros()  # zero times an infinite bound would be NaN
        self.matrix.sort_indices()
        self._starts = np.cumsum([0, *sizes])

    @cached_property
    def sources(self) -> frozenset[int]:
        """The blocks on which the result depends."""
        used = np.flatnonzero(np.bincount(self.matrix.indices))
        return frozenset(np.unique(np.searchsorted(self._starts, used[used < self._starts[-1]], "right") - 1).tolist())

    def apply(self, blocks: Sequence[Array | None], *, constant: bool = True) -> Array:
        """The result. Shared blocks are mapped once, apart from the rest, and so are never repeated per item."""
        shared = np.zeros(self.matrix.shape[1])
        shared[self._starts[-1] :] = constant
        own = {}
        for k in self.sources:
            block = blocks[k]
            if block is not None and len(block) == 1:
                shared[self._starts[k] : self._starts[k + 1]] = block[0]
            elif block is not None:
                own[k] = block
        result: Array = (self.matrix @ shared)[None]
        if own:
            columns = np.concatenate([np.arange(self._starts[k], self._starts[k + 1]) for k in own])
            result = result + (self.matrix[:, columns] @ np.concatenate([block.T for block in own.values()])).T
        return result

    def pull(self, gradient: Array, source: int) -> Array:
        """The gradient in one of `sources`, from that in the result."""
        pulled: Array = (self.matrix[:, self._starts[source] : self._starts[source + 1]].T @ gradient.T).T
        return pulled


Map = Copy | SparseMap
