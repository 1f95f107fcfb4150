"""The batches whose whole training steps steps.py times."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np
import workloads
from numpy.typing import NDArray
from scipy import sparse
from workloads import Array

Indices = NDArray[np.intp]


@dataclasses.dataclass
class Batch:
    """Problems of one structure: minimize ½xᵀPx + cᵀx subject to Ax + s = b, s ∈ K.

    `data` has A, b, c and maybe P. Those that are `learnt` have a leading axis of items and get
    gradients; the others are shared. A matrix with a CSC pattern is given by its stored values.
    The loss is the sum of `weights` times x.
    """

    cones: dict[str, Any]
    data: dict[str, Array]
    weights: Array
    patterns: dict[str, Any] = dataclasses.field(default_factory=dict)
    learnt: str = "AbcP"
    smoothing: float = 0.0

    def __post_init__(self) -> None:
        self.learnt = "".join(name for name in self.learnt if name in self.data)
        self.count, self.n = self.weights.shape
        self.m = self.data["b"].shape[-1]

    def shape(self, name: str) -> tuple[int, int]:
        """The shape of A or P."""
        return (self.m if name == "A" else self.n), self.n

    def entries(self, name: str) -> tuple[Indices, Indices]:
        """The rows and columns of a matrix's values, in their order."""
        if name in self.patterns:
            coo = self.patterns[name].tocoo()
            return coo.row.astype(np.intp), coo.col.astype(np.intp)
        rows, columns = np.indices(self.shape(name))
        return rows.ravel(), columns.ravel()

    def flat(self, name: str) -> Array:
        """A part's values, with a row for each item if it is learnt."""
        return self.data[name].reshape((self.count, -1) if name in self.learnt else -1)

    def dense(self, name: str) -> Array:
        """A or P in full, for each item."""
        full = np.zeros((self.count, *self.shape(name)))
        full[(slice(None), *self.entries(name))] = self.flat(name)
        return full


def _feasible_bounds(A: Array, equalities: int, rng: np.random.Generator) -> Array:
    """A b that leaves slacks uniform in (0, 1) at a Gaussian point."""
    count, m, n = A.shape
    slacks = rng.uniform(size=(count, m)) * (np.arange(m) >= equalities)
    return np.einsum("kij,kj->ki", A, rng.standard_normal((count, n))) + slacks


def dense_qps(count: int, n: int, inequalities: int, equalities: int, rng: np.random.Generator) -> Batch:
    """QPs with Gaussian A and c, and P = LLᵀ/n + 0.1·I."""
    A, L = rng.standard_normal((count, equalities + inequalities, n)), rng.standard_normal((count, n, n))
    P = L @ L.transpose(0, 2, 1) / n + 0.1 * np.eye(n)
    data = {"A": A, "b": _feasible_bounds(A, equalities, rng), "c": rng.standard_normal((count, n))}
    data["P"] = (P + P.transpose(0, 2, 1)) / 2
    return Batch({"z": equalities, "l": inequalities}, data, rng.standard_normal((count, n)))


def filters(count: int, rng: np.random.Generator) -> Batch:
    """Safety filters: QPs with 3 variables and 6 inequalities."""
    return dense_qps(count, 3, 6, 0, rng)


def projections(rng: np.random.Generator, count: int = 512, n: int = 24, m: int = 14) -> Batch:
    """Projections of a point onto half-spaces. P is the identity, stored as its diagonal."""
    A = rng.standard_normal((count, m, n))
    data = {"A": A, "b": _feasible_bounds(A, 0, rng), "c": rng.standard_normal((count, n)), "P": np.ones((count, n))}
    return Batch({"l": m}, data, rng.standard_normal((count, n)), {"P": sparse.identity(n, format="csc")})


def _stored(matrices: Array) -> tuple[Any, Array]:
    """The common CSC pattern of a stack of matrices, and each one's values on it."""
    pattern = sparse.csc_matrix(np.any(matrices != 0, axis=0).astype(float))
    coo = pattern.tocoo()
    return pattern, np.ascontiguousarray(matrices[:, coo.row, coo.col])


def mpc(count: int, horizon: int, states: int, inputs: int, rng: np.random.Generator) -> Batch:
    """Control of a slightly unstable system with bounded inputs. x is each step's input and next state."""
    width, rows = inputs + states, horizon * states
    is_input = np.tile(np.arange(width) < inputs, horizon)
    bounds = sparse.identity(horizon * width, format="csr")[is_input]
    matrices, b = [], np.zeros((count, rows + 2 * horizon * inputs))
    for item in range(count):
        F, G = rng.standard_normal((states, states)), rng.standard_normal((states, inputs))
        F *= 1.02 / np.abs(np.linalg.eigvals(F)).max()
        own, earlier = np.hstack([-G, np.eye(states)]), np.hstack([np.zeros_like(G), -F])
        dynamics = sparse.kron(sparse.identity(horizon), own) + sparse.kron(sparse.eye(horizon, k=-1), earlier)
        matrices.append(sparse.vstack([dynamics, bounds, -bounds], format="csc"))
        matrices[-1].eliminate_zeros()
        b[item, :states], b[item, rows:] = F @ (3 * rng.standard_normal(states)), 0.3
    data = {"A": np.array([matrix.data for matrix in matrices]), "b": b, "c": np.zeros((count, is_input.size))}
    data["P"] = np.tile(np.where(is_input, 0.1, 1.0), (count, 1))
    patterns = {"A": matrices[0], "P": sparse.identity(is_input.size, format="csc")}
    return Batch({"z": rows, "l": 2 * horizon * inputs}, data, rng.standard_normal(data["c"].shape), patterns)


def _stacked(problems: list[workloads.Conic], rng: np.random.Generator) -> Batch:
    data = {name: np.array([getattr(problem, name) for problem in problems]) for name in "bc"}
    patterns = {}
    if sparse.issparse(problems[0].A):
        patterns["A"], data["A"] = _stored(np.array([problem.A.toarray() for problem in problems]))
    else:
        data["A"] = np.array([problem.A for problem in problems])
    return Batch(problems[0].cones, data, rng.standard_normal(data["c"].shape), patterns)


def entropy(outcomes: int, moments: int, rng: np.random.Generator) -> workloads.Conic:
    """Maximum entropy with given moments. x is the probabilities p, and then each t ≤ −p·log p."""
    features = np.vstack([np.ones(outcomes), rng.standard_normal((moments, outcomes))])
    cones = -sparse.hstack([sparse.kron(sparse.identity(outcomes), np.eye(3, 1, -k)) for k in (1, 0)])
    A = sparse.vstack([np.hstack([features, np.zeros_like(features)]), cones], format="csc")
    b = np.concatenate([features @ rng.dirichlet(np.ones(outcomes)), np.tile([0.0, 0.0, 1.0], outcomes)])
    return workloads.Conic(A, b, np.repeat([0.0, -1.0], outcomes), {"z": moments + 1, "ep": outcomes})


def shortest_paths(smoothing: float, rng: np.random.Generator, count: int = 50, side: int = 5) -> Batch:
    """Paths across a grid (Elmachtoub and Grigas), whose costs are learnt. One equality is redundant."""
    nodes = np.arange(side * side).reshape(side, side)
    tails, heads = np.append(nodes[:, :-1], nodes[:-1]), np.append(nodes[:, 1:], nodes[1:])
    arcs, features = tails.size, rng.standard_normal((count, 5))
    A = sparse.csc_matrix(np.vstack([np.eye(nodes.size)[:, tails] - np.eye(nodes.size)[:, heads], -np.eye(arcs)]))
    b = np.zeros(nodes.size + arcs)
    b[0], b[nodes.size - 1] = 1, -1
    signal = features @ rng.integers(0, 2, (5, arcs)) / np.sqrt(5)
    c = ((signal + 3) ** 6 + 1) / 3.5**6 * rng.uniform(0.5, 1.5, (count, arcs))
    data, weights = {"A": A.data, "b": b, "c": c}, rng.standard_normal(c.shape)
    return Batch({"z": nodes.size, "l": arcs}, data, weights, {"A": A}, learnt="c", smoothing=smoothing)


WORKLOADS: dict[str, Callable[[np.random.Generator], Batch]] = {
    "one filter": lambda rng: filters(1, rng),
    "filters": lambda rng: filters(4096, rng),
    "projections": projections,
    "dense": lambda rng: dense_qps(64, 100, 100, 20, rng),
    "mpc": lambda rng: mpc(64, 20, 8, 4, rng),
    "long mpc": lambda rng: mpc(8, 100, 12, 4, rng),
    "socp": lambda rng: _stacked([workloads.socp(20, rng) for _ in range(256)], rng),
    "sdp": lambda rng: _stacked([workloads.sdp(10, rng) for _ in range(256)], rng),
    "entropy": lambda rng: _stacked([entropy(20, 5, rng) for _ in range(256)], rng),
    "exact path": lambda rng: shortest_paths(0.0, rng),
    "smoothed path": lambda rng: shortest_paths(0.03, rng),
}


def draw(name: str, seed: int = 0) -> Batch:
    """A workload's batch. Every seed gives the same structure."""
    return WORKLOADS[name](np.random.default_rng(seed))
