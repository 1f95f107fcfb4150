"""Small LPs and QPs with the troubles that ordinary models have, as a held-out set for the hunt.

    python benchmarks/hunt --module benchmarks/hunt/fresh.py --cases 1500 --first 1000

Each kind is a model from practice with 2 to 8 variables. They rest on the user manual alone, and are independent of
the solver's code and of the kinds in generators/. The hunt leaves them out by default, so that they can measure a
solver that was tuned on the others. Do not adjust them to what dOPT gets right or wrong.
"""

from __future__ import annotations

import dataclasses
from fractions import Fraction

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from hunt.case import Array, Case, Units

Rows = tuple[ArrayLike, ArrayLike]  # a block of A, and its part of b or one number for all of it


def _grid(values: ArrayLike, bits: int = 16) -> Array:
    """Round to multiples of 2⁻ᵇⁱᵗˢ, so that short sums of products are exact in float64."""
    return np.round(np.asarray(values) * 2.0**bits) / 2.0**bits


def _normal(rng: Generator, *shape: int) -> Array:
    return _grid(rng.normal(size=shape))


def _magnitude(rng: Generator, low: float, high: float) -> float:
    """Draw a number between 10^low and 10^high, uniformly in its exponent."""
    return float(10 ** rng.uniform(low, high))


def _gram(factor: Array, ridge: float = 0.0) -> Array:
    """Return FᵀF + ridge·I in fractions, so that it is semidefinite and has exactly the rank that it should."""
    fractions = np.vectorize(Fraction, otypes=[object])
    exact = fractions(factor.astype(float))
    return exact.T @ exact + fractions(ridge * np.eye(factor.shape[1]))


def _box(n: int, lower: ArrayLike, upper: ArrayLike) -> list[Rows]:
    return [(-np.eye(n), -np.asarray(lower)), (np.eye(n), upper)]


def _problem(c: ArrayLike, equal: list[Rows], at_most: list[Rows], P: Array | None = None) -> Case:
    """Stack blocks of Ax = b and of Ax ≤ b into a case."""
    blocks = [np.atleast_2d(np.asarray(rows, float)) for rows, _ in equal + at_most]
    sides = [np.full(len(rows), side, float) for rows, (_, side) in zip(blocks, equal + at_most, strict=True)]
    A, equalities = np.vstack(blocks), sum(len(rows) for rows in blocks[: len(equal)])
    return Case(A, np.concatenate(sides), np.asarray(c, float), {"z": equalities, "l": len(A) - equalities}, P=P)


def _sometimes_float32(rng: Generator, case: Case, chance: float = 0.3) -> Case:
    """Give either all the data in float32, or only the vectors, as when a network predicts those."""
    if rng.random() >= chance:
        return case
    names = case.data() if rng.random() < 0.5 else "bc"
    return dataclasses.replace(case, types=dict.fromkeys(names, np.float32))


def masked_attention(rng: Generator) -> Case:
    """Sparsemax, perhaps with capped weights, whose mask is a large finite score in place of −∞."""
    n = int(rng.integers(3, 9))
    scores, kept = rng.normal(size=n) * rng.choice([0.1, 1, 5]), int(rng.integers(2, n))
    scores[rng.permutation(n)[kept:]] = rng.choice([-1e4, -65504, -1e9, -1e12, -1e20, np.finfo(np.float32).min])
    caps: list[Rows] = [(np.eye(n), rng.uniform(1.1, 2) / kept)] if n <= 6 and rng.random() < 0.4 else []
    return _sometimes_float32(rng, _problem(-scores, [(np.ones(n), 1)], [(-np.eye(n), 0), *caps], np.eye(n)), 0.5)


def big_m_switches(rng: Generator) -> Case:
    """Rows Gx ≤ h + Mz, whose switches z are either fixed by equalities or relaxed to [0, 1] at a price."""
    n, k, M = int(rng.integers(2, 5)), int(rng.integers(1, 4)), 10.0 ** rng.integers(3, 10)
    G, switches = _normal(rng, k, n), np.eye(n + k)[n:]
    rows: Rows = (np.hstack([G, -M * np.eye(k)]), G @ _normal(rng, n) + rng.uniform(0.1, 1, k))
    c, P = np.r_[2 * rng.normal(size=n), rng.uniform(0.5, 2, k)], np.diag(np.r_[np.ones(n), np.zeros(k)])
    if rng.random() < 0.5:
        return _problem(c, [(switches, rng.integers(0, 2, k))], [rows], P)
    return _problem(c, [], [rows, (-switches, 0), (switches, 1)], P)


def stand_ins_for_infinity(rng: Generator) -> Case:
    """An LP or QP with a solution of order 1, in which the absent bounds are written as 10⁶ to 10³⁰."""
    n, huge = int(rng.integers(2, 6)), rng.choice([1e6, 1e8, 1e10, 1e15, 1e20, 1e30])
    lower, upper = -rng.uniform(0.2, 1, n), rng.uniform(0.2, 1, n)
    rows: Rows = (_normal(rng, 2, n), [rng.uniform(0.1, 1), huge])
    c, P = 2 * rng.normal(size=n), _gram(_normal(rng, n, n), 0.25) if rng.random() < 0.5 else None
    lower[(rng.random(n) < 0.6) & ((c < 0) | (P is not None))] = -huge
    upper[(rng.random(n) < 0.6) & ((c > 0) | (P is not None))] = huge
    return _sometimes_float32(rng, _problem(c, [], [rows, *_box(n, lower, upper)], P))


def costly_slacks(rng: Generator) -> Case:
    """Soft constraints whose slacks cost 10³ to 10¹⁰, linearly or squared. Two of them may conflict."""
    n, k, price = int(rng.integers(2, 5)), int(rng.integers(2, 5)), 10.0 ** rng.integers(3, 11)
    G, h = _normal(rng, k, n), rng.normal(size=k)
    if rng.random() < 0.5:
        G[1], h[1] = -G[0], -h[0] - rng.uniform(0.1, 1)
    prices, squared = price * rng.integers(1, 4, k), rng.random() < 0.4
    c, P = np.r_[2 * rng.normal(size=n), prices * (not squared)], np.diag(np.r_[np.ones(n), prices * squared])
    return _problem(c, [], [(np.hstack([G, -np.eye(k)]), h), (-np.eye(n + k)[n:], 0)], P)


def accumulated_cuts(rng: Generator) -> Case:
    """A projection onto tangents of a ball that have nearly converged, as in a cutting-plane method."""
    n, k = int(rng.integers(2, 6)), int(rng.integers(2, 6))
    normals = rng.normal(size=n) + _magnitude(rng, -9, -2) * rng.normal(size=(k, n))
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    target = rng.uniform(1.5, 3) * rng.dirichlet(np.ones(k)) @ normals
    if rng.random() < 0.3:
        target += 0.3 * rng.normal(size=n)
    repeated = np.vstack([normals, normals[: rng.integers(0, 2)]])
    return _sometimes_float32(rng, _problem(-target, [], [(repeated, 1)], np.eye(n)))


def short_history_portfolio(rng: Generator) -> Case:
    """A long-only portfolio whose covariance comes from fewer days than assets, in the units of daily returns."""
    n = int(rng.integers(3, 9))
    history, means = _normal(rng, int(rng.integers(1, n)), n), _grid(0.3 * rng.normal(size=n))
    if rng.random() < 0.4:  # two funds track one index, perhaps at different fees
        history[:, 1], means[1] = history[:, 0], means[0] - rng.choice([0, 1e-6, 1e-3])
    P = _gram(history, rng.choice([0, 0, 1e-10, 1e-8, 1e-6]))
    case = _problem(-means, [(np.ones(n), 1)], [(-np.eye(n), 0)], P)
    units = Units(np.ones(n + 1), np.ones(n), rng.choice([1, 1e-4, 1e-6]))
    return _sometimes_float32(rng, dataclasses.replace(case, units=units))


def collinear_lasso(rng: Generator) -> Case:
    """A lasso in positive and negative parts, with two features that are equal or nearly so."""
    n, samples = int(rng.integers(2, 5)), int(rng.integers(2, 7))
    X = _normal(rng, samples, n)
    X[:, 1] = X[:, 0] + (rng.random() < 0.8) * _magnitude(rng, -7, -1) * rng.normal(size=samples)
    correlations = X.T @ (X @ rng.normal(size=n) + 0.1 * rng.normal(size=samples))
    weight = np.abs(correlations).max() * rng.choice([1e-6, 1e-3, 0.1, 0.5, 1])
    P = _gram(np.hstack([X, -X]), rng.choice([0, 0, 1e-8, 1e-4]))
    return _problem(weight - np.r_[correlations, -correlations], [], [(-np.eye(2 * n), 0)], P)


def tied_transport(rng: Generator) -> Case:
    """Transport with all its marginals, one of them redundant, and whole costs that tie exactly or nearly."""
    sources, sinks = 2, int(rng.integers(2, 5))
    n = sources * sinks
    A = np.vstack([np.kron(np.eye(sources), np.ones(sinks)), np.kron(np.ones(sources), np.eye(sinks))])
    plan = rng.integers(0, 3, n) if rng.random() < 0.5 else _grid(rng.random(n), 30)
    costs = rng.integers(1, 4, n) + rng.choice([0, 1e-7, 1e-5, 1e-3]) * rng.normal(size=n)
    P = rng.choice([1e-4, 1e-2, 1]) * np.eye(n) if rng.random() < 0.5 else None
    return _sometimes_float32(rng, _problem(costs, [(A, A @ plan)], [(-np.eye(n), 0)], P))


def blend_in_mixed_units(rng: Generator) -> Case:
    """A diet problem whose amounts and needs are stated in anything from micrograms to tonnes."""
    n, k = int(rng.integers(2, 8)), int(rng.integers(2, 5))
    contents = rng.uniform(0.1, 2, (k, n)) * rng.choice([0, 1e-5, 1, 1, 1], (k, n))
    contents[np.arange(k), rng.integers(0, n, k)] = 1
    recipe = rng.uniform(0.2, 1, n)
    needs: Rows = (-contents, -contents @ recipe * rng.uniform(0.6, 0.99, k))
    total: list[Rows] = [(np.ones(n), recipe.sum())] if rng.random() < 0.5 else []
    P = np.diag(rng.uniform(0.1, 1, n) * (rng.random(n) < 0.6)) if rng.random() < 0.5 else None
    case = _problem(rng.uniform(0.5, 3, n), total, [needs, (-np.eye(n), 0)], P)
    rows, columns = 1e3 ** rng.integers(-2, 3, len(case.b)), 1e3 ** rng.integers(-2, 3, n)
    if rng.random() < 0.7:  # people write x ≥ 0 with a coefficient of 1 in any units
        rows[-n:] = 1 / columns
    return _sometimes_float32(rng, dataclasses.replace(case, units=Units(rows, columns, 1e3 ** rng.integers(-2, 4))))


def saturated_gates(rng: Generator) -> Case:
    """An allocation in float32 whose caps come from a saturated sigmoid, so that some are zero or nearly so."""
    n = int(rng.integers(2, 7))
    caps = 1 / (1 + np.exp(-rng.normal(size=n) * rng.choice([5, 15])))
    caps[rng.random(n) < 0.2] = 0
    caps[0] = rng.uniform(0.5, 1)
    caps = _grid(caps, 45)  # their sum is exact
    budget = caps.sum() * rng.choice([0.3, 0.7, 0.9999, 1])
    return _sometimes_float32(rng, _problem(rng.normal(size=n), [(np.ones(n), budget)], _box(n, 0, caps), np.eye(n)), 1)


def demand_near_capacity(rng: Generator) -> Case:
    """A dispatch whose demand is just above or below capacity, beside an unrelated quantity that may be large."""
    n, margin = int(rng.integers(2, 6)), _magnitude(rng, -9, -2)
    capacities, yields = rng.uniform(0.5, 2, n), rng.uniform(0.5, 1, n)
    demand = yields @ capacities * (1 + rng.choice([1, 1, -1]) * margin)
    balance: list[Rows] = [(-np.r_[yields, 0], -demand)]
    limits = _box(n + 1, 0, np.r_[capacities, 10.0 ** rng.integers(0, 10)])
    c, P = rng.uniform(0.5, 3, n + 1), np.diag(rng.uniform(0.1, 1, n + 1)) if rng.random() < 0.5 else None
    case = _problem(c, balance, limits, P) if rng.random() < 0.5 else _problem(c, [], balance + limits, P)
    return _sometimes_float32(rng, case, 0.5 * (margin > 1e-5))


def slight_arbitrage(rng: Generator) -> Case:
    """A portfolio with short sales, in which a riskless trade gains a little without limit, or loses a little."""
    n = int(rng.integers(3, 8))
    trade = np.r_[rng.choice([-1.0, 1.0], n - 1), 1]
    loadings = _normal(rng, n - 1, n)
    loadings[:, -1] = -loadings[:, :-1] @ trade[:-1]
    c = loadings.T @ _normal(rng, n - 1) + rng.choice([-1, -1, 1]) * _magnitude(rng, -9, -2) * trade
    floor: Rows = (-np.eye(n)[-1], rng.uniform(0, 1))
    if rng.random() < 0.5:
        return _problem(c, [], [floor], _gram(loadings))
    return _problem(c, [], [floor, (loadings, 1), (-loadings, 1)])


def finely_sampled_control(rng: Generator) -> Case:
    """Control of a double integrator with a short time step, bounded and cheap inputs, and a limit on speed."""
    steps, dt = int(rng.integers(2, 6)), rng.choice([1e-3, 1e-2, 1e-1])
    ages = np.subtract.outer(np.arange(steps), np.arange(steps))
    speeds, positions = dt * (ages >= 0), dt**2 * (ages + 0.5) * (ages >= 0)
    speed = rng.choice([1, 1 - dt * rng.random(), rng.random()])  # at the limit of 1, near it, or anywhere below
    errors = rng.normal() * rng.choice([dt**2, dt, 1]) + speed * dt * np.arange(1, steps + 1)
    weights = np.r_[np.ones(steps - 1), rng.choice([1, 1e2, 1e3])]
    P = _gram(weights[:, None] * positions, rng.choice([0, 1e-8, 1e-4]))
    return _problem(positions.T @ (weights**2 * errors), [], [(speeds, 1 - speed), *_box(steps, -1, 1)], P)


def barely_regularised_ranking(rng: Generator) -> Case:
    """The choice of the k best items, made smooth by a tiny quadratic term, among close scores with a common offset."""
    n, ridge = int(rng.integers(3, 7)), 10.0 ** -rng.integers(2, 10)
    scores = rng.choice([0, 1, 1e3]) + rng.integers(0, 3, n) + ridge * rng.choice([0, 0.3, 3]) * rng.normal(size=n)
    return _problem(-scores, [(np.ones(n), rng.integers(1, n))], _box(n, 0, 1), ridge * np.eye(n))
