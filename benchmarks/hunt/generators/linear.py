"""LPs and QPs."""

from __future__ import annotations

import dataclasses

import numpy as np

from hunt.case import Array, Case, Units
from hunt.planting import Rng, box, definite, in_float32, in_mixed_units, linear_pair, magnitude, plant, plant_exactly
from hunt.rational import exact


def _planted(rng: Rng, n: int, tight: int, P: Array | None) -> Case:
    equalities = int(rng.integers(min(tight, 2) + 1))
    s, y, cones = linear_pair(rng, equalities, tight - equalities, int(rng.integers(1, 4)))
    return plant(rng.normal(size=(len(s), n)), rng.normal(size=n), s, y, cones, P)


def plain_lp(rng: Rng) -> Case:
    """A regular vertex."""
    n = int(rng.integers(2, 6))
    return _planted(rng, n, n, None)


def plain_qp(rng: Rng) -> Case:
    """A strictly convex objective, and independent active rows."""
    n = int(rng.integers(2, 6))
    return _planted(rng, n, int(rng.integers(n + 1)), definite(rng, n))


def _plain(rng: Rng) -> Case:
    return (plain_lp if rng.random() < 0.4 else plain_qp)(rng)


def masked_simplex(rng: Rng) -> Case:
    """Sparsemax, or the best entry, of scores of which some are masked by a huge number."""
    n = int(rng.integers(3, 7))
    c = rng.normal(size=n)
    c[rng.permutation(n)[: rng.integers(1, n - 1)]] = rng.choice([1e4, 1e9, 1e12, 1e20, 1e30, np.finfo("f").max])
    A, P = np.vstack([np.ones(n), -np.eye(n)]), np.eye(n) if rng.random() < 0.75 else None
    case = Case(A, np.eye(n + 1)[0], c, {"z": 1, "l": n}, P)
    return in_float32(case) if rng.random() < 0.3 else case


def masked_bound(rng: Rng) -> Case:
    """The mask is in b: the nearest point to p on the simplex, where x − r = p and ‖r‖² is least, as CVXPY writes it.

    The natural unit of a masked entry of r is the mask.
    """
    n = int(rng.integers(3, 5))
    p, unit = rng.normal(size=n), np.ones(n)
    masked = rng.permutation(n)[: rng.integers(1, n - 1)]
    p[masked] = -(2.0 ** rng.integers(20, 128))
    unit[masked] = -p[masked]
    A = np.block([[np.eye(n), -np.diag(unit)], [np.ones(n), np.zeros(n)], [-np.eye(n), np.zeros((n, n))]])
    b, P = np.concatenate([p, np.eye(n + 1)[0]]), np.diag(np.append(np.zeros(n), 2 * unit**2))
    units = Units(np.ones(len(b)), np.append(np.ones(n), 1 / unit))
    return Case(A, b, np.zeros(2 * n), {"z": n + 1, "l": n}, P, units)


def forbidden_pairs(rng: Rng) -> Case:
    """A 3 by 3 assignment, in which a huge cost forbids some pairs."""
    cost, forbidden = rng.random((3, 3)), rng.random((3, 3)) < 0.4
    forbidden[np.arange(3), rng.permutation(3)] = False
    cost[forbidden] = magnitude(rng, 6, 15)
    A = np.vstack([np.kron(np.eye(3), np.ones(3)), np.kron(np.ones(3), np.eye(3)), -np.eye(9)])
    return Case(A, np.repeat([1.0, 0.0], [6, 9]), cost.ravel(), {"z": 6, "l": 9})


def big_m(rng: Rng) -> Case:
    """Bounds that are far away, or a slack variable with a huge penalty."""
    case, big = _plain(rng), magnitude(rng, 6, 18)
    (m, n), equalities = case.A.shape, case.cones["z"]
    if rng.random() < 0.5:
        A, b = np.vstack([case.A, rng.choice([-1.0, 1.0], n) * np.eye(n)]), np.append(case.b, np.full(n, big))
        return Case(A, b, case.c, {"z": equalities, "l": m - equalities + n}, case.P)
    A = np.column_stack([np.vstack([case.A, np.zeros(n)]), -1.0 * (np.arange(m + 1) >= equalities)])
    P = None if case.P is None else np.pad(case.P, (0, 1))
    return Case(A, np.append(case.b, 0), np.append(case.c, big), {"z": equalities, "l": m - equalities + 1}, P)


def near_repeated_rows(rng: Rng) -> Case:
    """Two tight rows that differ by 1e-3 to 1e-11, with multipliers of order 1."""
    n, equalities = int(rng.integers(2, 5)), int(rng.integers(3))
    s, y, cones = linear_pair(rng, equalities, 2 - equalities, 2)
    A = rng.normal(size=(4, n))
    A[1] = A[0] + magnitude(rng, -11, -3) * rng.normal(size=n)
    return plant(A, rng.normal(size=n), s, y, cones, definite(rng, n))


def thin_wedge(rng: Rng) -> Case:
    """The nearest point on an equality that a nearly parallel inequality cuts off, so that y is huge."""
    n = int(rng.integers(2, 5))
    row, tilt, corner = rng.normal(size=(3, n))
    A = np.array([row, row + magnitude(rng, -11, -3) * tilt])
    return Case(A, A @ corner, -corner - 2 * rng.normal(size=n), {"z": 1, "l": 1}, np.eye(n))


def _repeated(rng: Rng) -> Case:
    n = int(rng.integers(3, 6))
    rank = int(rng.integers(1, 3))
    s, y, cones = linear_pair(rng, rank + 1, int(rng.integers(n - rank)), 2)
    A = exact(rng.normal(size=(len(s), n)))
    A[rank] = exact(rng.normal(size=rank)) @ A[:rank]
    return plant_exactly(A, rng.normal(size=n), s, y, cones, definite(rng, n))


def repeated_rows(rng: Rng) -> Case:
    """An equality that is a combination of the others, but for the rounding of float64."""
    return _repeated(rng)


def low_rank(rng: Rng) -> Case:
    """P = FFᵀ on a box. If c is in its range, x is seldom unique."""
    n = int(rng.integers(3, 6))
    F = exact(np.round(rng.normal(size=(n, rng.integers(1, n))) * 2**28) / 2**28)
    c = F @ exact(rng.normal(size=F.shape[1])) if rng.random() < 0.5 else rng.normal(size=n)
    return Case(*box(n), c, {"l": 2 * n}, F @ F.T)


def ties(rng: Rng) -> Case:
    """Small whole numbers, so that costs tie, rows are weakly active, and vertices have too many rows."""
    n, m, equalities = int(rng.integers(2, 5)), int(rng.integers(3, 7)), int(rng.integers(2))
    s, y = rng.choice([0.0, 0, 1], m), rng.choice([0.0, 1, 2], m)
    s[:equalities] = 0
    P = np.diag(rng.choice([0.0, 1, 1, 2], n)) if rng.random() < 0.6 else None
    A, x = rng.integers(-2, 3, (m, n)).astype(float), rng.integers(-2, 3, n).astype(float)
    return plant(A, x, s, y * (s == 0), {"z": equalities, "l": m - equalities}, P)


def near_ties(rng: Rng) -> Case:
    """One row whose slack or multiplier is only 1e-3 to 1e-12."""
    n = int(rng.integers(2, 5))
    tight, P = (n, None) if rng.random() < 0.4 else (int(rng.integers(1, n + 1)), definite(rng, n))
    s, y, cones = linear_pair(rng, 0, tight, 2)
    small = np.where(np.arange(len(s)) == rng.integers(len(s)), magnitude(rng, -12, -3), 1)
    return plant(rng.normal(size=(len(s), n)), rng.normal(size=n), s * small, y * small, cones, P)


def mixed_units(rng: Rng) -> Case:
    """A plain problem in units from 1e-6 to 1e6."""
    return in_mixed_units(rng, _plain(rng))


def degenerate_in_mixed_units(rng: Rng) -> Case:
    """An LP with too many rows through its vertex, in units from 1e-5 to 1e5."""
    n = int(rng.integers(2, 5))
    s, y, cones = linear_pair(rng, int(rng.integers(2)), n + int(rng.integers(1, 3)), 2)
    A, x = rng.integers(-4, 5, (len(s), n)).astype(float), rng.integers(-3, 4, n).astype(float)
    return in_mixed_units(rng, plant(A, x, np.ceil(s), np.round(2 * y), cones), 5)


def tiny_quadratic(rng: Rng) -> Case:
    """P is 1e-6 to 1e-11 of c. The solution is a vertex, or lies on a face along which only P decides."""
    n = int(rng.integers(2, 6))
    tight = n if rng.random() < 0.6 else int(rng.integers(1, n))
    return _planted(rng, n, tight, magnitude(rng, -11, -6) * definite(rng, n))


def stiff_quadratic(rng: Rng) -> Case:
    """A penalty of 1e4 to 1e11 beside a term of order 1."""
    n = int(rng.integers(2, 5))
    row = rng.integers(1, 4, n) * rng.choice([-1.0, 1.0], n)
    P, rows = np.round(magnitude(rng, 4, 11)) * np.outer(row, row) + np.eye(n), int(rng.integers(1, 3))
    return Case(rng.normal(size=(rows, n)), rng.uniform(0.5, 5, rows), 2 * rng.normal(size=n), {"l": rows}, P)


def coarse_plain(rng: Rng) -> Case:
    """A plain problem, with all or some of its data in float32."""
    return in_float32(_plain(rng), rng.choice(["AbcP", "AbcP", "c", "Ab"]))


def coarse_repeated_rows(rng: Rng) -> Case:
    """An equality that is a combination of the others, but for the rounding of float32."""
    return in_float32(_repeated(rng), rng.choice(["AbcP", "Ab"]))


def coarse_low_rank(rng: Rng) -> Case:
    """A P that is singular but for the rounding of float32."""
    return in_float32(low_rank(rng))


def _contradiction(rng: Rng, gap: float) -> Case:
    """Some rows, of which a positive combination reads 0 ≤ −gap."""
    n, equalities = int(rng.integers(2, 5)), int(rng.integers(2))
    involved = int(rng.integers(1, n + 1))
    A, x = exact(rng.normal(size=(involved + 2, n))), exact(rng.normal(size=n))
    A[involved] = -exact(rng.uniform(0.3, 2, involved)) @ A[:involved]
    b = A @ x + exact([0.0] * involved + [-gap, 1.0])
    return Case(A, b, rng.normal(size=n), {"z": equalities, "l": len(b) - equalities}, definite(rng, n))


def infeasible(rng: Rng) -> Case:
    """Rows that contradict each other by 1 to 1e-9, sometimes in mixed units."""
    case = _contradiction(rng, magnitude(rng, -9, 0))
    return in_mixed_units(rng, case, 4) if rng.random() < 0.4 else case


def infeasible_with_coarse_objective(rng: Rng) -> Case:
    """Rows in float64 that contradict each other by less than the rounding of the objective's float32."""
    return in_float32(_contradiction(rng, magnitude(rng, -9, -6)), "cP")


def unbounded(rng: Rng) -> Case:
    """A ray along which the objective falls at a rate of 1 to 1e-8, sometimes in mixed units."""
    n = int(rng.integers(2, 5))
    case = _planted(rng, n, int(rng.integers(1, n + 1)), definite(rng, n))
    ray = rng.integers(1, 4, n) * rng.choice([-1, 1], n)
    across = exact(int(ray @ ray) * np.eye(n) - np.outer(ray, ray)) / 16
    P = across @ exact(case.P) @ across if rng.random() < 0.5 else None
    c = exact(case.c) @ across - exact(magnitude(rng, -8, 0) * ray)
    case = dataclasses.replace(case, A=exact(case.A) @ across, c=c, P=P, start=None)
    case = dataclasses.replace(case, b=case.A @ exact(rng.normal(size=n)) + (np.arange(len(case.b)) >= case.cones["z"]))
    return in_mixed_units(rng, case, 4) if rng.random() < 0.4 else case
