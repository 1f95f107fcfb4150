"""The paper's problems with their solutions, and the envelope theorem's gradients there."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import workloads
from scipy import sparse
from timing import median_time, relative_error
from workloads import Array, Conic, Point, unpack

import dopt

# The paper's largest sizes. Past them the forward solve takes minutes.
SOLVED_UP_TO = {"socp": 700, "sdp": 150, "lyapunov": 70}


class Case(NamedTuple):
    """A random problem and its solution."""

    kind: str
    size: int
    seed: int
    problem: Conic
    point: Point
    seconds: float = math.nan  # of the forward solve

    def value_error(self, dA: Any, db: Array, dc: Array) -> float:
        """Return the error of the value's gradient, given the VJP of the seed c.

        That VJP lacks only the term x of the gradient in c. The envelope theorem gives (yxᵀ, −y, x).
        """
        x, y, _ = self.point
        columns = sparse.csc_matrix(dA) if sparse.issparse(dA) else dA

        def blocks() -> Iterator[tuple[Array, Array]]:  # a few columns at a time, as A can fill the memory
            for at in range(0, x.size, 64):
                block = columns[:, at : at + 64]
                if sparse.issparse(block):
                    block = block.tocoo()
                    yield block.data, y[block.row] * x[at + block.col]
                else:
                    yield block, np.outer(y, x[at : at + 64])
            yield db, -y
            yield dc + x, x

        return relative_error((got for got, _ in blocks()), (want for _, want in blocks()))


def draw(kind: str, size: int, seed: int, planted: bool = False) -> Case:
    """Draw a problem, and solve it or plant its solution."""
    rng = np.random.default_rng(seed)
    if kind == "lyapunov":
        problem = workloads.lyapunov(workloads.switched_modes(size, rng))
    else:
        problem = {"socp": workloads.socp, "sdp": workloads.sdp}[kind](size, rng)
    if planted:
        plant = {"socp": workloads.plant_socp, "sdp": workloads.plant_sdp, "lyapunov": workloads.plant_lyapunov}[kind]
        return Case(kind, size, seed, problem, plant(problem, rng))
    points: list[Point] = []

    def solve() -> None:
        with dopt.solve(*problem.data) as solved:
            points.append((solved.x, solved.y, solved.s))

    seconds = median_time(solve, budget=0.5, most=5)
    return Case(kind, size, seed, problem, points[0], seconds)


class Stated(NamedTuple):
    """A case in CVXPY. The lists go with `parameters`."""

    problem: Any
    parameters: list[Any]
    variable: Any
    values: list[Array]
    cost: Array  # the objective's gradient in the variable
    envelope: list[Array]  # the value's gradients
    direct: Array | float  # the term of the first of those that does not pass through the solution


def state(case: Case) -> Stated:
    """State a case in CVXPY, with the b and c that planting may have changed."""
    import layers  # loads CVXPY and PyTorch, which only the layers need

    problem, given, variable = getattr(layers, case.kind)(case.size, np.random.default_rng(case.seed))
    values, (x, y, _), b, c = list(given.values()), case.point, case.problem.b, case.problem.c
    if case.kind == "lyapunov":
        envelope = [-np.outer(unpack(dual), unpack(x[:-1])) for dual in np.split(y[1:], 3)[1:]]
        return Stated(problem, list(given), variable, values, np.array(1.0), envelope, 0.0)
    if case.kind == "sdp":
        m, Z = case.problem.cones["z"], unpack(x)
        values[0], values[2] = unpack(c), b[:m]
        return Stated(problem, list(given), variable, values, values[0], [Z, np.outer(y[:m], Z), -y[:m]], Z)
    offsets, duals = (part[12:].reshape(case.size // 2, -1) for part in (b, y))
    values[0], values[2], values[4] = c, b[:2], b[2:12]
    values[6::4], values[8::4] = offsets[:, 1:], offsets[:, 0]
    envelope = [x, np.outer(y[:2], x), -y[:2], np.outer(y[2:12], x), -y[2:12]]
    for dual in duals:
        envelope += [-np.outer(dual[1:], x), -dual[1:], -dual[0] * x, -dual[0]]
    return Stated(problem, list(given), variable, values, c, envelope, x)
