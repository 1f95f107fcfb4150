"""Checks of dOPT's derivatives on a public problem. The geometry here is plain NumPy and shares nothing with dOPT's."""

from __future__ import annotations

import dataclasses
from typing import NamedTuple

import numpy as np
import public_data
import scipy.sparse as sp
from public_data import Problem, Solution, Vector

import dopt

NONDEGENERATE = ("HS118", "DUAL1", "MOSARQP2", "mcp100", "mcp500-3", "control1", "theta3")


def reduce(problem: Problem, at: Solution, polish: bool = False) -> dopt.Reduction:
    """Reduce a problem at a solver's answer."""
    return dopt.reduce(problem.A, problem.b, problem.c, problem.cones, at.x, at.y, at.s, P=problem.P, polish=polish)


def projection_derivative(problem: Problem, v: Vector, dv: Vector) -> Vector:
    """Apply the derivative at v of the projection onto the cones. The projection itself is this with dv = v."""
    zero = problem.cones.get("z", 0)
    row = zero + problem.cones["l"]
    parts = [np.zeros(zero), np.where(v[zero:row] > 0, dv[zero:row], 0)]
    for order in problem.cones.get("s", ()):
        i, j = np.triu_indices(order)
        factors = np.where(i == j, 1, np.sqrt(2))
        V, dV = both = np.empty((2, order, order))
        both[:, i, j] = both[:, j, i] = np.array([v[row : row + len(i)], dv[row : row + len(i)]]) / factors
        e, Q = np.linalg.eigh(V)
        # The divided differences of max(e, 0), in a form that does not cancel.
        slopes = np.add.outer(e.clip(0), e.clip(0)) / np.add.outer(abs(e), abs(e)).clip(1e-300)
        parts.append((Q @ (slopes * (Q.T @ dV @ Q)) @ Q.T)[i, j] * factors)
        row += len(i)
    return np.concatenate(parts)


def _times_P(problem: Problem, x: Vector) -> Vector:
    return np.zeros_like(x) if problem.P is None else np.asarray(problem.P @ x)


def _norm(*parts: Vector) -> float:
    return float(np.linalg.norm(np.concatenate(parts)))


def projected(problem: Problem, at: Solution) -> Solution:
    """Make s and y exactly complementary. Until then, the geometry depends slightly on their relative scale."""
    v = at.s - at.y
    s = projection_derivative(problem, v, v)
    # Subtracting v from s would leave the rounding of a large s in a small y.
    y = projection_derivative(problem, -v, -v)
    equalities = problem.cones.get("z", 0)
    y[:equalities] = -v[:equalities]
    return dataclasses.replace(at, s=s, y=y)


class Errors(NamedTuple):
    """Relative errors of a JVP Jv and a VJP Jᵀu."""

    residual: float  # of Jv in the linearised conditions
    gap: float  # between ⟨u, Jv⟩ and ⟨Jᵀu, v⟩, over the norm of the former's terms
    backward_gap: float  # over that of both sums' terms, which is larger if the latter cancel


def planted_direction(problem: Problem, v: Vector, rng: np.random.Generator) -> tuple[Vector, Vector, Vector]:
    """Return a random dx, and the db and dc that cause it where s − y is v."""
    dx, dv = rng.standard_normal(len(problem.c)), rng.standard_normal(len(v))
    ds = projection_derivative(problem, v, dv)
    return dx, problem.A @ dx + ds, -_times_P(problem, dx) - problem.A.T @ (ds - dv)


def known_answer(problem: Problem, red: dopt.Reduction, seed: int = 0) -> Errors:
    """Check a JVP against the linearised conditions, and against a VJP with a random seed.

    The direction is made from a chosen dx and dv, so a derivative along it exists even where the system is singular.
    """
    rng, A, v = np.random.default_rng(seed), problem.A, red.s - red.y
    _, db, dc = planted_direction(problem, v, rng)
    found = red.jvp(db=db, dc=dc)
    residual = _norm(
        _times_P(problem, found.x) + A.T @ found.y + dc,
        A @ found.x + found.s - db,
        found.s - projection_derivative(problem, v, found.s - found.y),
    )
    seeds = [rng.standard_normal(len(part)) for part in found]
    gradient = red.vjp(*seeds, wrt=("b", "c"))
    forward = np.concatenate(seeds) * np.concatenate(found)
    reverse = np.concatenate([gradient.b * db, gradient.c * dc])
    gap = float(abs(forward.sum() - reverse.sum()))
    return Errors(residual / _norm(db, dc), gap / _norm(forward), gap / _norm(forward, reverse))


def optimality(problem: Problem, red: dopt.Reduction) -> float:
    """Return the relative residual of the optimality conditions at a reduction's point."""
    A, v = problem.A, red.s - red.y
    dual, primal = _times_P(problem, red.x) + A.T @ red.y + problem.c, A @ red.x + red.s - problem.b
    return _norm(dual, primal, red.s - projection_derivative(problem, v, v)) / _norm(problem.b, problem.c, v)


def _direction(problem: Problem) -> Problem:
    """Change every stored entry by a random part of itself; P by a congruence, which keeps it semidefinite."""
    rng, dA, dP = np.random.default_rng(0), problem.A.copy(), None
    dA.data *= rng.standard_normal(dA.nnz)
    db, dc = (part * rng.standard_normal(len(part)) for part in (problem.b, problem.c))
    if problem.P is not None:
        half = sp.diags(rng.standard_normal(len(dc))) @ problem.P
        dP = sp.csc_matrix(half + half.T)
    return dataclasses.replace(problem, A=dA, b=db, c=dc, P=dP)


def _moved(problem: Problem, d: Problem, step: float) -> Problem:
    P = None if d.P is None else problem.P + step * d.P
    return dataclasses.replace(
        problem, A=problem.A + step * d.A, b=problem.b + step * d.b, c=problem.c + step * d.c, P=P
    )


def differences(problem: Problem, step: float, polish: bool) -> list[Vector]:
    """Return central differences of the solver's x and y along a random direction in all the data.

    Polished solutions allow a far smaller step. They count only once NumPy has confirmed that they are optimal.
    """
    d, ends = _direction(problem), []
    for moved in (_moved(problem, d, step), _moved(problem, d, -step)):
        end = public_data.solve(moved, tolerance=1e-12)
        if not end.usable:
            raise RuntimeError(f"the solver's status on the changed problem is {end.status!r}")
        ends.append((end.x, end.y))
        if polish:
            with reduce(moved, end, polish=True) as better:
                if (residual := optimality(moved, better)) > 1e-11:
                    raise RuntimeError(f"polishing left a residual of {residual:.0e}")
                ends[-1] = (better.x, better.y)
    return [(ahead - behind) / (2 * step) for ahead, behind in zip(*ends, strict=True)]


def gap_to_differences(problem: Problem, red: dopt.Reduction, expected: list[Vector]) -> float:
    """Return the larger relative gap, in x or in y, between the JVP and what `differences` gave."""
    d = _direction(problem)
    found = red.jvp(d.A, d.b, d.c, d.P)
    return max(_norm(got - want) / _norm(want) for got, want in zip(found[:2], expected, strict=True))
