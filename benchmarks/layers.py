"""Times the CVXPY layers against cvxpylayers and Moreau, and watches their memory.

    python benchmarks/layers.py [name ...]      such as "batch", "socp 100", "memory" or "building"

A step is the forward pass, a random linear loss and the backward pass, with default options and
every parameter needing its gradient. The error is against central differences of polished
solutions, along three random directions.
"""

from __future__ import annotations

import os
import statistics
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

import cvxpy as cp
import numpy as np
import timing
import torch
import workloads

PEER_SECONDS, BUDGET_SECONDS, STEPS = 150, 1.5, 10_000

Model = tuple[cp.Problem, dict[cp.Parameter, Any], cp.Variable]


def batch(count: int, rng: np.random.Generator) -> Model:
    """Projections of a point in R²⁴ onto 14 half-spaces; each item has its own of both."""
    x, point, G, h = cp.Variable(24), cp.Parameter(24), cp.Parameter((14, 24)), cp.Parameter(14)
    values = {p: rng.standard_normal((count, *p.shape)) for p in (point, G, h)}
    return cp.Problem(cp.Minimize(cp.sum_squares(x - point)), [G @ x <= h]), values, x


def socp(n: int, rng: np.random.Generator) -> Model:
    """The paper's SOCP, with four parameters for each cone."""
    parts, values, z = workloads.socp_parts(n, rng), {}, cp.Variable(n)

    def parameter(value: Any) -> cp.Parameter:
        leaf = cp.Parameter(np.shape(value))
        values[leaf] = value
        return leaf

    q, F, g, G, h = (parameter(parts[name]) for name in "qFgGh")
    cones = [map(parameter, cone) for cone in zip(*(parts[name] for name in "Abcd"), strict=True)]
    constraints = [cp.SOC(c @ z + d, A @ z + b) for A, b, c, d in cones]
    return cp.Problem(cp.Minimize(q @ z), [*constraints, F @ z == g, G @ z <= h]), values, z


def sdp(n: int, rng: np.random.Generator) -> Model:
    """The paper's SDP."""
    parts, Z = workloads.sdp_parts(n, rng), cp.Variable((n, n), symmetric=True)
    C, A, b = (cp.Parameter(parts[name].shape) for name in "CAb")
    problem = cp.Problem(cp.Minimize(cp.sum(cp.multiply(C, Z))), [A @ cp.vec(Z, order="F") == b, Z >> 0])
    return problem, {C: parts["C"], A: parts["A"], b: parts["b"]}, Z


def common_lyapunov(modes: Any, floor: float = 0.0) -> Model:
    """The common-Lyapunov SDP. To be DPP, its parameters are the modes' Kronecker squares."""
    d = modes.shape[-1]
    P, t = cp.Variable((d, d), symmetric=True), cp.Variable()
    values = {cp.Parameter((d * d, d * d)): np.kron(A.T, A.T) for A in modes}
    images = [cp.reshape(K @ cp.vec(P, order="F"), (d, d), order="F") for K in values]
    constraints = [P >> floor * np.eye(d), cp.trace(P) == 1, *(P - image >> t * np.eye(d) for image in images)]
    return cp.Problem(cp.Maximize(t), constraints), values, t


def lyapunov(d: int, rng: np.random.Generator) -> Model:
    """`common_lyapunov` for two random modes."""
    return common_lyapunov(workloads.switched_modes(d, rng))


WORKLOADS = {
    "batch": (batch, 512),
    "socp 20": (socp, 20),
    "socp 100": (socp, 100),
    "sdp 20": (sdp, 20),
    "sdp 50": (sdp, 50),
    "lyapunov 10": (lyapunov, 10),
}


class Measured(NamedTuple):
    """Median seconds, and the loss's slopes along `directions`."""

    backward: float
    step: float
    slopes: list[float]


def build(name: str, kind: Any, **options: Any) -> tuple[Any, list[torch.Tensor]]:
    model, size = WORKLOADS[name]
    problem, values, variable = model(size, np.random.default_rng(0))
    tensors = [torch.tensor(value, requires_grad=True) for value in values.values()]
    return kind(problem, list(values), [variable], **options), tensors


def loss_of(solution: torch.Tensor) -> torch.Tensor:
    return (solution * torch.tensor(np.random.default_rng(1).standard_normal(solution.shape))).sum()


def directions(tensors: list[torch.Tensor]) -> Iterator[list[torch.Tensor]]:
    rng = np.random.default_rng(2)
    for _ in range(3):
        yield [torch.tensor(rng.standard_normal(tensor.shape)) for tensor in tensors]


def measure(layer: Any, tensors: list[torch.Tensor], extra: Callable[[], float] = lambda: 0.0) -> Measured:
    """Repeats a step for a while. The first one warms up, and counts only if it is very long."""
    steps, backwards = [], []
    while not steps or (sum(steps[1:]) < BUDGET_SECONDS and steps[0] < 5 * BUDGET_SECONDS):
        for tensor in tensors:
            tensor.grad = None
        start = time.perf_counter()
        loss = loss_of(layer(*tensors)[0])
        middle = time.perf_counter()
        loss.backward()
        end = time.perf_counter()
        steps.append(end - start)
        backwards.append(end - middle + extra())
    pairs = (zip(tensors, direction, strict=True) for direction in directions(tensors))
    slopes = [sum(float((tensor.grad * d).sum()) for tensor, d in pair) for pair in pairs]
    return Measured(*(statistics.median(times[1:] or times) for times in (backwards, steps)), slopes)


def peer(name: str, solver: str) -> Measured:
    from cvxpylayers.torch import CvxpyLayer

    warnings.simplefilter("ignore")
    return measure(*build(name, CvxpyLayer, solver=solver))


def ours(name: str) -> tuple[Measured, float, list[float]]:
    """A step; the backward pass with its reduction and factorisation; and the true slopes."""
    from dopt._batch import Batch
    from dopt._layers.native import HEADER
    from dopt.torch import CvxpyLayer

    layer, tensors = build(name, CvxpyLayer)
    default = measure(layer, tensors)

    # The core's solver has reduced and factored by the end of the forward pass. To charge both to the
    # backward pass, hand the same solutions to a layer that does not polish, and time its reduction.
    core = layer._settings.engine.core
    n, m = core.structure.n, core.structure.m
    points = [np.split(state[HEADER:], [n, n + m]) for state in core.last()[1]]
    calls, seconds, fill = iter(range(sys.maxsize)), [], Batch.fill

    def timed_fill(*arguments: Any) -> None:
        start = time.perf_counter()
        fill(*arguments)
        seconds.append(time.perf_counter() - start)

    replaying = build(name, CvxpyLayer, polish=False, solver=lambda *_, P: points[next(calls) % len(points)])
    with mock.patch.object(Batch, "fill", timed_fill):
        included = measure(*replaying, extra=seconds.pop).backward

    def loss_at(step: float, direction: list[torch.Tensor]) -> float:
        moved = (tensor.detach() + step * d for tensor, d in zip(tensors, direction, strict=True))
        return float(loss_of(layer(*moved, warm_start=True)[0]))

    return default, included, [(loss_at(1e-7, d) - loss_at(-1e-7, d)) / 2e-7 for d in directions(tensors)]


def compare(names: list[str]) -> None:
    columns = ["workload", "layer", "backward (ms)", "ratio", "whole step (ms)", "ratio", "gradient's error"]
    timing.print_header("PyTorch layers", columns)
    ms = timing.milliseconds
    for name in names:
        own, included, truth = ours(name)
        error = f"{timing.relative_error(own.slopes, truth):.0e}"
        timing.print_row([name, "dOPT", f"{ms(included)} ({ms(own.backward)})", 1, ms(own.step), 1, error])
        for label, solver in (("cvxpylayers", "DIFFCP"), ("Moreau", "MOREAU")):
            try:
                backward, step, slopes = timing.within(PEER_SECONDS, peer, name, solver)
            except timing.PeerFailed as failure:
                timing.print_row([name, label, failure, "", "", "", ""])
                continue
            times = [
                ms(backward),
                f"{backward / included:.1f} ({backward / own.backward:.1f})",
                ms(step),
                f"{step / own.step:.1f}",
            ]
            timing.print_row([name, label, *times, f"{timing.relative_error(slopes, truth):.0e}"])
    print("\ndOPT's first backward time starts from a solution found elsewhere, so it includes reducing and")
    print("factoring. In brackets is `backward()` after its own solver. Moreau runs on the CPU, under cvxpylayers.")


def torch_step(problem: cp.Problem, values: dict[cp.Parameter, Any], x: cp.Variable) -> Callable[[], object]:
    from dopt.torch import CvxpyLayer

    layer = CvxpyLayer(problem, list(values), [x])
    tensors = [torch.tensor(value, requires_grad=True) for value in values.values()]
    optimiser = torch.optim.SGD(tensors, lr=1e-5)

    def step() -> None:
        optimiser.zero_grad()
        layer(*tensors)[0].square().sum().backward()
        optimiser.step()

    return step


def jax_step(problem: cp.Problem, values: dict[cp.Parameter, Any], x: cp.Variable) -> Callable[[], object]:
    import jax

    from dopt.jax import CvxpyLayer

    layer, arrays = CvxpyLayer(problem, list(values), [x]), list(values.values())

    @jax.jit
    def update(arrays: list[Any]) -> list[Any]:
        gradients = jax.grad(lambda arrays: (layer(*arrays)[0] ** 2).sum())(arrays)
        return [array - 1e-5 * gradient for array, gradient in zip(arrays, gradients, strict=True)]

    def step() -> None:
        arrays[:] = jax.block_until_ready(update(arrays))

    return step


def memory() -> None:
    marks = [STEPS // 10, STEPS // 4, STEPS // 2, STEPS]
    timing.print_header("Resident memory (MB) in training", ["layer", *(f"after {mark:,} steps" for mark in marks)])
    for label, make_step in (("PyTorch", torch_step), ("JAX, under jit", jax_step)):
        step, sizes = make_step(*batch(1, np.random.default_rng(0))), []
        for count in range(1, STEPS + 1):
            step()
            if count in marks:
                pages = int(Path("/proc/self/statm").read_text().split()[1])
                sizes.append(f"{pages * os.sysconf('SC_PAGE_SIZE') / 1e6:.1f}")
        timing.print_row([label, *sizes])


def build_portfolio(n: int) -> tuple[float, int]:
    """The seconds to make a layer for ‖Lᵀx‖² with an n by n parameter, and the bytes that this adds to the peak."""
    from dopt.torch import CvxpyLayer

    def make(n: int) -> None:
        x, L, mean = cp.Variable(n), cp.Parameter((n, n)), cp.Parameter(n)
        problem = cp.Problem(cp.Minimize(cp.sum_squares(L.T @ x) - mean @ x), [cp.sum(x) == 1, x >= 0])
        CvxpyLayer(problem, [L, mean], [x])

    def peak() -> int:
        return 1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])

    make(2)  # which imports the rest
    Path("/proc/self/clear_refs").write_text("5")  # resets the peak
    before, start = peak(), time.perf_counter()
    make(n)
    return time.perf_counter() - start, peak() - before


def building() -> None:
    timing.print_header("Making a layer for sum_squares(L.T @ x)", ["n", "seconds", "MB", "bytes per entry of L"])
    for n in (500, 1000, 2000):
        seconds, added = timing.within(PEER_SECONDS, build_portfolio, n)
        timing.print_row([f"{n:,}", f"{seconds:.2f}", f"{added / 1e6:.0f}", added // n**2])


def main() -> None:
    known = ["memory", "building", *WORKLOADS]
    names = sys.argv[1:] or known
    if unknown := set(names) - set(known):
        sys.exit(f"no workload is called {unknown.pop()!r}; there are {known}")
    print(timing.hardware())
    if "memory" in names:  # first, while no larger problem's memory is being handed back
        memory()
    if "building" in names:
        building()
    if timed := [name for name in names if name in WORKLOADS]:
        compare(timed)


if __name__ == "__main__":
    main()
