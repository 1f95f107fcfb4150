"""dOPT on the Maros-Meszaros QPs and the SDPLIB problems, as Markdown tables.

    DOPT_DATA=FOLDER python benchmarks/public.py [TABLE ...] [--only NAME ...]

Forward solutions are kept under build/public. Delete them to time CSDP afresh.
"""

from __future__ import annotations

import argparse
import dataclasses
import functools
import statistics
import warnings
from collections.abc import Callable

import numpy as np
import public_checks as checks
import public_data as data
import scipy.sparse as sp
from public_data import Problem, Solution
from public_report import cost, seconds, table
from timing import within

import dopt

LARGE = 10_000


def _figure(error: float, bound: float) -> str:
    return f"{error:.0e}" if error <= bound else f"**{error:.0e}**"


def _usable(name: str) -> tuple[Problem, Solution]:
    problem, solution = data.solved(name)
    if not solution.usable:
        raise RuntimeError(f"the solver's status is {solution.status!r}")
    return problem, solution


def backward(problem: Problem, at: Solution) -> None:
    """Go from data and a solution to the gradient in all the data."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", dopt.DerivativeWarning)
        with checks.reduce(problem, at) as red:
            red.vjp(np.ones_like(at.x))


def identities(point: str, names: list[str]) -> None:
    """Check a JVP with a known answer, and its adjointness to the VJP, at the given, projected or polished point."""

    def row(name: str) -> list[object]:
        problem, solution = data.solved(name)
        cells: list[object] = ["{1} × {0}".format(*problem.A.shape), solution.status]
        if not solution.usable:
            return cells
        if point == "projected":
            solution = checks.projected(problem, solution)
        with checks.reduce(problem, solution, polish=point == "polished") as red:
            errors, report = checks.known_answer(problem, red), red.report
        loose = [part for part, unique in (("x", report.primal_unique), ("y", report.dual_unique)) if not unique]
        cells += [report.method, f"{report.kkt_residual:.0e}", report.weakly_active, ", ".join(loose)]
        cells += [_figure(error, 1e-6) for error in errors]
        return cells + [", ".join(solve.warnings) for solve in report.solves]

    columns = ["problem", "variables × rows", "solver", "method", "KKT residual", "weakly active", "not unique"]
    columns += ["JVP residual", "adjoint gap", "same, over all terms", "JVP warns", "VJP warns"]
    table(f"Known answers at the {point} point (bold: above 1e-6)", columns, names, row)


def differences(names: list[str]) -> None:
    """Compare JVPs with central differences on the nondegenerate problems."""

    def row(name: str) -> list[object]:
        problem, solution = _usable(name)
        rough, fine = checks.differences(problem, 1e-4, polish=False), checks.differences(problem, 1e-6, polish=True)
        with checks.reduce(problem, solution) as given, checks.reduce(problem, solution, polish=True) as polished:
            pairs = (given, rough), (given, fine), (polished, fine)
            return [f"{checks.gap_to_differences(problem, *pair):.0e}" for pair in pairs]

    columns = ["problem", "nothing polished, step 1e-4", "differences polished, step 1e-6", "the JVP's point too"]
    table("Relative gap to differences", columns, [name for name in names if name in checks.NONDEGENERATE], row)


def estimates(names: list[str]) -> None:
    """Set each JVP's error estimate against its true error, at the given and at the polished point."""
    pairs: list[tuple[float, float]] = []

    def row(name: str) -> list[object]:
        problem, solution = _usable(name)
        with checks.reduce(problem, solution) as given, checks.reduce(problem, solution, polish=True) as polished:
            if polished.report.warnings or not polished.report.primal_unique:
                return ["no known answer"]
            dx, db, dc = checks.planted_direction(problem, polished.s - polished.y, np.random.default_rng(0))
            cells: list[object] = []
            for red in given, polished:
                error = float(np.linalg.norm(red.jvp(db=db, dc=dc).x - dx) / np.linalg.norm(dx))
                solve = red.report.solves[-1]
                if {"kink", "no_derivative"} & set(solve.warnings):
                    cells += ["at a kink", ""]
                else:
                    pairs.append((error, solve.error))
                    cells += [_figure(error, 10 * solve.error), f"{solve.error:.0e}"]
            return cells

    columns = ["problem", "given: error", "estimate", "polished: error", "estimate"]
    table("Error estimates (bold: the estimate is below a tenth of the error)", columns, names, row)
    if pairs:
        understated = sum(estimate < error / 10 for error, estimate in pairs)
        ratio = statistics.median(estimate / max(error, np.finfo(float).eps) for error, estimate in pairs)
        print(
            f"\nThe estimate is below a tenth of the error in {understated} of {len(pairs)}; median ratio {ratio:.2g}"
        )


def _backward_cost(name: str) -> tuple[float, float]:
    return cost([functools.partial(backward, *_usable(name))] * 3)


def csdp(names: list[str]) -> None:
    """Set the backward pass against the forward solve."""

    def row(name: str) -> list[object]:
        forward = _usable(name)[1].seconds
        time, grown = within(600, _backward_cost, name)
        return [f"{forward:.3g}", f"{time:.3g}", f"{time / forward:.3f}", f"{grown / 1e6:.0f}"]

    columns = ["problem", "CSDP, s", "backward, s", "ratio", "memory, MB"]
    table("Backward pass against CSDP", columns, [name for name in names if data.is_sdp(name)], row)


def _rotated(problem: Problem, at: Solution, shift: int) -> tuple[Problem, Solution]:
    """Renumber the variables, so that dOPT cannot reuse an earlier analysis."""
    order = np.roll(np.arange(len(at.x)), shift)
    P = sp.csc_matrix(problem.P)[order][:, order].sorted_indices()
    moved = dataclasses.replace(problem, A=problem.A[:, order], c=problem.c[order], P=P)
    return moved, dataclasses.replace(at, x=at.x[order])


def _qdldl_seconds(problem: Problem, at: Solution) -> float:
    """Time ordering, factoring and one solve of the reduced system; its assembly is not counted."""
    import qdldl  # type: ignore[import-not-found]

    active = problem.A.tocsr()[(np.arange(len(at.s)) < problem.cones["z"]) | (at.s < at.y)]
    shift = [1e-8 * sp.eye(size) for size in active.shape]
    upper = sp.triu(sp.bmat([[problem.P + shift[1], active.T], [None, -shift[0]]]), format="csc")
    return seconds(lambda: qdldl.Solver(upper, upper=True).solve(np.ones(upper.shape[0])))


def against_qdldl(names: list[str]) -> None:
    """Set the whole backward pass against qdldl on the large QPs."""
    ratios: list[tuple[float, float]] = []

    def row(name: str) -> list[object]:
        original, runs = _usable(name), list[tuple[float, ...]]()
        while len(runs) < 3 or len(runs) < 15 and np.sum(runs) < 3:
            pair = _rotated(*original, len(runs) + 1)
            ours = functools.partial(backward, *pair)
            runs.append((_qdldl_seconds(*pair), seconds(ours), seconds(ours)))
        peer, cold, warm = 1e3 * np.median(runs, axis=0)
        ratios.append((cold / peer, warm / peer))
        cells = [f"{peer:.1f}", f"{cold:.1f}", f"{cold / peer:.2f}", f"{warm:.1f}", f"{warm / peer:.2f}"]
        return [len(original[0].c), *cells]

    large = [name for name in names if not data.is_sdp(name) and len(data.load(name).c) >= LARGE]
    columns = ["problem", "variables", "qdldl, ms", "backward, ms", "ratio", "analysis kept, ms", "its ratio"]
    table("Backward pass against qdldl", columns, large, row)
    if ratios:
        first, kept = (statistics.geometric_mean(column) for column in zip(*ratios, strict=True))
        print(f"\nGeometric mean of {len(ratios)} ratios: {first:.2f}, and {kept:.2f} with the analysis kept")


def main() -> None:
    """Print the tables asked for, by default all."""
    tables: dict[str, Callable[[list[str]], None]] = {
        **{point: functools.partial(identities, point) for point in ("given", "projected", "polished")},
        "differences": differences,
        "estimates": estimates,
        "csdp": csdp,
        "qdldl": against_qdldl,
    }
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("tables", nargs="*", metavar="TABLE", help=f"any of {', '.join(tables)}")
    parser.add_argument("--only", nargs="+", metavar="NAME", help="the problems to run")
    args, names = parser.parse_args(), list(data.files())
    if not names:
        print("Skipped: DOPT_DATA does not name a folder with maros-meszaros/ or sdplib/.")
        return
    if unknown := [*(set(args.tables) - set(tables)), *(set(args.only or ()) - set(names))]:
        parser.error(f"there is no table or problem called {unknown[0]}")
    names = args.only or names
    if not data.have_csdp():
        print("The SDPs are skipped: csdp is not installed.")
        names = [name for name in names if not data.is_sdp(name)]
    warnings.simplefilter("ignore", dopt.DerivativeWarning)  # the tables list them
    for title in args.tables or tables:
        tables[title](names)


if __name__ == "__main__":
    main()
