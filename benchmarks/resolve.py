"""Re-solving as the data drift, against SCS, and its cost where it keeps failing."""

from __future__ import annotations

import statistics
import time
import warnings
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import scs
from scipy import sparse
from timing import hardware, milliseconds, print_header, print_row, relative_error
from workloads import Conic, sdp, socp

import dopt

DRIFT, STEPS = 1e-3, 7


def drifting(problem: Conic, rng: np.random.Generator) -> Iterator[Conic]:
    """Move every entry of b, of c and of A, except those that state Z ⪰ 0, by 0.1% a step."""

    def moved(values: np.ndarray) -> np.ndarray:
        return np.asarray(values * (1 + DRIFT * rng.standard_normal(values.shape)))

    while True:
        if sparse.issparse(problem.A):
            A = problem.A.copy()
            A.data = np.where(A.indices < problem.cones["z"], moved(A.data), A.data)
        else:
            A = moved(problem.A)
        problem = replace(problem, A=A, b=moved(problem.b), c=moved(problem.c))
        yield problem


def against_scs(name: str, problem: Conic, rng: np.random.Generator) -> None:
    """Time both from the last step's solution. dOPT's time includes the factorisation for the backward pass."""
    last = dopt.solve(*problem.data)
    ours, theirs, gaps, resolved = [], [], [], 0
    for _, step in zip(range(STEPS), drifting(problem, rng), strict=False):
        data, x, y, s = {"A": sparse.csc_matrix(step.A), "b": step.b, "c": step.c}, last.x, last.y, last.s
        start = time.perf_counter()
        answer = scs.SCS(data, step.cones, eps_abs=1e-8, eps_rel=1e-8, verbose=False).solve(True, x, y, s)
        theirs.append(time.perf_counter() - start)
        start = time.perf_counter()
        with last:
            last = dopt.solve(*step.data, warm_start=last)
        ours.append(time.perf_counter() - start)
        gaps.append(relative_error([answer["x"]], [last.x]))
        resolved += last.report.resolved
    mine, peer = statistics.median(ours), statistics.median(theirs)
    cells = [f"{resolved} of {STEPS}", milliseconds(mine), milliseconds(peer), f"{peer / mine:.0f}×"]
    print_row([name, *cells, f"{max(gaps):.0e}"])


def entropy(n: int, rng: np.random.Generator) -> Conic:
    """Draw maximize pᵀx + entropy(x) subject to Σx = 1 and n/2 inequalities, with a steep p."""
    rows = sparse.kron(sparse.eye(n), [[0], [-1], [0]]), sparse.kron(sparse.eye(n), [[-1], [0], [0]])
    cuts = rng.standard_normal((n // 2, n))
    A = sparse.bmat([[np.ones((1, n)), None], [cuts, None], rows], format="csc")
    b = np.concatenate([[1], cuts.mean(axis=1) + 0.01, np.tile([0.0, 0, 1], n)])
    return Conic(A, b, np.append(-3 * rng.standard_normal(n), -np.ones(n)), {"z": 1, "l": n // 2, "ep": n})


def unrelated(name: str, problems: list[Conic]) -> None:
    """Solve problems that have nothing in common but their shape, with and without a warm start."""
    runs: dict[bool, list[float]] = {False: [], True: []}
    for warm in [False, True] * 3:
        last, resolved, start = None, 0, time.perf_counter()
        for problem in problems:
            last = dopt.solve(*problem.data, warm_start=last if warm else None)
            resolved += last.report.resolved
        runs[warm].append(time.perf_counter() - start)
    cold, tried = (statistics.median(runs[warm]) for warm in (False, True))
    print_row(
        [name, f"{resolved} of {len(problems) - 1}", milliseconds(cold), milliseconds(tried), f"{tried / cold:.2f}×"]
    )


def main() -> None:
    """Print the two tables."""
    print(hardware())
    warnings.simplefilter("ignore", dopt.DerivativeWarning)
    rng = np.random.default_rng(0)
    columns = ["workload", "re-solved", "re-solve, ms", "SCS to 1e-8, ms", "ratio", "gap in x"]
    print_header("Data that drift by 0.1% a step", columns)
    against_scs("socp 100", socp(100, rng), rng)
    against_scs("sdp 50", sdp(50, rng), rng)
    print_header("Unrelated problems", ["workload", "re-solved", "cold, ms", "with warm starts, ms", "ratio"])
    unrelated("entropy 10", [entropy(10, rng) for _ in range(40)])
    unrelated("entropy 200", [entropy(200, rng) for _ in range(20)])
    unrelated("socp 20", [socp(20, rng) for _ in range(40)])


if __name__ == "__main__":
    main()
