"""Backward time on logistic regression, which has two exponential cones per sample.

Both libraries differentiate the same solution, Clarabel's. Errors are those of the
gradient in the samples, against the implicit function theorem on the smooth loss.
"""

from __future__ import annotations

import argparse
from typing import Any

import numpy as np
from scipy import sparse
from scipy.special import expit
from timing import PeerFailed, hardware, median_time, milliseconds, print_header, print_row, relative_error, within
from workloads import Array, Conic, Point

import dopt


def signed_samples(count: int, features: int, rng: np.random.Generator) -> Array:
    """Draw samples, each multiplied by its label of ±1."""
    X, truth = rng.standard_normal((count, features)), rng.standard_normal(features) * 2 / np.sqrt(features)
    return np.asarray(X * np.where(rng.random(count) < expit(X @ truth), 1, -1)[:, None])


def logistic(Z: Array) -> Conic:
    """Return min Σt subject to exp(−Zw − t) ≤ u, exp(−t) ≤ v and u + v ≤ 1, in (w, t, u, v)."""
    count = len(Z)
    # Each sample's two cones, (−zᵀw − t, 1, u) and (−t, 1, v), take six rows.
    first, t, u, v = (
        sparse.kron(sparse.identity(count), np.array(pattern)[:, None], format="csr")
        for pattern in ([1, 0, 0, 0, 0, 0], [1, 0, 0, 1, 0, 0], [0, 0, -1, 0, 0, 0], [0, 0, 0, 0, 0, -1])
    )
    identity = sparse.identity(count)
    A = sparse.bmat([[None, None, identity, identity], [first @ sparse.csr_matrix(Z), t, u, v]], format="csc")
    A.eliminate_zeros()
    b = np.concatenate([np.ones(count), np.tile([0.0, 1.0, 0.0], 2 * count)])
    c = np.concatenate([np.zeros(Z.shape[1]), np.ones(count), np.zeros(2 * count)])
    return Conic(A, b, c, {"l": count, "ep": 2 * count})


def exact_gradient(Z: Array, w: Array, seed: Array) -> Array:
    """Return the gradient of seedᵀw in Z, after Newton steps from w on Zᵀexpit(−Zw) = 0."""
    for _ in range(4):
        q = expit(-Z @ w)
        weighted = Z.T * (q * (1 - q))
        step, adjoint = np.linalg.solve(weighted @ Z, np.column_stack([Z.T @ q, seed])).T
        w = w + step
    return np.asarray(np.outer(q, adjoint) - np.outer(adjoint @ weighted, w))


def run_diffcp(problem: Conic, seed: Array) -> tuple[Point, Any, float]:
    """Return diffcp's solution, its gradient in A, and the time of its adjoint call."""
    import diffcp

    x, y, s, _, adjoint = diffcp.solve_and_derivative(*problem.data, solve_method="Clarabel")
    gradients = []
    seconds = median_time(lambda: gradients.append(adjoint(seed, 0 * y, 0 * s)[0]), budget=5)
    return (x, y, s), gradients[0], seconds


def main() -> None:
    """Print the table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=5000)
    parser.add_argument("--features", type=int, default=50)
    parser.add_argument("--limit", type=float, default=300, help="seconds for diffcp, its solve included")
    args = parser.parse_args()
    count, features, rng = args.samples, args.features, np.random.default_rng(0)
    Z = signed_samples(count, features, rng)
    problem = logistic(Z)
    seed = np.concatenate([rng.standard_normal(features), np.zeros(3 * count)])

    print(hardware())
    print_header(
        f"Logistic regression, {count:,} samples and {features} features",
        ["library", "backward (ms)", "error", "times faster than diffcp"],
    )
    peer = None
    try:
        point, *peer = within(args.limit, run_diffcp, problem, seed)
    except PeerFailed as failure:
        print_row(["diffcp", failure, "", ""])
        found = dopt.solve(*problem.data, solver="clarabel", polish=False)
        point = found.x, found.y, found.s
    exact = exact_gradient(Z, point[0][:features], seed[:features])

    def show(name: str, gradient: Any, seconds: float) -> None:
        error = relative_error([gradient.tocsr()[count::6, :features].toarray()], [exact])
        print_row([name, milliseconds(seconds), f"{error:.0e}", f"{peer[1] / seconds:.3g}" if peer else ""])

    if peer:
        show("diffcp, adjoint call alone", *peer)
    for name, polish in ("dOPT", False), ("dOPT, with polish", True):

        def backward(polish: bool = polish) -> Any:
            with dopt.reduce(*problem.data, *point, polish=polish) as red:
                return red.vjp(dx=seed).A

        show(name, backward(), median_time(backward))


if __name__ == "__main__":
    main()
