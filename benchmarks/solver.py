"""dOPT's own solver, cold and with polish and one VJP, against Clarabel, SCS and CSDP.

Usage: python benchmarks/solver.py [random] [large] [qp] [sdp] [models] [NAME ...]

A word selects a table, and a problem's name selects its row. The public problems are read from DOPT_DATA.
"""

from __future__ import annotations

import argparse
import functools
import statistics
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import public_data
import solver_models
from timing import hardware, median_time, milliseconds, print_header, print_row
from workloads import sdp, socp

import dopt

RANDOM = {"socp100": ("clarabel", "scs"), "sdp50": ("scs",)}
LARGE = ("socp500", "sdp100")
# Clarabel's default, which leaves a point far less accurate than dOPT's.
CLARABEL_TOLERANCE = 1e-8


@dataclass
class Run:
    """The outcome of a step, and its median time."""

    status: str
    seconds: float
    iterations: int = 0
    residual: float = np.nan
    value: float = np.nan
    point: Any = None

    @property
    def solved(self) -> bool:
        """Whether there is a solution that drew no warning of being rough."""
        return self.status == "solved"


def step(data: tuple[Any, ...], P: Any, solver: str | None) -> Run:
    """Do what is timed: solve, polish, and one VJP in all the data."""
    start = time.perf_counter()
    try:
        with dopt.solve(*data, P=P, solver=solver) as red:
            red.vjp(np.cos(np.arange(red.x.size)))
            seconds, report = time.perf_counter() - start, red.report
            status = "rough" if "rough" in report.warnings else "solved"
            return Run(status, seconds, report.iterations, report.kkt_residual, red.value, (red.x, red.y, red.s))
    except dopt.SolverError as error:
        return Run(error.status, time.perf_counter() - start)
    except MemoryError:
        return Run("out of memory", time.perf_counter() - start)


def repeated(call: Callable[[], Any], budget: float) -> Any:
    """Return the result of median time among those that fit the budget. The first only warms up, if it can."""
    results = [call()]
    while sum(result.seconds for result in results) < budget and len(results) < 200:
        results.append(call())
    kept = sorted(results[1:] or results, key=lambda result: result.seconds)
    return kept[len(kept) // 2]


def timed(data: tuple[Any, ...], P: Any, solver: str | None, budget: float) -> Run:
    """Time `step`."""
    run: Run = repeated(functools.partial(step, data, P, solver), budget)
    return run


def random_problem(name: str) -> tuple[Any, ...]:
    """Draw the paper's problem of that name."""
    draw, size = (socp, name[4:]) if name.startswith("socp") else (sdp, name[3:])
    return draw(int(size), np.random.default_rng(0)).data


def own_cells(run: Run) -> list[object]:
    """Return the cells under OWN_COLUMNS."""
    return [run.status, run.iterations, f"{run.residual:.0e}", milliseconds(run.seconds)]


OWN_COLUMNS = ["problem", "outcome", "iterations", "residual", "dOPT, ms"]


def random_table(names: list[str], budget: float) -> None:
    """Compare with the same step through the better outside solver."""
    print_header("Random problems", [*OWN_COLUMNS, "outside solver", "ms", "times faster"])
    for name in names:
        data = random_problem(name)
        own = timed(data, None, "dopt", budget)
        seconds, peer = min((timed(data, None, peer, budget).seconds, peer) for peer in RANDOM[name])
        print_row([name, *own_cells(own), peer, milliseconds(seconds), f"{seconds / own.seconds:.1f}"])


def backward(data: tuple[Any, ...], point: tuple[Any, ...]) -> None:
    """Reduce at a solution, factor, and take one VJP."""
    with dopt.reduce(*data, *point) as red:
        red.vjp(np.cos(np.arange(red.x.size)))


def large_table(names: list[str], budget: float) -> None:
    """Compare with the backward pass alone, at the solution that was found."""
    print_header("Large random problems", [*OWN_COLUMNS, "backward, ms", "ratio"])
    for name in names:
        data = random_problem(name)
        own = timed(data, None, "dopt", budget)
        seconds = median_time(functools.partial(backward, data, own.point), budget)
        print_row([name, *own_cells(own), milliseconds(seconds), f"{own.seconds / seconds:.1f}"])


def public_table(title: str, peer: str, names: list[str], budget: float) -> None:
    """Compare with the peer's solve alone. The mean is over the problems that the peer settles."""
    print_header(title, [*OWN_COLUMNS, peer, "ms", "ratio", "values differ by"])
    ratios, solved, peer_solved = [], 0, 0
    for name in names:
        p = public_data.load(name)
        own = timed((p.A, p.b, p.c, p.cones), p.P, "dopt", budget)
        theirs = repeated(functools.partial(public_data.solve, p, tolerance=CLARABEL_TOLERANCE), budget)
        value = p.c @ theirs.x + (0 if p.P is None else theirs.x @ (p.P @ theirs.x) / 2)
        ratio, miss = own.seconds / theirs.seconds, abs(own.value - value) / max(1, abs(value))
        if theirs.usable or "infeasible" in theirs.status:
            ratios.append(ratio)
        peer_solved, solved = peer_solved + theirs.usable, solved + (theirs.usable and own.solved)
        print_row([name, *own_cells(own), theirs.status, milliseconds(theirs.seconds), f"{ratio:.2f}", f"{miss:.0e}"])
    mean = statistics.geometric_mean(ratios or [np.nan])
    print(f"\ndOPT alone solves {solved} of the {peer_solved} that {peer} solves.")
    print(f"The ratios' geometric mean is {mean:.2f}.")


def models_table(names: list[str], budget: float) -> None:
    """Compare the default with each solver by name, on models of many shapes."""
    solvers = [None, "dopt", "clarabel", "scs"]
    print_header("The default's choice, ms", ["model", "default", *solvers[1:], "default over best"])
    for name in names:
        model = solver_models.MODELS[name]
        *data, P = model.conic_form()
        runs = [None if solver in model.too_slow else timed(tuple(data), P, solver, budget) for solver in solvers]
        cells = [milliseconds(run.seconds) + ("" if run.solved else f" ({run.status})") if run else "" for run in runs]
        times = [run.seconds if run and run.solved else np.inf for run in runs]
        print_row([name, *cells, f"{times[0] / min(times[1:]):.2f}"])


def main() -> None:
    """Print the selected tables."""
    public = public_data.files()
    tables: dict[str, tuple[Callable[[list[str], float], None], list[str]]] = {
        "random": (random_table, list(RANDOM)),
        "large": (large_table, list(LARGE)),
        "qp": (
            functools.partial(public_table, "Maros-Meszaros", "Clarabel"),
            [name for name in public if not public_data.is_sdp(name)],
        ),
        "sdp": (
            functools.partial(public_table, "SDPLIB", "CSDP"),
            [name for name in public if public_data.is_sdp(name) and public_data.have_csdp()],
        ),
        "models": (models_table, list(solver_models.MODELS)),
    }
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("selection", nargs="*", help="tables or problems; all by default")
    parser.add_argument("--skip", nargs="+", default=[], metavar="NAME", help="problems to leave out")
    parser.add_argument("--seconds", type=float, default=1.0, help="for how long each measurement is repeated")
    arguments = parser.parse_args()
    chosen = set(arguments.selection or tables)
    unknown = chosen.difference(tables, *(names for _, names in tables.values()))
    if unknown:
        parser.error(
            f"there is no table or problem {min(unknown)}; the public problems need DOPT_DATA, and the SDPs csdp"
        )
    warnings.simplefilter("ignore", dopt.DerivativeWarning)
    print(hardware())
    for word, (table, names) in tables.items():
        rows = [name for name in names if not chosen.isdisjoint((word, name)) and name not in arguments.skip]
        if rows:
            table(rows, arguments.seconds)


if __name__ == "__main__":
    main()
