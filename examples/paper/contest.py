"""Runs dOPT and its peers on problems of growing size, and shows the results."""

from __future__ import annotations

import argparse
import statistics
from collections.abc import Iterable, Sequence
from importlib.util import find_spec
from typing import Any

import cases
import command
import methods
from methods import PEERS, Measured
from timing import PeerFailed, milliseconds, print_header, print_row, within

# For each size and method, a measurement or the reason that there is none.
Results = dict[int, dict[str, Measured | str]]

METHOD = """
dOPT solves each problem, unless it is larger than the paper's and is marked as planted: then b and c are made to fit
a random solution. dOPT's backward time covers reducing, factoring and one VJP in all the data.
A peer's covers its backward call alone.
diffqcp gets dOPT's solution, and diffcp starts SCS from it. The others take no solution, and solve the same problem
first: Moreau with its defaults, and cvxpylayers by SCS to 1e-8. FFOLayer is as released, with SCS to 1e-8 in its
backward pass; the paper ran it with MOSEK, and with a correction to its gradients.
A peer's limit covers its whole process. It is skipped after a failure, and where its last backward time, scaled by
the number of entries of A, is already over the limit."""


def parser(description: str | None, limit: float) -> argparse.ArgumentParser:
    """Return a parser with the flags that `run` reads."""
    flags = command.parser(description, PEERS, limit)
    flags.add_argument("--instances", type=int, default=1, help="random problems of each size (the paper has 10)")
    flags.add_argument("--solve", action="store_true", help="solve every problem, and plant no solution")
    return flags


def is_planted(kind: str, size: int, flags: argparse.Namespace) -> bool:
    """Say whether a problem gets a planted solution."""
    return size > cases.SOLVED_UP_TO[kind] and not flags.solve


def label(kind: str, size: int, flags: argparse.Namespace) -> str:
    """Name a table's row."""
    return f"{kind} {size}" + (", planted" if is_planted(kind, size, flags) else "")


def run(kind: str, sizes: Iterable[int], flags: argparse.Namespace) -> Results:
    """Measure every method at every size, and take medians over the instances."""
    results: Results = {}
    pace = dict.fromkeys(flags.peers, 0.0)  # seconds for each entry of A, at the last size
    for size in sorted(sizes):
        runs: dict[str, list[Measured]] = {name: [] for name in ["dOPT", *flags.peers]}
        excuses: dict[str, str] = {}
        planted = is_planted(kind, size, flags)
        for seed in range(max(flags.instances, 1)):
            command.progress(f"{kind} {size}, instance {seed + 1}: dOPT")
            case = cases.draw(kind, size, seed, planted)
            runs["dOPT"].append(methods.ours(case))
            entries = case.problem.A.size
            for name in flags.peers:
                if absent := [package for package in PEERS[name][1] if find_spec(package) is None]:
                    excuses[name] = f"no {absent[0]} installed"
                elif pace[name] * entries > flags.limit:
                    excuses.setdefault(name, "skipped")
                elif planted and kind == "lyapunov" and name in ("cvxpylayers", "FFOLayer"):
                    excuses[name] = "needs --solve"  # b and c are not parameters of the CVXPY problem
                else:
                    command.progress(f"{kind} {size}, instance {seed + 1}: {name}")
                    try:
                        runs[name].append(within(flags.limit, methods.peer, name, case))
                        pace[name] = runs[name][-1].seconds / entries
                    except PeerFailed as failure:
                        excuses[name], pace[name] = str(failure), float("inf")
        results[size] = {
            name: excuses.get(name) or Measured(*map(statistics.median, zip(*done, strict=True)))
            for name, done in runs.items()
        }
    return results


def times(row: dict[str, Any]) -> list[str]:
    """Format a size's times, each peer's with its ratio to dOPT's."""
    own, *peers = row.values()
    return [
        milliseconds(own.seconds),
        *(p if isinstance(p, str) else f"{milliseconds(p.seconds)} ({p.seconds / own.seconds:,.1f}×)" for p in peers),
    ]


def print_forward(results: dict[str, Results], flags: argparse.Namespace) -> None:
    """Print the time of dOPT's own solve, for each problem that was not planted."""
    print_header("dOPT's forward solve", ["problem", "time (ms)", "in backward passes"])
    for kind, rows in results.items():
        for size, row in rows.items():
            own = row["dOPT"]
            if isinstance(own, Measured) and not is_planted(kind, size, flags):
                print_row([label(kind, size, flags), milliseconds(own.forward), f"{own.forward / own.seconds:.0f}"])


def errors(row: dict[str, Measured | str]) -> list[str]:
    """Format a size's errors."""
    return [cell if isinstance(cell, str) else f"{cell.error:.0e}" for cell in row.values()]


def plot(axes: Any, results: Results, names: Sequence[str], field: str) -> None:
    """Draw a field of `Measured` against size, with a line for each method."""
    for colour, name in enumerate(names):
        found = {size: getattr(row[name], field) for size, row in results.items() if not isinstance(row[name], str)}
        if found:
            axes.loglog(list(found), list(found.values()), "o-", color=f"C{colour}", label=name)
    axes.set_xticks(list(results), map(str, results))
    axes.set_xticks([], minor=True)
    axes.set_ylabel({"seconds": "backward time (s)", "error": "relative error of the gradient"}[field])
    axes.grid(alpha=0.3)
