"""Parts for generators: problems built around a chosen solution, and changes of units."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np

from .case import Array, Case, Units
from .cones import Cone, pack, precise, split
from .rational import exact

Rng = np.random.Generator


def magnitude(rng: Rng, low: float, high: float, size: Any = None) -> Any:
    """Return a number between 10^low and 10^high, uniform in its logarithm."""
    return 10.0 ** rng.uniform(low, high, size)


def definite(rng: Rng, n: int) -> Array:
    """Return a well-conditioned positive definite matrix."""
    F = rng.normal(size=(n, n))
    P = F @ F.T / n + 0.3 * np.eye(n)
    return (P + P.T) / 2


def box(n: int, radius: float = 1.0) -> tuple[Array, Array]:
    """Return A and b for ‖x‖∞ ≤ radius."""
    return np.vstack([np.eye(n), -np.eye(n)]), np.full(2 * n, radius)


def plant(A: Array, x: Array, s: Array, y: Array, cones: dict[str, Any], P: Array | None = None) -> Case:
    """Return the problem that a point solves: exactly if all the arrays hold fractions, and otherwise to rounding."""
    return Case(A, A @ x + s, -A.T @ y - (0 if P is None else P @ x), cones, P, start=(x, y))


def plant_exactly(A: Array, x: Array, s: Array, y: Array, cones: dict[str, Any], P: Array | None = None) -> Case:
    """Return the problem that a point solves exactly."""
    return plant(*map(exact, (A, x, s, y)), cones, None if P is None else exact(P))


def linear_pair(rng: Rng, equalities: int, active: int, slack: int) -> tuple[Array, Array, dict[str, int]]:
    """Return strictly complementary s and y and their cones, for so many rows of each sort, in that order."""
    s = np.concatenate([np.zeros(equalities + active), rng.uniform(0.2, 2, slack)])
    y = np.concatenate([rng.normal(size=equalities), rng.uniform(0.2, 2, active), np.zeros(slack)])
    return s, y, {"z": equalities, "l": active + slack}


def boundary_pair(rng: Rng, cone: Cone) -> tuple[Array, Array]:
    """Return strictly complementary s and y of order 1, neither of them zero unless the cone is linear."""
    size, lengths = cone.rows.stop - cone.rows.start, rng.uniform(0.3, 2, 2)
    if cone.key in "zl":
        s, y = ([0.0], [1.0]) if cone.key == "z" or rng.random() < 0.5 else ([1.0], [0.0])
    elif cone.key == "q":
        u = rng.normal(size=size - 1)
        s, y = (np.append(1, sign * u / np.linalg.norm(u)) for sign in (1, -1))
    elif cone.key == "s":
        order = int((2 * size) ** 0.5)
        basis = np.linalg.qr(rng.normal(size=(order, order)))[0] * rng.uniform(0.5, 1.5, order)
        s, y = (pack(part @ part.T) for part in np.hsplit(basis, [rng.integers(1, order)]))
    else:
        ratio, a = rng.uniform(-1.5, 1.5), cone.exponent
        s = np.array([ratio, 1, np.exp(ratio)] if cone.key == "ep" else [np.exp(ratio), 1, np.exp(a * ratio)])
        s[2] *= rng.choice([-1, 1]) if cone.key == "p" else 1
        y = cone.normal(precise(s)).astype(float)
        s, y = (y, s) if cone.dual else (s, y)
    return lengths[0] * np.asarray(s), lengths[1] * np.asarray(y)


def in_mixed_units(rng: Rng, case: Case, decades: float = 6) -> Case:
    """Give each variable, each cone and the objective a unit of its own. Half the time these are powers of two."""
    binary = rng.random() < 0.5

    def units(count: int) -> Array:
        factors = magnitude(rng, -decades, decades, count)
        return 2.0 ** np.round(np.log2(factors)) if binary else factors

    sizes = [cone.rows.stop - cone.rows.start for cone in split(case.cones)]
    return dataclasses.replace(case, units=Units(np.repeat(units(len(sizes)), sizes), units(len(case.c)), units(1)[0]))


def in_float32(case: Case, names: str = "AbcP") -> Case:
    """Round the named data to float32."""
    return dataclasses.replace(case, types=dict.fromkeys(names, np.float32))
