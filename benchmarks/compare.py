"""Times this checkout beside another, on calls that every release has.

Usage: python benchmarks/compare.py OTHER_CHECKOUT [WORKLOAD ...]

The workload "steps" stands for the whole training steps of steps.py, and takes about a minute.

Run `make lib` in both first. Each checkout works in a process of its own, and they take turns, so that a
change in the machine's load reaches both. The public problems need DOPT_DATA.
"""

from __future__ import annotations

import argparse
import functools
import itertools
import os
import statistics
import subprocess
import sys
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
import public_data
import step_problems
import workloads
from step_models import MODELS
from timing import hardware, median_time, milliseconds, print_header, print_row

HERE = Path(__file__).resolve().parents[1]
TURNS, SECONDS_PER_TURN = 9, 0.1
PLANTED = {"socp": (workloads.socp, workloads.plant_socp), "sdp": (workloads.sdp, workloads.plant_sdp)}
OWN = ["socp20", "socp100", "socp300", "sdp20", "sdp50", "solve3", "solve100", "resolve3", "resolve100"]
OWN += ["coldsocp100", "coldsdp50"]
STEPS = [*step_problems.WORKLOADS, *MODELS]
PUBLIC = ["HS118", "MOSARQP2", "QSHIP04S", "AUG2DCQP", "CONT-050", "DTOC3", "LISWET1", "UBH1"]


def step(name: str) -> Callable[[], object]:
    """Return a whole training step, as steps.py times it."""
    if name in MODELS:
        model = MODELS[name]("dOPT")
        call = functools.partial(model.step, model.prepare(model.at))
        call()  # which compiles it
        return call
    import step_libraries

    batches = [step_problems.draw(name, seed) for seed in (0, 1)]
    turns = itertools.cycle([found.run for found in map(step_libraries.dopt(batches[0]), batches)])
    next(turns)()
    return lambda: next(turns)()


def workload(name: str) -> Callable[[], object]:
    """Return the call to time: a reduction at a given point, a solve or a re-solve, and then one VJP."""
    import dopt

    rng, kind = np.random.default_rng(0), name.rstrip("0123456789")
    if kind in PLANTED:
        draw, plant = PLANTED[kind]
        problem = draw(int(name[len(kind) :]), rng)
        point = plant(problem, rng)
        make = functools.partial(dopt.reduce, *problem.data, *point)
    elif kind.removeprefix("cold") in PLANTED:
        make = functools.partial(dopt.solve, *PLANTED[kind.removeprefix("cold")][0](int(name[len(kind) :]), rng).data)
    elif kind in ("solve", "resolve"):
        n = int(name[len(kind) :])
        A, root, c = rng.standard_normal((n, n)), rng.standard_normal((n, n)), rng.standard_normal(n)
        solve = functools.partial(dopt.solve, A, rng.uniform(size=n), cones={"l": n}, P=root @ root.T / n + np.eye(n))
        make = functools.partial(solve, c, warm_start=solve(1.01 * c) if kind == "resolve" else None)
    else:
        data, at = public_data.solved(name)
        make = functools.partial(dopt.reduce, data.A, data.b, data.c, data.cones, at.x, at.y, at.s, P=data.P)
    seed = rng.standard_normal(len(make().x))

    def call() -> object:
        with make() as reduction:
            return reduction.vjp(seed)

    return call


def serve() -> None:
    """Answer each workload named on standard input with its time."""
    warnings.simplefilter("ignore")
    prepared = functools.lru_cache(maxsize=1)(lambda name: step(name) if name in STEPS else workload(name))
    for line in sys.stdin:
        print(median_time(prepared(line.strip()), SECONDS_PER_TURN, most=10**5), flush=True)


def start(checkout: Path) -> subprocess.Popen[str]:
    """Start a process that imports dopt from a checkout."""
    environment = os.environ | {
        "PYTHONPATH": os.pathsep.join(map(str, (checkout / "bindings/python", HERE / "benchmarks")))
    }
    command = [sys.executable, "-c", "import compare; compare.serve()"]
    return subprocess.Popen(command, env=environment, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)


def ask(worker: subprocess.Popen[str], name: str) -> float:
    """Return the seconds that a worker takes for a workload."""
    assert worker.stdin and worker.stdout
    print(name, file=worker.stdin, flush=True)
    return float(worker.stdout.readline() or sys.exit(f"{name} failed"))


def main() -> None:
    """Print the table."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("other", type=Path, help="the other checkout")
    parser.add_argument("workloads", nargs="*", help=f"by default {', '.join(OWN + PUBLIC)}")
    args = parser.parse_args()
    if not (args.other / "bindings/python/dopt").is_dir():
        parser.error(f"{args.other} is not a checkout of dOPT")
    print(hardware())
    print_header("With the backward pass", ["workload", "this checkout, ms", "the other, ms", "ratio"])
    with start(HERE) as ours, start(args.other.resolve()) as theirs:
        chosen = [name for given in args.workloads for name in (STEPS if given == "steps" else [given])]
        for name in chosen or OWN + [name for name in PUBLIC if name in public_data.files()]:
            turns = [(ask(ours, name), ask(theirs, name)) for _ in range(TURNS)]
            here, there = map(statistics.median, zip(*turns, strict=True))
            ratio = statistics.median(mine / other for mine, other in turns)
            print_row([name, milliseconds(here), milliseconds(there), f"{ratio:.2f}"])


if __name__ == "__main__":
    main()
