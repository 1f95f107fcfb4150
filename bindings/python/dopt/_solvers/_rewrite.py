"""Restates a problem in the cones that a solver has.

The new slack is s' = Ms + Nz, for new variables z. So A' = [MA, −N] and b' = Mb, and
y = Mᵀy' is a multiplier of the original problem.
"""

import math
from collections.abc import Callable, Container, Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._arrays import Array
from .._cones import Cones, Run
from .._errors import Certificate
from .._structure import Structure

_ORDER = ("z", "l", "box", "q", "r", "s", "cs", "ep", "ed", "p", "pnd")
_HALF = math.sqrt(0.5)
_LARGEST = 1e150  # the core takes a bound beyond this for infinite

# New cones and their rows, as a matrix over the old rows followed by new variables.
_Piece = tuple[Run, Any]


def _each(run: Run, block: Any) -> Any:
    return sp.kron(sp.identity(run.repeat), sp.coo_array(block), format="csr")


def _rotated(run: Run) -> Iterator[_Piece]:
    # 2tr ≥ ‖u‖² is ((t + r)/√2)² ≥ ((t − r)/√2)² + ‖u‖².
    block = sp.block_diag([np.array([[_HALF, _HALF], [_HALF, -_HALF]]), sp.identity(run.dim - 2)])
    yield run._replace(key="q"), _each(run, block)


def _box(run: Run) -> Iterator[_Piece]:
    lower, upper = np.reshape(run.parameters, (2, -1))
    identity = sp.identity(run.dim, format="csr")
    t, u = identity[:1], identity[1:]
    above = [sign * (u[ok] - sp.csr_matrix(bound[ok, None]) @ t) for sign, bound, ok in (
        (1, lower, np.isfinite(lower)),
        (-1, upper, np.isfinite(upper)),
    )]  # fmt: skip
    block = sp.vstack([t, *above])
    yield Run("l", block.shape[0]), block


def _packing(order: int, upper: bool) -> tuple[Any, Any]:
    """Return the (i, j), i ≥ j, of each packed entry of a symmetric matrix."""
    if upper:
        return np.tril_indices(order)
    return np.triu_indices(order)[::-1]


def _upper_psd(run: Run) -> Iterator[_Piece]:
    i, j = _packing(run.dim, upper=True)
    place = j * run.dim - j * (j - 1) // 2 + i - j
    yield run, _each(run, sp.identity(run.rows, format="csr")[place])


def _hermitian(run: Run, upper: bool) -> Iterator[_Piece]:
    # X + iY ⪰ 0 exactly when [X, −Y; Y, X] ⪰ 0. Dividing by √2 makes the map an isometry.
    k = run.dim
    row, column = _packing(2 * k, upper)
    i, j = np.maximum(row % k, column % k), np.minimum(row % k, column % k)
    imaginary = (row >= k) & (column < k)
    place = j * (2 * k - j) + np.where(i == j, 0, 2 * (i - j) - 1 + imaginary)
    values = _HALF * np.where(imaginary, np.sign(row % k - column), 1)
    block = sp.coo_array((values, (np.arange(len(row)), place)), shape=(len(row), k * k))
    block.eliminate_zeros()
    yield Run("s", 2 * k, (), run.repeat), _each(run, block)


def _dual_exponential(run: Run) -> Iterator[_Piece]:
    yield run._replace(key="ep"), _each(run, np.array([[1.0, -1, 0], [-1, 0, 0], [0, 0, 1]]))


def _dual_power(run: Run) -> Iterator[_Piece]:
    a = -run.parameters[0]
    yield run._replace(parameters=(a,)), _each(run, np.diag([1 / a, 1 / (1 - a), 1]))


def _generalized_power(run: Run) -> Iterator[_Piece]:
    # z₀ ≥ ‖w‖, and zᵢ ≤ uᵢ^α·zᵢ₊₁^(1−α) down a chain whose last z is the last u.
    k = len(run.parameters)
    pick = sp.identity(run.dim + k - 1, format="csr")
    z = [*range(run.dim, run.dim + k - 1), k - 1]
    yield Run("q", run.dim - k + 1), pick[[z[0], *range(k, run.dim)]]
    for i in range(k - 1):
        yield Run("p", 3, (run.parameters[i] / sum(run.parameters[i:]),)), pick[[i, z[i + 1], z[i]]]


def _pieces(run: Run, lacks: Container[str]) -> Iterator[_Piece] | None:
    key = "dual p" if run.key == "p" and run.parameters[0] < 0 else run.key
    if key not in lacks:
        return None
    if key == "cs":
        return _hermitian(run, "s" in lacks)
    rules = {"r": _rotated, "box": _box, "s": _upper_psd, "ed": _dual_exponential, "dual p": _dual_power}
    return rules.get(key, _generalized_power)(run)


class Rewriting:
    """The map from a problem to one without the cones in `lacks` and the rows where b is infinite.

    A solver that lacks "s" gets PSD cones packed by their upper triangle.
    """

    def __init__(self, cones: Cones, lacks: Container[str], finite: Any) -> None:
        self.cones, self.M, self.added = cones, None, 0
        m = cones.rows
        if m and finite.all() and all(_pieces(run, lacks) is None for run in cones.runs):
            return
        placed: list[_Piece] = []
        self.isometric = finite.copy()  # the rows where s = Mᵀs'
        row = 0
        for run in cones.runs:
            rows = run.rows * run.repeat
            pieces = _pieces(run, lacks)
            if pieces is None:
                kept = sp.identity(rows, format="csr")[finite[row : row + rows]]
                pieces = iter([(Run("l", kept.shape[0]) if run.key == "l" else run, kept)])
            elif run.key not in ("r", "s", "cs"):
                self.isometric[row : row + rows] = False
            extra = 0
            for new, matrix in pieces:
                block = sp.coo_array(matrix)
                columns = block.col + np.where(block.col < rows, row, m + self.added - rows)
                placed.append((new, (block.data, block.row, columns, block.shape[0])))
                extra = block.shape[1] - rows
            row, self.added = row + rows, self.added + extra
        # Solvers refuse a problem without rows, so it gets 0 = 0.
        placed = [piece for piece in placed if piece[0].dim] or [(Run("z", 1), (np.zeros(1), [0], [0], 1))]
        placed.sort(key=lambda piece: _ORDER.index(piece[0].key))
        self.cones = Cones(tuple(new for new, _ in placed))
        width = max(m + self.added, 1)
        whole = sp.vstack(
            [sp.csr_matrix((v, (i, j)), shape=(height, width)) for _, (v, i, j, height) in placed]
        ).tocsc()
        whole.eliminate_zeros()
        self.M, self.N = whole[:, :m], whole[:, m : m + self.added]

    def problem(self, A: Any, b: Array, c: Array, P: Any) -> tuple[Any, Array, Array, Any]:
        """Return the new A, b, c and P."""
        if self.M is None:
            return A, b, c, P
        A = self.M @ A
        if self.added:
            A, c = sp.hstack([A, -self.N], format="csc"), np.concatenate([c, np.zeros(self.added)])
            P = None if P is None else sp.block_diag([P, sp.csc_matrix((self.added, self.added))], format="csc")
        A.sum_duplicates()
        return A, self.M @ b, c, P

    def point(self, A: Any, b: Array, x: Array, y: Array, s: Array) -> tuple[Array, Array, Array]:
        """Return the solution of the original problem, whose A and b these are."""
        if self.M is None:
            return x, y, s
        x = x[: A.shape[1]]
        return x, self.M.T @ y, np.where(self.isometric, self.M.T @ s, b - A @ x)

    def rays(self, status: str, x: Any, y: Any) -> Certificate:
        """Return the ray by which a solver calls the problem "infeasible" or "unbounded", in the original terms."""
        if status == "unbounded":
            return Certificate(np.array(x[: len(x) - self.added]), None)
        return Certificate(None, np.array(y) if self.M is None else self.M.T @ np.array(y))


def rewritings(structure: Structure, lacks: Container[str]) -> Callable[[Array], Rewriting]:
    """Return a function from b to its rewriting, which is made once per set of infinite rows."""
    known: dict[bytes, Rewriting] = {}

    def find(b: Array) -> Rewriting:
        finite = b <= _LARGEST
        key = finite.tobytes()
        if key not in known:
            known[key] = Rewriting(structure.cones, lacks, finite)
        return known[key]

    return find
