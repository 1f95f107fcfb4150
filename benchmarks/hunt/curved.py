"""The oracle for curved cones: Newton's method in 60 digits, whose limit is then checked against the cones.

It proves regular solutions, with exponential and power cones inside, at the apex or on the smooth boundary.
"""

from __future__ import annotations

import numpy as np

import dopt

from .case import SOLVED, Answer, Array, Case, Probe, Undecided
from .cones import Equations, mp, precise, split
from .polyhedral import derivatives, exact_data
from .rational import exact, solve

NEGLIGIBLE = mp.mpf(2) ** -85  # a Newton step below this is the last
DIFFERENCE = mp.mpf(2) ** -100  # the step of the differences, which leaves them half of the digits
MOST_STEPS = 12


def _start(case: Case) -> tuple[Array, Array]:
    """Without a planted point, start from Clarabel's. The checks on the limit do not depend on where it came from."""
    if case.start is not None:
        return case.start
    try:
        with dopt.solve(**case.floats(), cones=case.cones, solver="clarabel") as found:
            return found.x, found.y
    except dopt.SolverError as error:
        raise Undecided("there is no point to start from") from error


def _linearise(faces: list[tuple[slice, Equations]], s: Array, y: Array) -> tuple[Array, Array, Array]:
    """Return the equations' values, and their Jacobians in s and in y."""
    values, by_s, by_y = (np.zeros(shape, dtype=object) for shape in (len(s), (len(s),) * 2, (len(s),) * 2))
    for rows, equations in faces:
        values[rows] = equations(s[rows], y[rows])
        for i, step in enumerate(np.eye(len(s[rows]), dtype=object) * DIFFERENCE, start=rows.start):
            by_s[rows, i] = (equations(s[rows] + step, y[rows]) - values[rows]) / DIFFERENCE
            by_y[rows, i] = (equations(s[rows], y[rows] + step) - values[rows]) / DIFFERENCE
    return values, by_s, by_y


def _shortened(M: Array) -> Array:
    """Return a matrix in fractions of 30 digits, which keeps the integers of the elimination short."""
    with mp.workprec(100):
        return exact(np.frompyfunc(lambda v: mp.mpf(v) if abs(v) > 2.0**-130 else 0, 1, 1)(M))


def answer(case: Case, probe: Probe) -> Answer:
    """Solve a problem with curved cones, and differentiate it."""
    if case.status:
        return Answer(case.status, has_ray=case.has_ray)
    data, cones = exact_data(case), list(split(case.cones))
    (A, b, c, P), (x, y) = (precise(data[name]) for name in "AbcP"), map(precise, _start(case))
    s = b - A @ x
    faces = [(cone.rows, cone.faces(s[cone.rows], y[cone.rows])) for cone in cones]
    for _ in range(MOST_STEPS):
        values, by_s, by_y = _linearise(faces, s, y)
        M = np.block([[P, A.T], [-by_s @ A, by_y]])
        step = precise(solve(_shortened(M), -exact(np.concatenate([P @ x + A.T @ y + c, values]))))
        x, y = x + step[: len(x)], y + step[len(x) :]
        s = b - A @ x
        if max(abs(step)) < NEGLIGIBLE:
            break
    else:
        raise Undecided("Newton's method does not converge")
    for cone in cones:
        if min(cone.depth(s[cone.rows]), cone.depth(y[cone.rows], dual=True)) < -NEGLIGIBLE:
            raise Undecided("the solution is on other faces than the start")
    dx, gradient = derivatives(data, exact(x), exact(y), _shortened(by_s), _shortened(by_y), probe)
    return Answer(SOLVED, x.astype(float), y.astype(float), sides=(dx, dx), gradient=gradient)
