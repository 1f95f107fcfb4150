"""What the way into the engine costs: limits that are never reached, warm starts, and batches of handles.

    make bench BENCH=benchmarks/interfaces.py

Each figure is a ratio of two calls that take turns. A batch of handles is `dopt_solve_batch`, `dopt_vjp_batch` and the
calls that fetch and free, which is what C and Julia use. `go test ./capi -run None -bench Interfaces` has Go's ratio.
"""

from __future__ import annotations

import argparse
import contextlib
import io
import statistics
import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import step_problems
from step_problems import Batch
from timing import hardware, milliseconds, print_header, print_row

from dopt import _forward
from dopt._call import Options
from dopt._layers.call import Call, Request, Solver
from dopt._layers.conic import Entries, conic_program
from dopt._layers.engine import Engine
from dopt._layers.operations import Operation
from dopt._layers.run import Run
from dopt._structure import Data

LIMITS = [{"max_iterations": 500}, {"time_limit": 60}, {"verbose": True}]
MOVES = [0.001, 0.02, 0.2, 1.0]


def in_turns(calls: list[Callable[[], object]], seconds: float) -> list[float]:
    """The median seconds of each call."""
    times: list[list[float]] = [[] for _ in calls]
    end = time.perf_counter() + seconds
    while time.perf_counter() < end or len(times[0]) < 4:
        for call, own in zip(calls, times, strict=True):
            start = time.perf_counter()
            call()
            own.append(time.perf_counter() - start)
    return [statistics.median(own[1:]) for own in times]


class Layer:
    """A batch as a layer runs it, without a framework around it."""

    def __init__(self, batch: Batch) -> None:
        self.batch, self.names = batch, [name for name in "APbc" if name in batch.data]
        forms = [Entries.of(batch.patterns.get(k, batch.shape(k))) if k in batch.data else None for k in "AP"]
        self.engine = Engine(*conic_program(batch.cones, ["x"], False, *forms, ""))

    def step(self, data: dict[str, Any] | None = None, **request: Any) -> Callable[[], object]:
        """A forward and a backward pass."""
        batch, inputs = self.batch, [(data or self.batch.data)[name] for name in self.names]
        call = Call(self.engine, Solver(None, {}, True), Request(**request), (0.0,) * len(inputs), single=False)
        learnt = tuple(k for k, name in enumerate(self.names) if name in batch.learnt)
        vjp = Operation(self.engine.program, "vjp", (0,), learnt, ((batch.count,),) * len(learnt))
        return lambda: Run.solve(call, inputs, batch.smoothing)[0].evaluate(vjp, [batch.weights])

    def step_on_handles(self) -> Callable[[], object]:
        """The same by the public C interface."""
        batch, program = self.batch, self.engine.program
        blocks = program.blocks([batch.data[name] for name in self.names])
        parts = {name: program.data[name].apply(blocks) for name in self.names}
        data = Data(**{name: np.ascontiguousarray(p if name in batch.learnt else p[0]) for name, p in parts.items()})

        def step() -> object:
            solved = _forward.solve(program.structure, data, Options(polish=True, smoothing=batch.smoothing))
            return solved.solution, solved.vjp(batch.weights, want=batch.learnt), solved.close()

        return step


def limits(seconds: float) -> None:
    print_header("A step with an option, over one without", ["workload", "plain, ms", *map(str, LIMITS)])
    for row in ("filters", "mpc", "entropy"):
        layer = Layer(step_problems.draw(row))
        with contextlib.redirect_stdout(io.StringIO()):
            plain, *others = in_turns([layer.step(solver_args=args) for args in (None, *LIMITS)], seconds)
        print_row([row, milliseconds(plain), *(f"{other / plain:.2f}" for other in others)])


def warm_starts(seconds: float) -> None:
    """The first call of a chain is the worst case, since later ones have learnt from its failure."""
    columns = ["workload", "cold, ms", *(f"moved by {100 * move:g}%" for move in MOVES)]
    print_header("A warm step after a cold one, over a cold step on the same data", columns)
    for row, part in (
        ("mpc", "b"),
        ("exact path", "c"),
        ("smoothed path", "c"),
        ("entropy", "c"),
        ("socp", "c"),
        ("dense", "c"),
    ):
        batch, rng = step_problems.draw(row), np.random.default_rng(1)
        layer, calls, given = Layer(batch), [], batch.data[part]
        movable = np.arange(given.shape[1]) < (8 if row == "mpc" else given.shape[1])  # an MPC's starting state
        for move in MOVES:
            moved = given * np.exp(move * movable * rng.standard_normal(given.shape))
            data = batch.data | {part: moved}
            # Both follow a step on the other data, since a repeated batch finds its sparse analyses kept.
            calls += [layer.step(), layer.step(data, warm_start=True), layer.step(), layer.step(data)]
        times = in_turns(calls, 2 * seconds)
        ratios = [f"{warm / cold:.2f}" for warm, cold in zip(times[1::4], times[3::4], strict=True)]
        print_row([row, milliseconds(times[3]), *ratios])


def handles(seconds: float) -> None:
    print_header("A step on a batch of handles, over a layer's", ["workload", "layer, ms", "handles, ms", "ratio"])
    for row in ("filters", "projections", "dense", "mpc", "long mpc", "socp", "entropy", "smoothed path"):
        layer = Layer(step_problems.draw(row))
        own, other = in_turns([layer.step(), layer.step_on_handles()], seconds / 2)
        print_row([row, milliseconds(own), milliseconds(other), f"{other / own:.2f}"])


def main() -> None:
    tables = {"limits": limits, "warm": warm_starts, "handles": handles}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("tables", nargs="*", metavar="TABLE", help=f"any of {list(tables)}")
    parser.add_argument("--seconds", type=float, default=1.0, help="for about how long each row is repeated")
    args = parser.parse_args()
    if unknown := set(args.tables) - set(tables):
        parser.error(f"no table is called {unknown.pop()!r}; there are {list(tables)}")
    warnings.simplefilter("ignore")
    print(hardware())
    for name in args.tables or tables:
        tables[name](args.seconds)


if __name__ == "__main__":
    main()
