"""Exact linear algebra on arrays of fractions, by integer pivoting, which needs no greatest common divisors."""

from __future__ import annotations

import math
from fractions import Fraction
from typing import Any

import numpy as np

from .case import Array, Undecided


def _fraction(number: Any) -> Fraction:
    if hasattr(number, "_mpf_"):
        mantissa, exponent = number.man_exp
        return Fraction(int(mantissa) if number > 0 else -abs(int(mantissa))) * Fraction(2) ** exponent
    return Fraction(number)


def exact(values: Any) -> Array:
    """Return floats, integers or mpmath's numbers as fractions, with no rounding."""
    values = np.asarray(values)
    return np.array([_fraction(v) for v in values.ravel().tolist()], dtype=object).reshape(values.shape)


def _integers(values: Array) -> tuple[Array, int]:
    """Return the numerators over a common denominator, and that denominator."""
    flat = values.ravel().tolist()
    common = math.lcm(*(v.denominator for v in flat))
    numerators = np.array([v.numerator * (common // v.denominator) for v in flat], dtype=object)
    return numerators.reshape(values.shape), common


class Tableau:
    """The relation w = Mz + q, in which entries of w and z can change places."""

    def __init__(self, M: Array, q: Array) -> None:
        (matrix, self._matrix_scale), (constant, self._constant_scale) = _integers(M), _integers(q)
        self.entries, self._denominator = np.column_stack([matrix, constant]), 1

    def pivot(self, row: int, column: int) -> None:
        """Solve a row for the variable of a column. The denominator stays positive, so the entries show the signs."""
        old, pivot = self.entries, self.entries[row, column]
        new = (old * pivot - np.outer(old[:, column], old[row])) // self._denominator
        new[:, column], new[row] = old[:, column], -old[row]
        new[row, column] = self._denominator
        self.entries, self._denominator = (new, pivot) if pivot > 0 else (-new, -pivot)

    def value(self, row: int) -> Fraction:
        """Return the entry of z that a row is solved for, when the variables of all columns are zero."""
        return Fraction(self.entries[row, -1] * self._matrix_scale, self._denominator * self._constant_scale)

    def eliminate(self) -> dict[int, int]:
        """Solve each row that is independent of those before it, and return its column."""
        columns: dict[int, int] = {}
        left = list(range(self.entries.shape[1] - 1))
        for row in range(len(self.entries)):
            if (column := next((j for j in left if self.entries[row, j]), None)) is not None:
                self.pivot(row, column)
                left.remove(column)
                columns[row] = column
        return columns


def solve(M: Array, right: Array) -> Array:
    """Solve a regular system."""
    tableau, z = Tableau(M, -right), np.zeros(len(M), dtype=object)
    columns = tableau.eliminate()
    if len(columns) < len(M):
        raise Undecided("the optimality conditions are singular")
    for row, column in columns.items():
        z[column] = tableau.value(row)
    return z


def independent_rows(M: Array) -> list[int]:
    """Return the rows that do not depend on those before them."""
    return list(Tableau(M, np.zeros(len(M), dtype=object)).eliminate())
