"""Solves and differentiates an SOCP and an SDP, and checks each gradient against differences."""

import sys
import time
from typing import Any

import numpy as np

import dopt

Problem = tuple[dict[str, np.ndarray], dict[str, Any]]

rng = np.random.default_rng(0)


def socp(n: int) -> Problem:
    """Minimize cᵀx over n/2 random second-order cones, with 2 equalities and 10 inequalities."""
    count, size = n // 2, n // 3 + 1
    slack = rng.normal(size=(count, size))
    slack[:, 0] = np.linalg.norm(slack[:, 1:], axis=1)
    slack = np.concatenate([np.zeros(2), np.ones(10), slack.ravel()])
    A = rng.normal(size=(len(slack), n))
    return {"A": A, "b": A @ rng.normal(size=n) + slack, "c": rng.normal(size=n)}, {
        "z": 2,
        "l": 10,
        "q": [size] * count,
    }


def sdp(order: int) -> Problem:
    """Minimize ⟨C, Z⟩ over Z ⪰ 0 with random equalities. The variable is Z's packed triangle."""

    def definite() -> np.ndarray:
        root = rng.normal(size=(order, order))
        i, j = np.triu_indices(order)
        return (root @ root.T / order + np.eye(order))[i, j] * np.where(i == j, 1, np.sqrt(2))

    n = order * (order + 1) // 2
    equalities = rng.normal(size=(n // 2, n))
    A, b = np.vstack([equalities, -np.eye(n)]), np.concatenate([equalities @ definite(), np.zeros(n)])
    return {"A": A, "b": b, "c": definite()}, {"z": n // 2, "s": [order]}


def check(title: str, data: dict[str, np.ndarray], cones: dict[str, Any]) -> bool:
    """Differentiate the loss wᵀx in A, b and c, and say whether differences agree."""
    A, b, c = data.values()
    w = rng.normal(size=len(c))

    start = time.perf_counter()
    solved = dopt.solve(A, b, c, cones)
    middle = time.perf_counter()
    gradient = dopt.reduce(A, b, c, cones, solved.x, solved.y, solved.s).vjp(w)._asdict()
    end = time.perf_counter()

    report = solved.report
    print(f"{title}: {len(c)} variables, {len(b)} rows")
    print(f"  forward   {1e3 * (middle - start):7.1f} ms  {report.source}, residual {report.kkt_residual:.0e}")
    print(f"  backward  {1e3 * (end - middle):7.1f} ms  method {report.method}, back end {report.backend}")

    def loss(name: str, step: np.ndarray) -> float:
        moved = data | {name: data[name] + step}
        return float(w @ dopt.solve(moved["A"], moved["b"], moved["c"], cones).x)

    agree = True
    for name, value in data.items():
        direction = rng.normal(size=value.shape) / np.sqrt(value.size)
        exact = np.vdot(gradient[name], direction)
        differences = (loss(name, 1e-5 * direction) - loss(name, -1e-5 * direction)) / 2e-5
        error = abs(exact - differences) / abs(differences)
        print(f"  gradient in {name}: {exact:+.8f} along a random direction, {differences:+.8f} by differences", end="")
        print(f" (relative error {error:.0e})")
        agree &= bool(error < 1e-5)
    return agree


if __name__ == "__main__":
    dopt.solve([[-1.0]], [0.0], [1.0], {"l": 1})  # loads the libraries, so that no timing does
    if not all([check("SOCP", *socp(60)), check("SDP", *sdp(20))]):
        sys.exit("A gradient disagrees with differences.")
