"""Time and memory of the backward pass on a control problem, as its horizon grows.

    python benchmarks/banded.py [VARIABLES ...]

The problem steers z⁺ = Fz + Gu with a quadratic cost and bounds on u. Its solution is planted, with a third of the
inputs at a bound. Every timed run has a slightly different horizon, so that each pays for its own analysis.
"""

from __future__ import annotations

import argparse
import functools

import numpy as np
import public_checks as checks
import scipy.sparse as sp
from public import backward
from public_data import Problem, Solution
from public_report import cost, table
from timing import within

STATES, INPUTS = 6, 2


def control(stages: int) -> tuple[Problem, Solution]:
    """Return the problem in the variables (u₀, z₁, u₁, z₂, …), and its solution."""
    rng = np.random.default_rng(0)
    F, G = 0.95 * np.linalg.qr(rng.standard_normal((STATES, STATES)))[0], rng.standard_normal((STATES, INPUTS))
    now, before = np.hstack([-G, np.eye(STATES)]), np.hstack([np.zeros_like(G), -F])
    dynamics = sp.kron(sp.eye(stages), now, "csr") + sp.kron(sp.eye(stages, k=-1), before, "csr")
    inputs = sp.kron(sp.eye(stages), np.eye(INPUTS, INPUTS + STATES), "csr")
    A = sp.vstack([dynamics, inputs, -inputs], format="csc")
    P = sp.diags(np.tile([0.1] * INPUTS + [1.0] * STATES, stages), format="csc")
    equalities, x, wanted = stages * STATES, rng.standard_normal(A.shape[1]), rng.standard_normal(stages * INPUTS)
    v = np.concatenate([rng.standard_normal(equalities), 1 - wanted, 1 + wanted])
    s = np.concatenate([np.zeros(equalities), v[equalities:].clip(0)])
    y = s - v
    problem = Problem("control", A, A @ x + s, -P @ x - A.T @ y, {"z": equalities, "l": 2 * len(wanted)}, P)
    return problem, Solution("solved", 0, x, y, s)


def measure(variables: int) -> tuple[float, float, float]:
    """Return the seconds and bytes of a backward pass, and the residual of a JVP with a known answer."""
    backward(*control(10))  # loads the library
    pairs = [control(variables // (STATES + INPUTS) + k) for k in range(5)]
    time, grown = cost([functools.partial(backward, *pair) for pair in pairs])
    with checks.reduce(*pairs[0]) as red:
        return time, grown, checks.known_answer(pairs[0][0], red).residual


def row(variables: int) -> list[object]:
    """Measure one size."""
    time, grown, residual = within(600, measure, variables)
    totals = [f"{1e3 * time:.1f}", f"{grown / 1e6:.0f}"]
    return [*totals, f"{1e6 * time / variables:.2f}", f"{grown / variables:.0f}", f"{residual:.0e}"]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("variables", nargs="*", type=int, default=[10**4, 10**5, 10**6])
    columns = ["variables", "backward, ms", "memory, MB", "µs per variable", "bytes per variable", "JVP residual"]
    table("A banded control problem", columns, parser.parse_args().variables, row)
