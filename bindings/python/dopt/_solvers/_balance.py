"""Gives an outside solver the problem in the units that the library finds for it.

With an automorphism W of the cones, a diagonal D and a factor κ, the solver gets WAD, Wb, κDc and κDPD. Its solution
gives x = Dx', y = Wᵀy'/κ and s = W⁻¹s'.
"""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from .. import _library as C
from .._arrays import Array, address
from .._errors import Certificate, SolverError
from .._pattern import split
from .._structure import Data, Structure
from ._items import Answer, ItemSolver, Prepare, Start, gave_up, matrices


class Units(NamedTuple):
    """W, the diagonal of D, and κ."""

    rows: Any
    columns: Array
    cost: float


def find_units(structure: Structure, item: Data) -> Units | None:
    """Return units in which the data are near 1, or None if they are so already."""
    m, lib = structure.m, C.library()
    columns, cost, rows, weights = np.empty(structure.n), np.zeros(1), np.empty(2 * m, np.int64), np.empty(2 * m)
    lib.dopt_private_balance(structure.problem(item), *map(address, (columns, cost, rows, weights)))
    if not cost[0]:  # also after an error, which says less than the one that the item has
        return None
    W = sp.csr_matrix((weights, rows, 2 * np.arange(m + 1)), shape=(m, m))
    W.eliminate_zeros()
    return Units(W, columns, float(cost[0]))


def in_balance(prepare: Prepare, structure: Structure, data: Data) -> ItemSolver:
    """Wrap a solver, so that it takes and returns what is in the caller's units."""
    convert = matrices(structure, data, upper=True)

    def solve(item: Data, _: Start | None) -> Answer | None:
        units = find_units(structure, item)
        if units is None:
            return None
        (A, P), (W, columns, cost) = convert(item), units
        D = sp.diags(columns)
        on_A, in_A = split((W @ A @ D).tocsc(), "A")
        on_P, in_P = (None, None) if P is None else split((cost * D @ P @ D).tocsc(), "P")
        balanced = Data(in_A, W @ item.b, cost * columns * item.c, in_P)
        try:
            answer = prepare(Structure(on_A, structure.cones, on_P), balanced)(balanced, None)
        except SolverError as error:
            if error.certificate is not None:
                x, y = error.certificate
                error.certificate = Certificate(None if x is None else columns * x, None if y is None else W.T @ y)
            raise
        if answer is None:
            return None
        y = None if answer.y is None else W.T @ answer.y / cost
        s = None if answer.s is None else _slacks(W, answer.s)
        # Success in other units is no reason to keep a point that is rough in the caller's.
        return Answer(columns * answer.x, y, s, answer.doubt or gave_up("the solver", "also on the balanced problem"))

    return solve


def _slacks(W: Any, s: Array) -> Array:
    """Return W⁻¹s. An infinite slack is on a row that W only scales."""
    from scipy.sparse.linalg import spsolve

    finite = np.isfinite(s)
    return np.where(finite, spsolve(W.tocsc(), np.where(finite, s, 0)), s) if len(s) else s
