"""The benchmark problems, in the form minimize cᵀx subject to Ax + s = b, s ∈ K."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

Array = NDArray[np.float64]
Point = tuple[Array, Array, Array]


@dataclass
class Conic:
    """A linear conic program in SCS's conventions; A is dense or CSC."""

    A: Any
    b: Array
    c: Array
    cones: dict[str, Any]

    @property
    def data(self) -> tuple[Any, Array, Array, dict[str, Any]]:
        """The first arguments of `dopt.reduce` and `dopt.solve`."""
        return self.A, self.b, self.c, self.cones


def triangle(order: int) -> tuple[NDArray[np.intp], NDArray[np.intp], Array]:
    """Return the rows, columns and factors of SCS's packing."""
    columns, rows = np.triu_indices(order)
    return rows, columns, np.where(rows == columns, 1.0, np.sqrt(2.0))


def pack(matrices: Array) -> Array:
    """Pack the symmetric part of a matrix, or of a stack of them."""
    rows, columns, factors = triangle(matrices.shape[-1])
    return (matrices[..., rows, columns] + matrices[..., columns, rows]) * (factors / 2)


def unpack(packed: Array) -> Array:
    """Invert `pack` for one matrix."""
    order = int(np.sqrt(2 * packed.size))
    rows, columns, factors = triangle(order)
    matrix = np.empty((order, order))
    matrix[rows, columns] = matrix[columns, rows] = packed / factors
    return matrix


def socp_parts(n: int, rng: np.random.Generator) -> dict[str, Array]:
    """Draw min qᵀz subject to ‖A[j]z + b[j]‖ ≤ c[j]ᵀz + d[j], Fz = g and Gz ≤ h."""
    count, size = n // 2, n // 3
    shapes = {"q": (n,), "A": (count, size, n), "b": (count, size), "c": (count, n)}
    p = {name: rng.standard_normal(shape) for name, shape in shapes.items()}
    p["F"], p["G"] = rng.standard_normal((2, n)), rng.standard_normal((10, n))
    z = rng.standard_normal(n)
    p["d"] = np.linalg.norm(p["A"] @ z + p["b"], axis=1) - p["c"] @ z
    p["g"], p["h"] = p["F"] @ z, p["G"] @ z + 1
    return p


def socp(n: int, rng: np.random.Generator) -> Conic:
    """Return `socp_parts` in conic form, with a dense A."""
    p = socp_parts(n, rng)
    rows = -np.concatenate([p["c"][:, None], p["A"]], axis=1).reshape(-1, n)
    b = np.concatenate([p["g"], p["h"], np.column_stack([p["d"], p["b"]]).ravel()])
    cones = {"z": 2, "l": 10, "q": [n // 3 + 1] * (n // 2)}
    return Conic(np.vstack([p["F"], p["G"], rows]), b, p["q"], cones)


def _spectrum(values: Array, rng: np.random.Generator) -> Array:
    vectors = np.linalg.qr(rng.standard_normal((values.size, values.size)))[0]
    return np.asarray((vectors * values) @ vectors.T)


def sdp_parts(n: int, rng: np.random.Generator) -> dict[str, Array]:
    """Draw min ⟨C, Z⟩ subject to A·vec(Z) = b and Z ⪰ 0."""
    A = rng.standard_normal(((n * (n + 1) // 2 - 1) // 2, n * n))
    C, Z = _spectrum(np.logspace(0, 1, n), rng), _spectrum(np.logspace(0, 1.5, n), rng)
    return {"C": C, "A": A, "b": A @ Z.ravel()}


def sdp(n: int, rng: np.random.Generator) -> Conic:
    """Return `sdp_parts` in conic form, with x the packed Z and A in CSC."""
    p = sdp_parts(n, rng)
    m, size = p["b"].size, n * (n + 1) // 2
    # Each column holds its m equality entries, and then one of −I.
    values = np.full((size, m + 1), -1.0)
    values[:, :m] = pack(p.pop("A").reshape(m, n, n)).T
    rows = np.tile(np.arange(m + 1, dtype=np.int32), (size, 1))
    rows[:, m] += np.arange(size, dtype=np.int32)
    starts = np.arange(size + 1, dtype=np.int32) * (m + 1)
    A = sparse.csc_matrix((values.ravel(), rows.ravel(), starts), shape=(m + size, size))
    return Conic(A, np.concatenate([p["b"], np.zeros(size)]), pack(p["C"]), {"z": m, "s": [n]})


def _plant(problem: Conic, x: Array, y: Array, s: Array) -> Point:
    problem.b, problem.c = problem.A @ x + s, -(problem.A.T @ y)
    return x, y, s


def plant_socp(problem: Conic, rng: np.random.Generator, active: float = 0.27) -> Point:
    """Replace an SOCP's b and c so that a random point, with that share of active cones, solves it."""
    count, size = len(problem.cones["q"]), problem.cones["q"][0]
    units = rng.standard_normal((count, size - 1))
    units /= np.linalg.norm(units, axis=1, keepdims=True)
    tight = rng.permutation(count) < round(active * count)
    s = np.column_stack([np.where(tight, 1.0, 1.5), units]) * rng.uniform(50, 150, (count, 1))
    y = np.column_stack([np.ones(count), -units]) * (tight * rng.uniform(0.01, 0.1, count))[:, None]
    linear = np.tile([1.0, 0.0], 5)
    s = np.concatenate([np.zeros(2), linear, s.ravel()])
    y = np.concatenate([0.05 * rng.standard_normal(2), 0.05 * (1 - linear), y.ravel()])
    return _plant(problem, rng.standard_normal(problem.c.size), y, s)


def plant_sdp(problem: Conic, rng: np.random.Generator) -> Point:
    """Replace an SDP's b and c so that a random point of half rank solves it."""
    n, m = problem.cones["s"][0], problem.cones["z"]
    vectors = np.linalg.qr(rng.standard_normal((n, n)))[0]
    high, low = vectors[:, : n // 2], vectors[:, n // 2 :]
    x = pack((high * np.logspace(0, 1.5, n // 2)) @ high.T)
    dual = pack((low * np.logspace(-0.5, 1, n - n // 2)) @ low.T)
    y = np.concatenate([rng.standard_normal(m) / n, dual])
    return _plant(problem, x, y, np.concatenate([np.zeros(m), x]))


def switched_modes(d: int, rng: np.random.Generator) -> Array:
    """Draw two modes of a switched system, each of spectral radius 0.9."""
    modes = rng.standard_normal((d, d)) + 0.3 * rng.standard_normal((2, d, d))
    radii = np.abs(np.linalg.eigvals(modes)).max(axis=1)
    return np.asarray(0.9 * modes / radii[:, None, None])


def lyapunov(modes: Array, floor: float = 0.0) -> Conic:
    """Return max t subject to tr P = 1, P ⪰ floor·I and P − AᵀPA ⪰ tI for each mode A.

    x is the packed P, and then t. A is dense.
    """
    d = modes.shape[-1]
    i, j, factors = triangle(d)
    size, identity = i.size, pack(np.eye(d))
    blocks = [np.append(identity, 0.0)[None], -np.eye(size, size + 1)]
    for mode in modes:
        # Row (i, j) and column (k, l) of the map from P to AᵀPA.
        image = mode[np.ix_(i, i)] * mode[np.ix_(j, j)] + mode[np.ix_(i, j)] * mode[np.ix_(j, i)]
        image = image.T * np.outer(factors, factors / 2)
        blocks.append(np.column_stack([image - np.eye(size), identity]))
    b = np.concatenate([[1.0], -floor * identity, np.zeros(len(modes) * size)])
    cones = {"z": 1, "s": [d] * (len(modes) + 1)}
    return Conic(np.vstack(blocks), b, np.append(np.zeros(size), -1.0), cones)


def plant_lyapunov(problem: Conic, rng: np.random.Generator) -> Point:
    """Replace b and c so that a random point solves it: P definite, and each mode's block of half rank."""
    d = problem.cones["s"][0]
    s, y = [np.zeros(1)], [rng.standard_normal(1)]
    for block in range(len(problem.cones["s"])):
        vectors, values = np.linalg.qr(rng.standard_normal((d, d)))[0], rng.uniform(0.1, 1, d) / d
        slack = np.arange(d) < (d // 2 if block else d)
        s.append(pack((vectors * (values * slack)) @ vectors.T))
        y.append(pack((vectors * (values * ~slack)) @ vectors.T))
    return _plant(problem, rng.standard_normal(problem.c.size) / d, np.concatenate(y), np.concatenate(s))
