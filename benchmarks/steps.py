"""Times whole training steps on batches of small problems, beside Moreau, qpth, qpax and cvxpylayers.

    make bench BENCH=benchmarks/steps.py                      every row
    make bench BENCH="benchmarks/steps.py filters mpc --peers Moreau"

A step is a cold forward pass, a random linear loss and the gradients in all the data, in float64.
Two batches take turns, so no library can reuse a factorisation. The error is against central
differences of dOPT's solutions, item by item, along random directions. "smoothing" sets a smoothed
step beside an exact one, "scaling" gives time and memory from 4,096 to 400,000 filters, and "C"
the cost of an item without Python.
"""

from __future__ import annotations

import argparse
import itertools
import os
import resource
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import step_libraries
import step_problems
import timing
import torch
from step_models import MODELS
from step_problems import Batch
from workloads import Array

import dopt

ROOT = Path(__file__).resolve().parents[1]
PEER_SECONDS, DIFFERENCE = 300, 1e-7

MOREAU = ("Moreau", "Moreau's IPM")
QP_PEERS = (*MOREAU, "qpth", "qpax")

# Beside what dOPT is timed on each row. Moreau's default is an active-set method on small QPs.
ROWS: dict[str, tuple[str, ...]] = {
    "one filter": ("dOPT in CVXPY", *QP_PEERS),
    "filters": ("dOPT in CVXPY", *QP_PEERS),
    "projections": ("dOPT in CVXPY", *QP_PEERS),
    "dense": ("dOPT in CVXPY", *QP_PEERS),
    "mpc": QP_PEERS,
    "long mpc": ("Moreau",),
    "socp": ("Moreau",),
    "sdp": ("Moreau",),
    "entropy": ("Moreau",),
    "exact path": ("Moreau's IPM",),
    "smoothed path": ("Moreau",),
    "rollout": ("qpax",),
    "projection example": ("cvxpylayers",),
    "portfolio example": ("cvxpylayers",),
    "control example": ("cvxpylayers",),
}


class Measured(NamedTuple):
    """A step's median seconds, and the slopes that its gradients give along the directions."""

    seconds: float
    slopes: Array


def directions(batch: Batch) -> list[dict[str, Array]]:
    """Two random changes of the learnt data. Those of P are symmetric."""
    rng = np.random.default_rng(2)
    found = [{name: rng.standard_normal(batch.data[name].shape) for name in batch.learnt} for _ in range(2)]
    for direction in found:
        if "P" in direction and "P" not in batch.patterns:
            direction["P"] = (direction["P"] + direction["P"].transpose(0, 2, 1)) / 2
    return found


def model_directions(at: Array) -> Array:
    """Three random changes of a model's argument."""
    return np.random.default_rng(2).standard_normal((3, *at.shape))


def measure(row: str, library: str, budget: float) -> Measured:
    """Times a library's step on a row."""
    if row in MODELS:
        model = MODELS[row](library)
        at = model.prepare(model.at)
        gradient = np.asarray(model.step(at)[1])
        slopes = [np.sum(gradient * direction) for direction in model_directions(model.at)]
        return Measured(timing.median_time(lambda: model.step(at), budget, most=2000), np.array(slopes))
    batches = [step_problems.draw(row, seed) for seed in (0, 1)]
    steps = list(map(step_libraries.LIBRARIES[library](batches[0]), batches))
    gradients, count = steps[0].convert(steps[0].run()), batches[0].count
    slopes = [
        sum((gradients[name].reshape(count, -1) * d.reshape(count, -1)).sum(axis=1) for name, d in direction.items())
        for direction in directions(batches[0])
    ]
    turns = itertools.cycle([steps[1].run, steps[0].run])
    return Measured(timing.median_time(lambda: next(turns)(), budget, most=2000), np.array(slopes))


def measure_peer(row: str, library: str, budget: float) -> Measured:
    warnings.simplefilter("ignore")
    return measure(row, library, budget)


def differences(row: str) -> Array:
    """The true slopes, from dOPT's forward passes alone."""

    def central(loss: Callable[[float], Any]) -> Any:
        return (np.asarray(loss(DIFFERENCE)) - np.asarray(loss(-DIFFERENCE))) / (2 * DIFFERENCE)

    if row in MODELS:
        model = MODELS[row]("dOPT")
        changes = model_directions(model.at)
        return np.array([central(lambda t, d=d: model.step(model.prepare(model.at + t * d))[0]) for d in changes])
    batch = step_problems.draw(row)
    solve = step_libraries.conic_layer(batch)

    def losses(step: float, direction: dict[str, Array]) -> Array:
        moved = {name: torch.tensor(value + step * direction.get(name, 0.0)) for name, value in batch.data.items()}
        return np.sum(solve(**moved).numpy() * batch.weights, axis=1)

    return np.array([central(lambda t, d=d: losses(t, d)) for d in directions(batch)])


def compare(rows: list[str], peers: list[str] | None, budget: float) -> None:
    columns = ["workload", "library", "step, ms", "times dOPT's", "gradient's error", "its median over the items"]
    timing.print_header(f"Whole steps ({timing.hardware()})", columns)
    for row in rows:
        own, truth = measure(row, "dOPT", budget), differences(row)
        # An LP's true slopes are zero, so there the error is absolute.
        size = 1.0 if row == "exact path" else np.sqrt(np.mean(truth**2))
        for library in ("dOPT", *ROWS[row]):
            if library != "dOPT" and peers is not None and library not in peers:
                continue
            try:
                if library.startswith("dOPT"):
                    found = own if library == "dOPT" else measure(row, library, budget)
                else:
                    found = timing.within(PEER_SECONDS, measure_peer, row, library, budget)
            except timing.PeerFailed as failure:
                timing.print_row([row, library, failure, "", "", ""])
                continue
            misses = np.abs(found.slopes - truth) / size
            errors = f"{np.sqrt(np.mean(misses**2)):.0e}", "" if row in MODELS else f"{np.median(misses):.0e}"
            ratio = f"{found.seconds / own.seconds:.2f}"
            timing.print_row([row, library, timing.milliseconds(found.seconds), ratio, *errors])
    print("\nThe differences are themselves good to about 1e-8. Moreau smooths only its backward pass.")


def smoothing(budget: float) -> None:
    """The two steps take turns, since they differ by less than a machine drifts between runs."""
    rows = "exact path", "smoothed path"
    batches = [[step_problems.draw(row, seed) for seed in (0, 1)] for row in rows]
    turns = [itertools.cycle([step.run for step in map(step_libraries.dopt(pair[0]), pair)]) for pair in batches]
    rounds = [[timing.median_time(lambda t=t: next(t)(), budget / 40) for t in turns] for _ in range(20)]
    exact, smoothed = np.median(rounds, axis=0)
    timing.print_header("A smoothed step beside an exact one", [*(f"{row}, ms" for row in rows), "ratio"])
    timing.print_row([timing.milliseconds(exact), timing.milliseconds(smoothed), f"{smoothed / exact:.2f}"])


def peak_bytes() -> int:
    # On Linux, getrusage also counts the peak of the process that started this one.
    status = Path("/proc/self/status")
    if status.exists():
        return 1024 * int(status.read_text().split("VmHWM:")[1].split()[0])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def filters_step(count: int, budget: float) -> tuple[float, int]:
    """The seconds of a step on so many filters, and by how many bytes steps raise the peak of memory."""
    rng = np.random.default_rng(0)
    few = step_problems.filters(8, rng)
    library = step_libraries.dopt(few)
    library(few).run()
    batch = step_problems.filters(count, rng)
    step = library(batch)
    # Drawing the data has left a higher peak than what is in use, and Linux lets a process reset that.
    if Path("/proc/self/clear_refs").exists():
        Path("/proc/self/clear_refs").write_text("5")
    before = peak_bytes()
    return timing.median_time(step.run, budget), peak_bytes() - before


def scaling(budget: float) -> None:
    timing.print_header("Filters", ["items", "step, ms", "µs per item", "added memory, MB", "bytes per item"])
    for count in (4096, 40_000, 400_000):
        seconds, added = timing.within(PEER_SECONDS, filters_step, count, budget)
        cells = timing.milliseconds(seconds), f"{1e6 * seconds / count:.2f}", f"{added / 1e6:.1f}", added // count
        timing.print_row([f"{count:,}", *cells])


def write_for_c(batch: Batch, path: Path) -> None:
    """The file that steps.c describes."""
    kinds = {"z": 0, "l": 1, "q": 2, "s": 4}
    cones = [(kinds[key], dim) for key in kinds for dim in np.atleast_1d(batch.cones.get(key, []))]
    cones += [(7, 3)] * batch.cones.get("ep", 0)
    integers: list[Any] = [[batch.count, batch.m, batch.n, len(cones)], np.ravel(cones)]
    for name in "AP":
        pattern = batch.patterns.get(name)
        integers.append([batch.flat(name).shape[-1] if name in batch.data else 0, pattern is not None])
        integers += [] if pattern is None else [pattern.indptr, pattern.indices]
    integers.append([name in batch.learnt for name in "AbcP"])
    numbers = [[batch.smoothing], *(batch.data[name] for name in "AbcP" if name in batch.data), batch.weights]
    with path.open("wb") as file:
        np.concatenate(integers).astype(np.int64).tofile(file)
        np.concatenate([np.ravel(part) for part in numbers]).tofile(file)


def from_c(rows: list[str], budget: float) -> None:
    columns = ["workload", "layer, forward", "layer, backward", "dopt_solve_batch", "dopt_vjp_batch"]
    timing.print_header("µs per item from C, on one thread", columns)
    with tempfile.TemporaryDirectory() as folder:
        program, data = Path(folder, "steps"), Path(folder, "batch")
        sources = ["-O2", "-Iinclude", "-Icapi", "benchmarks/steps.c", "build/c/libdopt.a", "-pthread", "-ldl", "-lm"]
        subprocess.run(["make", "--silent", "build/c/libdopt.a"], cwd=ROOT, check=True)
        subprocess.run([os.environ.get("CC", "cc"), *sources, "-o", program], cwd=ROOT, check=True)
        for row in rows:
            write_for_c(step_problems.draw(row), data)
            seconds = subprocess.check_output([program, data, str(budget / 2)], text=True).split()
            timing.print_row([row, *(f"{1e6 * float(value):,.2f}" for value in seconds)])


def main() -> None:
    names = [*ROWS, "smoothing", "scaling", "C"]
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("rows", nargs="*", metavar="ROW", help=f"any of {names}")
    parser.add_argument("--peers", nargs="*", choices=sorted(set(itertools.chain(*ROWS.values()))), help="only these")
    parser.add_argument("--seconds", type=float, default=2.0, help="for how long each step is repeated")
    args = parser.parse_args()
    if unknown := set(args.rows) - set(names):
        parser.error(f"no row is called {unknown.pop()!r}; there are {names}")
    chosen = args.rows or names
    warnings.filterwarnings("ignore", category=dopt.ZeroGradientWarning)  # "exact path" has one
    if rows := [row for row in chosen if row in ROWS]:
        compare(rows, args.peers, args.seconds)
    if "smoothing" in chosen:
        smoothing(args.seconds)
    if "scaling" in chosen:
        scaling(args.seconds)
    if "C" in chosen:
        from_c([row for row in rows or ROWS if row in step_problems.WORKLOADS], args.seconds)


if __name__ == "__main__":
    main()
