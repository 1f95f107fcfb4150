"""The backward pass on the paper's random SOCPs and SDPs, against its baselines.

Usage: python benchmarks/backward.py [socp100 sdp50 ...]
"""

from __future__ import annotations

import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.linalg
from scipy import sparse
from timing import (
    PeerFailed,
    hardware,
    median_time,
    milliseconds,
    print_header,
    print_row,
    relative_error,
    within,
)
from workloads import Array, Conic, Point, pack, plant_sdp, plant_socp, sdp, socp, triangle, unpack

import dopt

# Each workload's baseline. All but those against diffcp have a planted solution.
WORKLOADS = {
    "socp20": "diffcp",
    "socp100": "diffcp",
    "socp500": "limit",
    "socp700": "limit",
    "sdp20": "diffcp",
    "sdp50": "diffcp",
    "sdp100": "literal",
    "sdp150": "limit",
}


def backward(problem: Conic, point: Point, seed: Array) -> Any:
    """Do what is timed: reduce, factor, and one VJP in all the data."""
    with dopt.reduce(*problem.data, *point) as reduction:
        return reduction.vjp(seed)


def envelope_error(problem: Conic, point: Point, gradient_b: Array, gradient_c: Array) -> float:
    """Compare the VJP of the seed c, which is the value's gradient less x, with the envelope theorem."""
    x, y, _ = point
    return relative_error([gradient_b, gradient_c + x], [-y, x])


def diffcp_adjoint(problem: Conic, seed: Array) -> tuple[float, float, Point]:
    """Return the time and the error of diffcp's adjoint call, and the solution that it used."""
    import diffcp

    A = sparse.csc_matrix(problem.A)
    x, y, s, _, adjoint = diffcp.solve_and_derivative(A, *problem.data[1:], solve_method="SCS", eps=1e-9)
    zeros = np.zeros_like(y)
    seconds = median_time(lambda: adjoint(seed, zeros, zeros), budget=3)
    _, gradient_b, gradient_c = adjoint(problem.c, zeros, zeros)
    return seconds, envelope_error(problem, (x, y, s), gradient_b, gradient_c), (x, y, s)


def literal(problem: Conic, point: Point, seed: Array) -> tuple[Array, Array, Array]:
    """Assemble the paper's SDP system densely, on symmetric matrices, and solve it by LU."""
    x, y, _ = point
    m = problem.cones["z"]
    values, vectors = np.linalg.eigh(unpack(x))
    kernel, dual = vectors[:, values < 1e-9 * values[-1]], unpack(y[m:])
    inverse = np.linalg.pinv(unpack(x), rcond=1e-9, hermitian=True)
    n = len(values)
    curvature = (np.kron(inverse, dual) + np.kron(dual, inverse)).reshape(n * n, n, n)
    curvature = pack(pack(curvature).T.reshape(-1, n, n))
    i, j, _ = triangle(kernel.shape[1])
    pinned = pack(kernel.T[i, :, None] * kernel.T[j, None, :])
    rows = np.vstack([problem.A[:m].toarray(), -pinned])
    system = np.block([[curvature, rows.T], [rows, np.zeros((len(rows), len(rows)))]])
    factors = scipy.linalg.lu_factor(system.T, overwrite_a=True, check_finite=False)
    answer = scipy.linalg.lu_solve(factors, np.append(seed, np.zeros(len(rows))), check_finite=False)
    u, multipliers = answer[: x.size], answer[x.size :]
    gradient_b = np.append(multipliers[:m], pinned.T @ multipliers[m:] - curvature @ u)
    return -np.outer(y[:m], u) - np.outer(multipliers[:m], x), gradient_b, -u


def limit(problem: Conic, report: Any) -> float:
    """Return the method's flops at the rate of GEMM, plus one copy each of A and its gradient."""
    n = problem.c.size
    if "q" in problem.cones:
        flops = n * n * report.curved + (n + report.pinned) ** 3 / 3
    else:
        order, m = problem.cones["s"][0], problem.cones["z"]
        rank = order // 2
        free = rank * (rank + 1) // 2
        rotation = 2 * order * (order * rank + report.curved + free)
        # LU of the free part, its null space, the curved rows on that, and their Cholesky factor.
        rest = m - free
        elimination = m * free**2 - free**3 / 3 + rest * free**2
        flops = m * rotation + elimination + report.curved * rest * (2 * free + rest) + rest**3 / 3
    square = np.random.default_rng(0).standard_normal((1500, 1500))
    gemm = scipy.linalg.get_blas_funcs("gemm", [square])
    rate = 2 * 1500**3 / median_time(lambda: gemm(1.0, square.T, square.T), budget=1)
    values = problem.A.data if sparse.issparse(problem.A) else problem.A
    copy = values.copy()
    return float(flops / rate + 2 * median_time(lambda: np.copyto(copy, values), budget=0.3))


def status_bytes(key: str) -> float:
    """Read a size from the process's status, on Linux."""
    with open("/proc/self/status") as status:
        return next(1024 * float(line.split()[1]) for line in status if line.startswith(key))


def extra_memory(call: Callable[[], Any]) -> tuple[float, Any]:
    """Return the peak bytes that a first call takes beyond its inputs and outputs, and its result."""
    with open("/proc/self/clear_refs", "w") as marks:
        marks.write("5")  # resets the peak
    before = status_bytes("VmRSS")
    gradient = call()
    output = gradient.A.data if sparse.issparse(gradient.A) else gradient.A
    return status_bytes("VmHWM") - before - output.nbytes, gradient


def measure(name: str) -> list[str]:
    """Run one workload, in a process of its own."""
    kind = name.rstrip("0123456789")
    rng, baseline = np.random.default_rng(0), WORKLOADS[name]
    problem = {"socp": socp, "sdp": sdp}[kind](int(name[len(kind) :]), rng)
    seed, theirs = rng.standard_normal(problem.c.size), ""
    if baseline == "diffcp":
        reference, error, point = diffcp_adjoint(problem, seed)
        theirs = f"{error:.0e}"
    else:
        point = plant_socp(problem, rng) if kind == "socp" else plant_sdp(problem, rng)
    dopt.reduce(np.ones((1, 1)), [0.0], [0.0], {"z": 1}, [0.0], [0.0])  # loads the library
    extra, gradient = extra_memory(lambda: backward(problem, point, problem.c))
    ours = envelope_error(problem, point, gradient.b, gradient.c)
    del gradient
    seconds = median_time(lambda: backward(problem, point, seed), budget=20 if name == "sdp150" else 4, most=10**5)
    if baseline == "literal":
        start = time.perf_counter()
        _, gradient_b, gradient_c = literal(problem, point, problem.c)
        reference = time.perf_counter() - start
        theirs = f"{envelope_error(problem, point, gradient_b, gradient_c):.0e}"
    with dopt.reduce(*problem.data, *point) as reduction:
        report = reduction.report
    if baseline == "limit":
        reference = limit(problem, report)
    ratio = f"{seconds / reference:.2f}× the limit" if baseline == "limit" else f"{reference / seconds:,.0f}× faster"
    times = [milliseconds(seconds), f"{ours:.0e}", baseline, milliseconds(reference), theirs]
    return [report.method, *times, ratio, f"{max(extra, 0) / 1e6:,.0f}"]


def main() -> None:
    """Print the table."""
    print(hardware())
    columns = ["workload", "method", "dOPT, ms", "error", "baseline", "its ms", "its error", "ratio", "extra MB"]
    print_header("Backward time", columns)
    for name in sys.argv[1:] or WORKLOADS:
        try:
            print_row([name, *within(600, measure, name)])
        except PeerFailed as failure:
            print_row([name, failure])


if __name__ == "__main__":
    main()
