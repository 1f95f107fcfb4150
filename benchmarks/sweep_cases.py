"""The problems of `sweep.py`, and the references that they are judged against.

A form is "prox", minimize ‖x − p‖² + w·Σf(x); "projection", minimize ‖x − p‖² subject to f(x) ≤ w, which p breaks;
or "slack", the same with a w that p keeps. In DGP the distance is Σ(x/p + p/x).
"""

from __future__ import annotations

import math
import warnings
import zlib
from collections.abc import Callable
from typing import Any, NamedTuple

import cvxpy as cp
import mpmath as mp
import numpy as np
import scipy.sparse as sp
from sweep_catalogue import DOMAINS, ENTRIES, SCALARS, Entry, Scalar

import dopt
import dopt.cvxpy

FORMS = ("prox", "projection", "slack")

STEPS = (1e-3, 1e-4, 1e-5)  # of the differences, tried in turn, since a long one may cross a kink
DIFFERENCES_AGREE = 1e-7  # a thousandth of what the sweep calls wrong
POINT_RESIDUAL = 1e-10  # of each point in a difference
POINT_AGREES = 1e-3  # with Clarabel's, which is right to about the root of its gap
DIGITS = 45


class Reference(NamedTuple):
    """A solution, and its Jacobian in all the parameters, in the real coordinates of `flat`."""

    x: Any
    jacobian: Any
    uncertainty: float  # of an entry of the Jacobian, once x and the parameters are in their own units


class Unjudged(Exception):
    """No reference can be trusted."""


def flat(value: Any, is_complex: bool) -> Any:
    array = np.ravel(value.toarray() if sp.issparse(value) else value)
    return np.concatenate([array.real, array.imag]) if is_complex else array.astype(float)


def shaped(vector: Any, leaf: Any) -> Any:
    """The inverse of `flat`."""
    return (vector[: leaf.size] + 1j * vector[leaf.size :] if leaf.is_complex() else vector).reshape(leaf.shape)


class Model:
    """One problem, for all sizes. A subclass gives its data and its reference."""

    gp = False
    x: Any
    problem: Any
    parameters: list[Any]  # p and w come first

    def data(self, form: str, size: float) -> tuple[Any, Any]:
        """All the parameters' values, and their units."""
        raise NotImplementedError

    def reference(self, form: str, size: float, cached: Callable[..., Reference]) -> Reference:
        """`cached(key, function)` keeps what a function returns."""
        raise NotImplementedError

    def pose(self, function: Any, prox: bool, constraints: list[Any]) -> None:
        x = self.x
        p = cp.Parameter(x.shape, name="p", pos=self.gp, complex=x.is_complex())
        w = cp.Parameter(name="w", pos=self.gp, nonneg=prox and not self.gp)
        distance = cp.sum(x / p + p / x) if self.gp else cp.sum_squares(x - p)
        if prox:
            self.problem = cp.Problem(cp.Minimize(distance + w * cp.sum(function)), constraints)
        else:
            self.problem = cp.Problem(cp.Minimize(distance), [function <= w, *constraints])
        self.parameters = [p, w, *(other for other in self.problem.parameters() if other.id not in (p.id, w.id))]

    def split(self, vector: Any) -> list[Any]:
        """A part for each parameter."""
        return np.split(vector, np.cumsum([p.size * (1 + p.is_complex()) for p in self.parameters])[:-1])

    def assign(self, values: Any) -> None:
        for parameter, part in zip(self.parameters, self.split(values), strict=True):
            parameter.value = shaped(part, parameter)

    def solution(self) -> Any:
        return flat(self.x.value_sparse if self.x.sparse_idx is not None else self.x.value, self.x.is_complex())


class Homogeneous(Model):
    """An entry whose problem at any size is that of size 1 in other units, so that one reference serves for all."""

    def __init__(self, name: str, entry: Entry, prox: bool) -> None:
        self.gp, self._entry, self._copies = entry.gp, entry, []
        self.size = cp.Parameter(name="size", pos=True, value=1.0)
        own, draw = DOMAINS[entry.domain]
        rng = np.random.default_rng(zlib.crc32(name.encode()))
        self._points = [draw(rng) for _ in range(4)]
        attributes = entry.attributes(self) or own
        argument = self.x = cp.Variable(self._points[0].shape, **attributes)
        constraints = entry.constraints(self.x, self)
        if entry.degree is None and self.gp:
            argument = self.x / self.size
        elif entry.degree is None:
            argument = cp.Variable(self.x.shape, **attributes)
            self._copies.append((argument, self.x))
            constraints.append(self.size * argument == self.x)
        known = len(self._copies)
        self._function = entry.function(argument, self)
        constraints += [variable == source for variable, source in self._copies[known:]]
        self.pose(self._function, prox, constraints)
        self._levels = sorted((self._level(point), i) for i, point in enumerate(self._points))
        self._forget()

    def copy(self, source: Any, **attributes: Any) -> Any:
        """A variable that equals this expression, for an atom that takes nothing else."""
        self._copies.append((cp.Variable(source.shape, **attributes), source))
        return self._copies[-1][0]

    def _forget(self) -> None:
        """CVXPY 1.9 cannot canonicalise cvar while its argument has a value."""
        for variable in self.problem.variables():
            variable.save_value(None)

    def _level(self, point: Any) -> float:
        point = self.x.project(point) if not self.x.attributes["bounds"] else np.clip(point, -0.4, 0.6)
        self.x.save_value(point)
        for variable, source in self._copies:
            variable.save_value(np.asarray(source.value))
        return float(np.max(np.real(self._function.value)))

    def data(self, form: str, size: float) -> tuple[Any, Any]:
        # p is the drawn point with the largest f. Another, with the least, shows that the sublevel set has an interior.
        (least, _), (largest, drawn) = self._levels[0], self._levels[-1]
        p, degree = flat(self._points[drawn], self.x.is_complex()), self._entry.degree or 0
        if form == "prox":
            w, unit, shift = (0.4 / largest if self.gp else 0.4), size ** ((0 if self.gp else 2) - degree), 0.0
        else:
            w = 0.6 * least + 0.4 * largest if form == "projection" else largest + 0.5 * (abs(largest) + 1)
            unit, shift = size**degree, self._entry.shift * math.log(size)
        rest = [size] * (len(self.parameters) - 2)
        values = np.concatenate([size * p, [unit * w + shift], rest])
        return values, np.concatenate([np.full(len(p), size), [unit * (w if self.gp else 1)], rest])

    def reference(self, form: str, size: float, cached: Callable[..., Reference]) -> Reference:
        x, jacobian, uncertainty = cached(form, lambda: self._differences(form))
        return Reference(size * x, size * jacobian / self.data(form, size)[1], uncertainty)

    def _differences(self, form: str) -> Reference:
        """At size 1. Each column comes from two extrapolated differences, which have to agree."""
        values, units = self.data(form, 1.0)
        x = self._point(values)
        self._check_against_cvxpy(values, x)
        columns, uncertainty = [], 0.0
        for direction in np.diag(units):
            for step in STEPS:
                central = [
                    (self._point(values + h * direction) - self._point(values - h * direction)) / (2 * h)
                    for h in (step, 2 * step, 4 * step)
                ]
                fine, coarse = (4 * central[0] - central[1]) / 3, (4 * central[1] - central[2]) / 3
                gap = np.abs(fine - coarse).max()
                if gap < DIFFERENCES_AGREE:
                    break
            else:
                raise Unjudged(f"differences at two steps are {gap:.0e} apart")
            columns.append(fine)
            uncertainty = max(uncertainty, gap, np.finfo(float).eps / step)
        return Reference(x, np.stack(columns, axis=1), uncertainty)

    def _point(self, values: Any) -> Any:
        self.assign(values)
        for solver, warm_start in ((None, True), ("CLARABEL", False), ("SCS", False)):
            try:
                solved = dopt.cvxpy.solve(self.problem, solver, gp=self.gp, warm_start=warm_start)
            except dopt.SolverError:
                continue
            if solved.report.kkt_residual < POINT_RESIDUAL:
                return self.solution()
        raise Unjudged("no solver gives an accurate point at size 1")

    def _check_against_cvxpy(self, values: Any, x: Any) -> None:
        """CVXPY's own chain and Clarabel share nothing with dOPT."""
        self.assign(values)
        self._forget()
        try:
            self.problem.solve(solver="CLARABEL", gp=self.gp, ignore_dpp=True, tol_gap_abs=1e-11, tol_gap_rel=1e-11)
        except cp.SolverError as error:
            raise Unjudged(f"CVXPY cannot check the point: {error}") from error
        if self.problem.status not in cp.settings.SOLUTION_PRESENT or np.abs(self.solution() - x).max() > POINT_AGREES:
            raise Unjudged("CVXPY finds another point at size 1")


class Elementwise(Model):
    """An atom whose problem is solved at each size by bisection on its formula, in high precision."""

    POINT = np.array([0.3, 1.3, 2.1])

    def __init__(self, scalar: Scalar, prox: bool) -> None:
        self._scalar, self.x = scalar, cp.Variable(len(self.POINT))
        self.pose(scalar.function(self.x), prox, [])

    def data(self, form: str, size: float) -> tuple[Any, Any]:
        p, value = size * self.POINT, self._scalar.value
        if form == "prox":
            w = 1.0
        elif self._scalar.overflows:
            w = 2 * size if form == "projection" else 1e3 * max(size, 1)
            p = p if form == "projection" else np.minimum(p, np.log(w) - self.POINT)
        else:
            w = float(value(0.8 * size) if form == "projection" else max(value(0.1 * size), value(3 * size)))
        return np.append(p, w), np.append(np.full(len(p), size), abs(w))

    def reference(self, form: str, size: float, cached: Callable[..., Reference]) -> Reference:
        return cached(f"{form}@{size:g}", lambda: self._exact(form, self.data(form, size)[0]))

    def _exact(self, form: str, values: Any) -> Reference:
        with mp.workdps(DIGITS):
            *points, w = map(mp.mpf, values)
            step = mp.mpf(10) ** -20  # relative, so that a one-sided difference is exact to rounding in float64
            x = [self._solve(form, p, w) for p in points]
            in_p = [(self._solve(form, p * (1 + step), w) - at) / (p * step) for p, at in zip(points, x, strict=True)]
            in_w = [(self._solve(form, p, w * (1 + step)) - at) / (w * step) for p, at in zip(points, x, strict=True)]
        return Reference(
            np.array(x, float), np.column_stack([np.diag(np.array(in_p, float)), np.array(in_w, float)]), 0
        )

    def _solve(self, form: str, p: Any, w: Any) -> Any:
        scalar = self._scalar
        if form == "prox":
            return _bisect(lambda x: 2 * (x - p) + w * scalar.slope(x) > 0, mp.mpf(scalar.lowest), mp.mpf(1e9))
        return p if scalar.value(p) <= w else _bisect(lambda x: scalar.value(x) > w, mp.mpf(scalar.inside), p)


def _bisect(holds: Callable[[Any], bool], false_end: Any, true_end: Any) -> Any:
    for _ in range(4 * DIGITS + 10):
        middle = (false_end + true_end) / 2
        false_end, true_end = (false_end, middle) if holds(middle) else (middle, true_end)
    return true_end


def build(name: str, prox: bool) -> Model:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of CVXPY's deprecations
        return Elementwise(SCALARS[name], prox) if name in SCALARS else Homogeneous(name, ENTRIES[name], prox)
