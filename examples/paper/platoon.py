"""Training the vehicle platoon's model through an SDP layer, with dOPT and with cvxpylayers.

    python examples/paper/platoon.py [--vehicles 3 5] [--limit 600] [--seed 13] [--appendix]

The margin t is the SDP's optimal value. dOPT differentiates it both as a variable, by the general
VJP as cvxpylayers must, and as the value, which needs no solve.

The defaults are the settings of the authors' scripts, which give the paper's margins. The paper's appendix prints
two of them otherwise: a reward of 0.015 d t for 0.0015 d t, and a one-step loss that sums over the coordinates for
one that averages. --appendix trains with those.
"""

from __future__ import annotations

import argparse
import time
from importlib.util import find_spec
from typing import Any, NamedTuple

import _setup  # noqa: F401
import command
import numpy as np
import torch
import vehicles
from layers import common_lyapunov
from matplotlib.figure import Figure
from timing import PeerFailed, hardware, milliseconds, print_header, print_row, within
from vehicles import Array

import dopt.torch

MAIN, PEER = "dOPT, VJP, warm", "cvxpylayers"
START_SECONDS = 45  # beyond its limit, for the peer to load, compile and end its last epoch

# Whether each variant takes the margin as the optimal value, and whether it re-solves.
OURS = {
    MAIN: (False, True),
    "dOPT, value, warm": (True, True),
    "dOPT, VJP": (False, False),
    "dOPT, value": (True, False),
}

# The paper's final margin, and its seconds with dOPT and with cvxpylayers on an Apple M2.
PAPER = {3: ("8.4e-03", "4.3 / 28.6"), 5: ("6.3e-03", "12.0 / 115"), 10: ("3.4e-03", "129 / 13,048")}


class Run(NamedTuple):
    """A training run, with an entry for each epoch reached."""

    clock: Array
    loss: Array
    margin: Array
    forward: Array
    backward: Array
    resolved: Array


def train(name: str, count: int, flags: argparse.Namespace) -> Run:
    """Train with one method, for as long as the time limit allows. Compiling is not timed."""
    problem, parameters, t = common_lyapunov(np.zeros((2, 3 * count, 3 * count)), vehicles.FLOOR)
    if name == PEER:
        from cvxpylayers.torch import CvxpyLayer

        layer, warm = CvxpyLayer(problem, list(parameters), [t]), False
    else:
        as_value, warm = OURS[name]
        layer = dopt.torch.CvxpyLayer(problem, list(parameters), [problem.objective if as_value else t])

    def margin(modes: torch.Tensor) -> Any:
        return layer(*(torch.kron(mode, mode) for mode in modes.mT.contiguous()), warm_start=warm)[0]

    torch.set_num_threads(1)  # the tensors are small, and idle threads would spin against the solver's
    torch.optim.Adam([torch.zeros(1)])  # the first optimiser spends seconds on imports
    epochs = vehicles.SOFT_EPOCHS + vehicles.HARD_EPOCHS
    rows, start = [], time.perf_counter()
    reward = vehicles.APPENDIX_REWARD if flags.appendix else vehicles.REWARD
    for epoch in vehicles.train(count, margin, flags.seed, flags.mean or not flags.appendix, reward):
        rows.append((time.perf_counter() - start, *epoch, warm and layer.reports[0].resolved))
        elapsed = rows[-1][0]
        pace = np.diff([0, *(row[0] for row in rows)])[-3:].min()  # the first epochs are the slowest
        on_course = name in (MAIN, PEER) and elapsed + pace * (epochs - len(rows)) <= flags.limit
        late = elapsed > flags.limit / 5 and not on_course
        if late or len(rows) % 50 == 0:
            state = f"loss {epoch.loss:.2e}, margin {epoch.margin:.2e}"
            command.progress(f"{count} vehicles, {name}: epoch {len(rows)}, {elapsed:.1f} s, {state}")
        if late:
            break
    return Run(*np.array(rows).T)


def run_peer(count: int, flags: argparse.Namespace) -> Run | str:
    """Return the peer's run, or the reason that there is none."""
    if find_spec(PEER) is None:
        return "not installed"
    try:
        return within(flags.limit + START_SECONDS, train, PEER, count, flags)
    except PeerFailed as failure:
        return str(failure)


def tabulate(count: int, runs: dict[str, Run | str]) -> None:
    """Print a platoon's table. A run is compared with the first over the epochs that both reached."""
    columns = ["method", "epochs", "forward (ms)", "backward (ms)", "total (s)", "ratio", "re-solved", "last margin"]
    print_header(f"{count} vehicles", columns)
    first = next(run for run in runs.values() if isinstance(run, Run))
    for name, run in runs.items():
        if isinstance(run, str):
            print_row([name, run, *[""] * 6])
            continue
        last = min(run.clock.size, first.clock.size) - 1
        times = milliseconds(run.forward.mean()), milliseconds(run.backward.mean()), f"{run.clock[-1]:.1f}"
        ratio = f"{run.clock[last] / first.clock[last]:.1f}"
        print_row([name, run.clock.size, *times, ratio, f"{run.resolved.mean():.0%}", f"{run.margin[-1]:.2e}"])
    if count in PAPER:
        margin, seconds = PAPER[count]
        print_row([f"the paper's dOPT / {PEER}, on an M2", 250, "", "", seconds, "", "", margin])


def plot(results: dict[int, dict[str, Run | str]]) -> Figure:
    """Draw loss and margin against time, with a column for each platoon."""
    figure = Figure((4.5 * len(results), 7), layout="constrained")
    grid = figure.subplots(2, len(results), sharex="col", squeeze=False)
    for (top, bottom), (count, runs) in zip(grid.T, results.items(), strict=True):
        for name, run in runs.items():
            if isinstance(run, Run):
                top.semilogx(run.clock, run.loss, label=name)
                bottom.semilogx(run.clock, run.margin)
        if count in PAPER:
            bottom.axhline(float(PAPER[count][0]), color="grey", linestyle=":", label="the paper's last margin")
            bottom.legend()
        top.set_yscale("symlog", linthresh=1e-3)
        top.set(title=f"{count} vehicles", ylabel="loss")
        top.legend()
        bottom.tick_params(axis="x", which="minor", labelbottom=False)
        bottom.set(xlabel="training time (s)", ylabel="stability margin t*")
    return figure


def main() -> None:
    """Train every platoon with every method."""
    parser = command.parser(__doc__, [PEER], limit=300)
    parser.add_argument("--vehicles", type=int, nargs="+", default=list(PAPER), help="default: %(default)s")
    parser.add_argument("--seed", type=int, default=vehicles.SEED, help="of the data (default: %(default)s)")
    parser.add_argument("--appendix", action="store_true", help="use the reward and the loss that the appendix prints")
    parser.add_argument("--mean", action="store_true", help="average the one-step loss, also with --appendix")
    flags = parser.parse_args()

    print(hardware())
    results: dict[int, dict[str, Run | str]] = {}
    peer_failed = False
    for count in sorted(flags.vehicles):
        runs = results[count] = {name: train(name, count, flags) for name in OURS}
        if flags.peers:
            runs[PEER] = "skipped" if peer_failed else run_peer(count, flags)
            peer_failed = isinstance(runs[PEER], str)
        tabulate(count, runs)
    print(
        f"\nEvery run gets {flags.limit / 5:g} s. The first and the peer go on while on course for {flags.limit:g} s."
    )
    print("The ratio is of a run's time to the first row's, for the same epochs.")
    print("Forward and backward are the layer's means per epoch; dOPT factors in its forward pass, as it polishes.")
    command.save(plot(results), flags.out / "platoon.png")


if __name__ == "__main__":
    main()
