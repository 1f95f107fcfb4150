"""Problems with second-order, PSD, exponential and power cones."""

from __future__ import annotations

from typing import Any

import numpy as np

from hunt.case import INFEASIBLE, NOT_ATTAINED, UNBOUNDED, Array, Case
from hunt.cones import precise, split
from hunt.planting import Rng, boundary_pair, definite, in_float32, in_mixed_units, magnitude, plant


def _one_cone(rng: Rng, key: str) -> dict[str, Any]:
    if key == "p":
        return {"p": [float(rng.uniform(0.1, 0.9) * rng.choice([1, 1, -1]))]}
    return {"q": {"q": [int(rng.integers(2, 5))]}, "s": {"s": [int(rng.integers(2, 4))]}}.get(key, {key: 1})


def _any_cone(rng: Rng) -> dict[str, Any]:
    return _one_cone(rng, str(rng.choice(["q", "s", "ep", "ed", "p"])))


def _around(rng: Rng, cones: dict[str, Any], s: Array, y: Array) -> Case:
    """Plant a pair under a strictly convex objective, with more variables than the cones can pin."""
    n = 4
    return plant(rng.normal(size=(len(s), n)), rng.normal(size=n), s, y, cones, definite(rng, n))


def _pair(rng: Rng, cones: dict[str, Any]) -> tuple[Array, Array]:
    s, y = zip(*(boundary_pair(rng, cone) for cone in split(cones)), strict=True)
    return np.concatenate(s), np.concatenate(y)


def _plain(rng: Rng, cones: dict[str, Any]) -> Case:
    cones = {"l": int(rng.integers(2)), **cones}
    return _around(rng, cones, *_pair(rng, cones))


def plain_cone(rng: Rng) -> Case:
    """A regular solution on the boundary of any curved cone."""
    return _plain(rng, _any_cone(rng))


def linear_objective_on_cone(rng: Rng) -> Case:
    """No P, so that only the cone's curvature holds the solution."""
    cones = rng.choice([{"q": [3]}, {"s": [2]}, {"ep": 1}, {"ed": 1}, _one_cone(rng, "p")])
    return plant(rng.normal(size=(3, 2)), rng.normal(size=2), *_pair(rng, cones), cones)


def cone_in_mixed_units(rng: Rng) -> Case:
    """A plain problem in units from 1e-5 to 1e5."""
    return in_mixed_units(rng, plain_cone(rng), 5)


def coarse_cone(rng: Rng) -> Case:
    """A plain problem in float32."""
    return in_float32(plain_cone(rng))


def _barely(rng: Rng, cones: dict[str, Any]) -> Case:
    (s, y), small = _pair(rng, cones), magnitude(rng, -11, -3)
    if rng.random() < 0.3:
        return _around(rng, cones, s + small * next(split(cones)).centre(), 0 * y)
    return _around(rng, cones, s, small * y)


def barely_active_cone(rng: Rng) -> Case:
    """A multiplier, or a distance from the boundary, of only 1e-3 to 1e-11."""
    return _barely(rng, _any_cone(rng))


def barely_active_power(rng: Rng) -> Case:
    """The same on a power cone, or a point on its boundary that is 1e-2 to 1e-9 from an edge."""
    cones = {"p": [float(rng.choice([0.02, 0.1, 1 / 3, 0.5, 0.75, 0.98]))]}
    if rng.random() < 0.4:
        return _barely(rng, cones)
    u, t, a = magnitude(rng, -9, -2), rng.uniform(0.5, 2), cones["p"][0]
    s = np.array([u, t, rng.choice([-1, 1]) * u**a * t ** (1 - a)])
    y = next(split(cones)).normal(precise(s)).astype(float)
    return _around(rng, cones, s, y / np.abs(y).max() * magnitude(rng, -4, 0))


def power_near_a_face(rng: Rng) -> Case:
    """A point on a power cone with a small exponent, whose first entry is only 1e-4 to 1e-14."""
    a, u, t = rng.uniform(0.02, 0.35), magnitude(rng, -14, -4), rng.uniform(0.5, 2)
    cones, s = {"p": [a]}, np.array([u, t, rng.choice([-1, 1]) * u**a * t ** (1 - a)])
    y = next(split(cones)).normal(precise(s)).astype(float)
    y *= magnitude(rng, -9, 0) / np.abs(y).max()
    return _around(rng, cones, s, y) if rng.random() < 0.7 else plant(-np.eye(3), s, s, y, cones, np.eye(3))


def masked_cone(rng: Rng) -> Case:
    """The nearest nonnegative point in a ball, where a huge cost holds one entry at zero."""
    x = np.append(rng.uniform(0.3, 1, 2), 0)
    radius, weight = np.linalg.norm(x), rng.uniform(0.3, 2)
    s, y = (
        np.concatenate([x, [radius], x]),
        np.concatenate([[0, 0, magnitude(rng, 4, 20), weight * radius], -weight * x]),
    )
    return plant(-np.vstack([np.eye(3), np.zeros(3), np.eye(3)]), x, s, y, {"l": 3, "q": [4]}, np.eye(3))


def infeasible_cone(rng: Rng) -> Case:
    """A half-space that misses a cone by 1 to 1e-6."""
    cones = _any_cone(rng)
    cone = next(split(cones))
    y = boundary_pair(rng, cone)[1] + cone.centre()
    A, b = np.vstack([y, -np.eye(len(y))]), np.append(-magnitude(rng, -6, 0), 0 * y)
    return Case(A, b, rng.normal(size=len(y)), {"l": 1, **cones}, np.eye(len(y)), status=INFEASIBLE)


def unbounded_cone(rng: Rng) -> Case:
    """A cost that falls along a ray inside a cone."""
    cones = _any_cone(rng)
    ray = next(split(cones)).centre()
    c = rng.normal(size=len(ray))
    c -= (c @ ray + magnitude(rng, -4, 0)) * ray / (ray @ ray)
    return Case(-np.eye(len(ray)), rng.normal(size=len(ray)), c, cones, status=UNBOUNDED)


def _hypograph(rng: Rng, status: str, c: list[float], forms: list[tuple[dict[str, Any], list[list[float]]]]) -> Case:
    """Choose one way to write a set of (x₁, x₂), as rows (A₁, A₂, b) of s = A x + b, and a unit for everything."""
    cones, rows = forms[rng.integers(len(forms))]
    table = np.array(rows, dtype=float)
    case = Case(-table[:, :2], table[:, 2], np.array(c, dtype=float), cones, status=status, has_ray=False)
    return in_mixed_units(rng, case, 2)


def unbounded_without_ray(rng: Rng) -> Case:
    """Maximise x₂ below a root or the logarithm of x₁."""
    forms = [
        ({"p": [float(rng.uniform(0.2, 0.8))]}, [[1, 0, 0], [0, 0, 1], [0, 1, 0]]),
        ({"ep": 1}, [[0, 1, 0], [0, 0, 1], [1, 0, 0]]),
        ({"q": [3]}, [[1, 0, 1], [1, 0, -1], [0, 2, 0]]),
        ({"s": [2]}, [[1, 0, 0], [0, 1, 0], [0, 0, 1]]),
    ]
    return _hypograph(rng, UNBOUNDED, [0, -1], forms)


def not_attained(rng: Rng) -> Case:
    """Minimise x₂ above a negative power of x₁, or above exp(−x₁)."""
    forms = [
        ({"p": [float(rng.uniform(0.2, 0.8))]}, [[1, 0, 0], [0, 1, 0], [0, 0, 1]]),
        ({"ep": 1}, [[-1, 0, 0], [0, 0, 1], [0, 1, 0]]),
        ({"q": [3]}, [[1, 1, 0], [1, -1, 0], [0, 0, 2]]),
        ({"s": [2]}, [[1, 0, 0], [0, 0, 1], [0, 1, 0]]),
    ]
    return _hypograph(rng, NOT_ATTAINED, [0, 1], forms)


def infeasible_without_ray(rng: Rng) -> Case:
    """Ask for x₂ ≤ 0 above 1/x₁ or exp(−x₁)."""
    forms = [
        ({"l": 1, "p": [0.5]}, [[0, -1, 0], [1, 0, 0], [0, 1, 0], [0, 0, 1]]),
        ({"l": 1, "ep": 1}, [[0, -1, 0], [-1, 0, 0], [0, 0, 1], [0, 1, 0]]),
        ({"l": 1, "s": [2]}, [[0, -1, 0], [1, 0, 0], [0, 0, 1], [0, 1, 0]]),
    ]
    return _hypograph(rng, INFEASIBLE, [0, 0], forms)
