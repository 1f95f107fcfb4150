"""Conic data whose every entry is affine in the parameters θ."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from dopt._pattern import Pattern, covering

# Above this share of stored entries, a matrix is faster if it is dense.
_DENSE = 0.5


class Matrix(NamedTuple):
    """A matrix. Row k of `values` gives its entry (rows[k], columns[k]) from (θ, 1); repeats add up."""

    rows: Any
    columns: Any
    values: Any

    @classmethod
    def of(cls, rows: Any, columns: Any, terms: Any, coefficients: Any, width: int) -> Matrix:
        """From coefficients, each of one entry and one term of (θ, 1). The result has no repeats."""
        height = int(rows.max(initial=0)) + 1
        stored, places = np.unique(columns.astype(np.int64) * height + rows, return_inverse=True)
        values = sp.csr_array((coefficients, (places, terms)), shape=(len(stored), width))
        return cls(stored % height, stored // height, values)

    def constants(self) -> Any:
        """Each entry's value if it does not depend on θ, and otherwise zero."""
        alone = np.diff(self.values.indptr) == 1
        return np.where(alone, self.values[:, [-1]].toarray().ravel(), 0.0)

    def triangle_on_pattern(self, order: int) -> tuple[Pattern, Any]:
        """As `on_pattern`, for an upper triangle that stands for the whole symmetric matrix.

        A dense P counts by its symmetric part, so each term of an entry may go to either side of the diagonal. They
        take turns, and so the two terms that a symmetric parameter has there go back to where they came from.
        """
        above = self.rows != self.columns
        if len(self.rows) + np.count_nonzero(above) <= _DENSE * order**2 or not above.any():
            return self.on_pattern((order, order), may_be_dense=False)
        values = sp.csr_array(self.values).sorted_indices()
        entry = np.repeat(np.arange(len(self.rows)), np.diff(values.indptr))
        rows, columns, below = self.rows[entry], self.columns[entry], (np.arange(len(entry)) - values.indptr[entry]) % 2
        places = np.where(below, columns * order + rows, rows * order + columns)
        terms = np.where(above[entry], 2, 1) * values.data, (places, values.indices)
        return Pattern((order, order)), sp.csr_array(terms, shape=(order**2, values.shape[1]))

    def times(self, matrix: Any) -> Matrix:
        """The same matrix in terms of other parameters, of which (θ, 1) is this linear function."""
        return self._replace(values=self.values @ matrix)

    def on_pattern(self, shape: tuple[int, int], *, may_be_dense: bool = True) -> tuple[Pattern, Any]:
        """A pattern, and the map from (θ, 1) to the values on it."""
        pattern: Pattern
        if may_be_dense and len(self.rows) > _DENSE * shape[0] * shape[1]:
            pattern, places = Pattern(shape), self.rows * shape[1] + self.columns
        else:
            pattern, places = covering(shape, self.rows, self.columns)
        return pattern, _placing(places, pattern.size) @ self.values


@dataclass(frozen=True)
class Form:
    """minimize ½xᵀPx + cᵀx + d subject to Ax + s = b, s ∈ K.

    b, c and d are sparse matrices that act on (θ, 1), and P is its upper triangle.
    """

    cones: dict[str, Any]
    A: Matrix
    b: Any
    c: Any
    d: Any
    P: Matrix

    @property
    def shape(self) -> tuple[int, int]:
        return self.b.shape[0], self.c.shape[0]

    def times(self, matrix: Any) -> Form:
        """The same data in terms of other parameters, of which (θ, 1) is this linear function."""
        b, c, d = (part @ matrix for part in (self.b, self.c, self.d))
        return Form(self.cones, self.A.times(matrix), b, c, d, self.P.times(matrix))

    def with_bounds(self, key: str, columns: Any, sign: float, b: Any) -> tuple[Form, Any]:
        """The form with the rows sign·x[columns] + s = b, last in the cone "z" or "l", and where the old rows are."""
        at, count = self.cones.get("z", 0) + (self.cones.get("l", 0) if key == "l" else 0), len(columns)
        moved, width = np.arange(self.shape[0]), self.b.shape[1]
        moved[at:] += count
        signs = sp.csr_array((np.full(count, sign), (np.arange(count), np.full(count, width - 1))), (count, width))
        rows, values = np.append(moved[self.A.rows], at + np.arange(count)), sp.vstack([self.A.values, signs], "csr")
        A, b = Matrix(rows, np.append(self.A.columns, columns), values), sp.vstack([self.b[:at], b, self.b[at:]], "csr")
        return replace(self, cones=self.cones | {key: self.cones.get(key, 0) + count}, A=A, b=b), moved


def without_residuals(form: Form, needed: Any) -> tuple[Form, Any]:
    """Substitutes out the variables that CVXPY adds for a term such as ‖x − p‖², which double the problem.

    Such a t is in one equality a·t + f·x = b(θ), and in the objective as ½q·t², with a, f and q constant.
    So P gains q·f²/a² at x, and c gains −q·f·b(θ)/a². The objective's constant q·b(θ)²/2a² is not
    affine in θ, and is lost. `needed` marks the entries of (x, y) that must stay; those that do are returned.
    """
    (m, n), A, P = form.shape, form.A, form.P
    a, q = A.constants(), np.zeros(n)
    diagonal = P.rows == P.columns
    q[P.rows[diagonal]] = P.constants()[diagonal]
    q[P.rows[~diagonal]] = q[P.columns[~diagonal]] = 0
    lone = (q > 0) & (np.bincount(A.columns, minlength=n) == 1) & (np.diff(form.c.indptr) == 0) & ~needed[:n]
    simple = (np.bincount(A.rows, minlength=m) == 2) & (np.bincount(A.rows[a != 0], minlength=m) == 2)
    simple &= (np.arange(m) < form.cones.get("z", 0)) & ~needed[n:]

    # The two entries of each simple row, with the one to eliminate second.
    (entries,) = np.nonzero(simple[A.rows])
    pairs = entries[np.lexsort((lone[A.columns[entries]], A.rows[entries]))].reshape(-1, 2)
    at_x, at_t = pairs[lone[A.columns[pairs[:, 1]]]].T
    rows, x, t = A.rows[at_t], A.columns[at_x], A.columns[at_t]
    stays = np.ones(n + m, bool)
    stays[t] = stays[n + rows] = False
    if stays.all():
        return form, stays

    weight = q[t] * a[at_x] / a[at_t] ** 2
    c = form.c - _placing(x, n) @ sp.diags_array(weight) @ form.b[rows]
    width = form.c.shape[1]
    gains = sp.csr_array((weight * a[at_x], (np.arange(len(x)), np.full(len(x), width - 1))), shape=(len(x), width))
    column, row = np.cumsum(stays[:n]) - 1, np.cumsum(stays[n:]) - 1
    in_A, in_P = stays[n + A.rows], stays[P.rows]
    return Form(
        form.cones | {"z": form.cones["z"] - len(rows)},
        Matrix(row[A.rows[in_A]], column[A.columns[in_A]], A.values[in_A]),
        form.b[stays[n:]],
        sp.csr_array(c)[stays[:n]],
        form.d,
        Matrix(
            column[np.append(P.rows[in_P], x)],
            column[np.append(P.columns[in_P], x)],
            sp.vstack([P.values[in_P], gains], format="csr"),
        ),
    ), stays


def _placing(places: Any, size: int) -> Any:
    """The matrix that adds entry k of a vector to entry places[k] of one of this size."""
    return sp.csr_array((np.ones(len(places)), (places, np.arange(len(places)))), shape=(size, len(places)))
