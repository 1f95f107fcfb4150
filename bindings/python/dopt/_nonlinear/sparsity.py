"""Finds the patterns of the Jacobian and the Hessian, and computes both from a few products.

The two are blocks of one symmetric matrix, the Hessian of L in (z, y). Columns that share no row
are added into one seed. The pattern is learnt from values, so a branch or a ReLU can hide an entry
at one point and show it at the next. One more product, with a random vector, checks every evaluation.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from dopt._arrays import Array, doubles
from dopt._cones import Cones
from dopt._library import check_memory
from dopt._nonlinear.queries import Dialogue, Items, Query
from dopt._pattern import SparsePattern
from dopt._structure import Data, Structure

# Two ways to compute a row's product may differ by so many roundings of its terms, and by so many
# of the largest row's product, since an entry may be what is left of larger terms.
_ROUNDINGS, _SHARED_ROUNDINGS = 256, 8
# New entries are looked for at so many points at a time.
_POINTS_SEARCHED = 4
_BYTES_PER_ENTRY = 128  # about what a Sparsity takes while it is built


class Sparsity:
    """A pattern, with the seeds that determine its values. It is never changed."""

    def __init__(self, cones: Cones, entries: Any) -> None:
        """`entries` has the first n columns of the matrix, as a SciPy sparse array. The diagonal is added."""
        size, n = entries.shape
        check_memory("the pattern of the Jacobian and the Hessian", _BYTES_PER_ENTRY * entries.nnz)
        entries = sp.csr_array(entries, dtype=bool)
        square = entries[:n] + entries[:n].T + sp.identity(n, dtype=bool, format="csr")
        self.entries = sp.csr_array(sp.vstack([square, entries[n:]]))
        jacobian, hessian = sp.csc_array(entries[n:]), sp.csc_array(sp.triu(square))
        A, P = (SparsePattern(part.shape, part.indptr, part.indices) for part in (jacobian, hessian))
        self.structure = Structure(A, cones, P)

        alone, colours = _colour(self.entries)
        (coloured,) = np.nonzero(colours >= 0)
        self.seeds = np.zeros((colours.max() + 2, size))
        self.seeds[colours[coloured], coloured] = 1
        self.seeds[-1, :n] = probe = np.random.default_rng(0).uniform(1, 2, n)

        # Where each value lies among an item's products. One in a row that has its own seed is read by symmetry.
        (in_A, of_A), (in_P, of_P) = A.entries(), P.entries()
        rows, columns = np.concatenate([in_A + n, in_P]), np.concatenate([of_A, of_P])
        places = np.where(alone[rows], colours[rows] * size + columns, colours[columns] * size + rows)
        self._in_A, self._in_P = places[: A.size], places[A.size :]
        self.diagonal = np.flatnonzero(in_P == of_P)
        """The places of the Hessian's diagonal among its values."""

        # The map from the values to the last product, less the rows that are full and so can lack nothing.
        mirrored = np.flatnonzero(in_P != of_P)
        sources = np.concatenate([places, self._in_P[mirrored]])
        targets = np.concatenate([rows, of_P[mirrored]])
        factors = probe[np.concatenate([columns, in_P[mirrored]])]
        (self._checked,) = np.nonzero(np.diff(self.entries.indptr) < n)
        self._check = sp.csr_array((factors, (targets, sources)), shape=(size, self.seeds.size))[self._checked]

    def values(self, products: Array) -> tuple[Array, Array]:
        """Those of the Jacobian and the Hessian."""
        flat = products.reshape(len(products), -1)
        jacobian = flat.take(self._in_A, axis=1)
        return np.negative(jacobian, out=jacobian), flat.take(self._in_P, axis=1)

    def unexplained(self, products: Array, precision: float) -> Array | None:
        """What the values leave of the last product in each item and row, where rounding does not explain it."""
        flat, found = products.reshape(len(products), -1).T, products[:, -1].T
        with np.errstate(invalid="ignore", over="ignore"):
            misses = np.abs(self._check @ flat - found[self._checked])
            allowed = _SHARED_ROUNDINGS * precision * np.abs(found).max(axis=0)
            if not (misses > allowed).any():
                return None
            beyond = misses > allowed + _ROUNDINGS * precision * (self._check @ np.abs(flat))
        result = np.zeros(products.shape[::2])
        result[:, self._checked] = np.where(beyond & np.isfinite(flat).all(axis=0), misses, 0).T
        return result


def _colour(entries: Any) -> tuple[Any, Any]:
    """Which entries of (z, y) have a seed to themselves, and the seed of each, or −1.

    A long row would need a seed for each of its entries, but by symmetry the seed of its own column gives all of them.
    """
    size, n = entries.shape
    lengths = np.diff(entries.indptr)
    order = np.argsort(-lengths, kind="stable")
    count = int(np.argmin(np.arange(size + 1) + np.append(lengths[order], 0)))
    alone, colours = np.zeros(size, bool), np.full(size, -1)
    alone[order[:count]], colours[order[:count]] = True, np.arange(count)
    rest = sp.csc_array(entries[np.flatnonzero(~alone)])
    taken, rows, starts = [0] * rest.shape[0], rest.indices.tolist(), rest.indptr.tolist()  # sets of colours, as bits
    for j in np.flatnonzero(~alone[:n]).tolist():
        column, forbidden = rows[starts[j] : starts[j + 1]], 0
        for i in column:
            forbidden |= taken[i]
        least = ~forbidden & (forbidden + 1)
        for i in column:
            taken[i] |= least
        colours[j] = count + least.bit_length() - 1
    return alone, colours


class Evaluation(NamedTuple):
    """f, and as `data` the Jacobian, the constraints, and the gradient and the Hessian of L in z."""

    objectives: Array
    data: Data


class Evaluator:
    """Evaluates items on a pattern that grows as entries show themselves."""

    def __init__(self, sparsity: Sparsity, precision: float) -> None:
        self.sparsity, self.precision = sparsity, precision

    def evaluate(self, items: Items, points: Array, weights: Array, noise: Array) -> Dialogue[Evaluation]:
        """`noise` has for each row the misses that proved to be cancellation inside the functions, and is updated."""
        while True:
            sparsity = self.sparsity
            answer = yield Query(items, points, weights, sparsity.seeds)
            misses = sparsity.unexplained(answer.products, self.precision)
            while misses is not None and self.sparsity is sparsity and (misses > noise).any():
                (suspects,) = np.nonzero((misses > noise).any(axis=1))
                suspects = suspects[np.argsort(-misses[suspects].max(axis=1))[:_POINTS_SEARCHED]]
                yield from self._grow(items[suspects], points[suspects])
                if self.sparsity is sparsity:
                    np.maximum(noise, 2 * misses[suspects].max(axis=0), out=noise)
            if self.sparsity is sparsity:
                n, (jacobian, hessian) = sparsity.structure.n, sparsity.values(answer.products)
                data = Data(jacobian, -answer.gradients[:, n:], answer.gradients[:, :n], hessian)
                return Evaluation(doubles(answer.objectives), sparsity.structure.check(data))

    def _grow(self, items: Items, points: Array) -> Dialogue[None]:
        """Adds the entries that are not zero at these points, for any multipliers.

        With the columns laid out in a square, an entry can only be where both its line and its file of that
        square show one. So about 2√n products bound the pattern, and a few more find it within that bound.
        """
        known = self.sparsity
        (size, n), random = known.entries.shape, np.random.default_rng(1)
        side, columns, weights = math.isqrt(n - 1) + 1, np.arange(n), np.ones(len(items))
        points = np.hstack([points[:, :n], random.uniform(0.5, 1, (len(items), size - n))])
        seeds = np.zeros((2 * side, size))
        seeds[columns // side, columns] = seeds[side + columns % side, columns] = random.uniform(1, 2, n)
        hits = sp.csr_array(_is_nonzero((yield Query(items, points, weights, seeds)).products).T)
        lines, files = np.diff(hits[:, :side].indptr), np.diff(hits[:, side:].indptr)
        check_memory("the pattern of the Jacobian and the Hessian", _BYTES_PER_ENTRY * (lines.astype(float) @ files))
        groups = sp.csr_array(seeds[:, :n] != 0)
        bound = Sparsity(
            known.structure.cones, (hits[:, :side] @ groups[:side]).multiply(hits[:, side:] @ groups[side:])
        )

        in_A, in_P = map(_is_nonzero, bound.values((yield Query(items, points, weights, bound.seeds)).products))
        assert bound.structure.P is not None
        found = sp.vstack([bound.structure.P.csc(1.0 * in_P), bound.structure.A.csc(1.0 * in_A)]).astype(bool)
        if (found > known.entries).nnz:
            self.sparsity = Sparsity(known.structure.cones, known.entries + found)


def _is_nonzero(values: Array) -> Any:
    """Whether each entry is a number other than zero for some item."""
    return (np.abs(values) > 0).any(axis=0)
