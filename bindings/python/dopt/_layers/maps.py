"""Linear maps between named blocks of numbers, applied to many items at once.

A block's value is an array of shape (items, size), or (1, size) when all items share it.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property, lru_cache
from typing import Any, NamedTuple, Protocol

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from dopt._arrays import Array

Key = Any

_PLANS_KEPT, _FEW_TARGETS = 128, 6


class LinearMap(Protocol):
    """A linear map from source blocks to target blocks."""

    @property
    def targets(self) -> tuple[Key, ...]:
        """All the target blocks."""

    @property
    def adjoint(self) -> LinearMap:
        """The transposed map."""

    def reach(self, sources: Iterable[Key]) -> tuple[Key, ...]:
        """The targets that depend on any of these sources."""

    def apply(self, given: Mapping[Key, Array], targets: Sequence[Key]) -> list[Array]:
        """The values of these targets. A source that is not given is zero."""


class Link(NamedTuple):
    """One source that feeds one target: through a sparse matrix, or as it is."""

    source: Key
    target: Key
    size: int  # of the source
    matrix: Any = None


class DiagonalMap:
    """A map in which every source has a target of its own."""

    def __init__(self, links: Iterable[Link]) -> None:
        self._links = {link.target: link for link in links}
        self.targets = tuple(self._links)

    @cached_property
    def adjoint(self) -> DiagonalMap:
        return DiagonalMap(
            Link(target, source, size) if matrix is None else Link(target, source, matrix.shape[0], matrix.T)
            for source, target, size, matrix in self._links.values()
        )

    def reach(self, sources: Iterable[Key]) -> tuple[Key, ...]:
        keys = set(sources)
        return tuple(link.target for link in self._links.values() if link.source in keys)

    def apply(self, given: Mapping[Key, Array], targets: Sequence[Key]) -> list[Array]:
        blocks = []
        for source, _, size, matrix in (self._links[target] for target in targets):
            block = given[source] if source in given else np.zeros((1, size))
            blocks.append(block if matrix is None else (matrix @ block.T).T)
        return blocks


class SparseMap:
    """A sparse matrix whose rows and columns are cut into blocks.

    The submatrix for each set of sources and targets is prepared on first use and kept.
    """

    def __init__(self, matrix: Any, targets: Mapping[Key, int], sources: Mapping[Key, int]) -> None:
        """`targets` and `sources` give the blocks' sizes, in the matrix's order."""
        self._matrix = sp.csr_array(matrix)
        self._matrix.eliminate_zeros()
        self._targets, self._sources = dict(targets), dict(sources)
        self.targets = tuple(targets)
        self._reach = lru_cache(_PLANS_KEPT)(self._find_reach)
        self._plan = lru_cache(_PLANS_KEPT)(self._make_plan)
        self._adjoint: SparseMap | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return SparseMap, (self._matrix, self._targets, self._sources)

    @property
    def adjoint(self) -> SparseMap:
        if self._adjoint is None:
            adjoint = SparseMap(self._matrix.T, self._sources, self._targets)
            adjoint._adjoint, self._adjoint = self, adjoint
        return self._adjoint

    def reach(self, sources: Iterable[Key]) -> tuple[Key, ...]:
        return self._reach(tuple(sources))

    def apply(self, given: Mapping[Key, Array], targets: Sequence[Key]) -> list[Array]:
        # One product for all saves calls. One for each saves joining the sources, and copying the results apart.
        if 1 < len(targets) <= _FEW_TARGETS:
            return [block for target in targets for block in self.apply(given, (target,))]
        # Shared blocks are mapped once, apart from the rest, and so never repeated per item.
        relevant = self.adjoint.reach(targets)
        groups: dict[int, list[Key]] = {}
        for key in relevant:
            if key in given:
                groups.setdefault(len(given[key]), []).append(key)
        terms = [self._plan(tuple(keys), tuple(targets))([given[key] for key in keys]) for keys in groups.values()]
        sizes = [self._targets[key] for key in targets]
        total = sum(terms[1:], terms[0]) if terms else np.zeros((1, sum(sizes)))
        blocks, start = [], 0
        for size in sizes:
            blocks.append(total[:, start : start + size])
            start += size
        return blocks

    def _find_reach(self, sources: tuple[Key, ...]) -> tuple[Key, ...]:
        chosen = np.zeros(self._matrix.shape[1], bool)
        chosen[_positions(self._sources, [key for key in sources if key in self._sources])] = True
        hits_before = np.concatenate([[0], np.cumsum(chosen[self._matrix.indices])])
        starts = self._matrix.indptr[np.cumsum([0, *self._targets.values()])]
        return tuple(key for key, hits in zip(self._targets, np.diff(hits_before[starts]), strict=True) if hits)

    def _make_plan(self, sources: tuple[Key, ...], targets: tuple[Key, ...]) -> _Product:
        return _Product(self._matrix[_positions(self._targets, targets)][:, _positions(self._sources, sources)])


class _Product:
    """Multiplies by one matrix: by a gather when no row has more than one entry."""

    def __init__(self, matrix: Any) -> None:
        rows, columns = matrix.shape
        counts = np.diff(matrix.indptr)
        self._matrix = matrix if counts.max(initial=0) > 1 else None
        if self._matrix is None:
            # An empty row reads a zero that follows the sources, since 0 × ∞ would be NaN.
            self._has_empty_rows = not counts.all()
            self._index = np.full(rows, columns, dtype=np.intp)
            self._index[counts == 1] = matrix.indices
            weights = np.ones(rows)
            weights[counts == 1] = matrix.data
            self._weights = None if (weights == 1).all() else weights

    def __call__(self, blocks: list[Array]) -> Array:
        if self._matrix is not None:
            product: Array = (self._matrix @ np.concatenate([block.T for block in blocks])).T
            return product
        if self._has_empty_rows:
            blocks = [*blocks, np.zeros((len(blocks[0]), 1))]
        stacked = blocks[0] if len(blocks) == 1 else np.concatenate(blocks, axis=1)
        gathered = stacked.take(self._index, axis=1, mode="wrap")
        if self._weights is not None:
            gathered *= self._weights
        return gathered


def _positions(sizes: Mapping[Key, int], keys: Sequence[Key]) -> NDArray[np.intp]:
    ends = dict(zip(sizes, np.cumsum(list(sizes.values())), strict=True))
    return np.concatenate([np.arange(0), *(np.arange(ends[key] - sizes[key], ends[key]) for key in keys)])
