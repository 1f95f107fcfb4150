"""What it costs to state a model as one would write it, beside the nearest way round.

python benchmarks/modelling.py [SECTION ...]
"""

from __future__ import annotations

import argparse
import functools
import statistics
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.optimize
import timing
import torch
from torch import Tensor

import dopt
from dopt.torch import ConicLayer, CvxpyLayer

Model = Callable[..., Sequence[Tensor]]


def step_of(model: Model, values: Sequence[Tensor]) -> Callable[[], object]:
    """A forward pass, a loss and the gradients in every value."""
    tensors = [value.clone().requires_grad_() for value in values]
    return lambda: torch.autograd.grad(sum(result.sin().sum() for result in model(*tensors)), tensors)


def side_by_side(*steps: Callable[[], object], seconds: float = 1.0) -> list[float]:
    """The median seconds of each step. They take turns, so that a slow spell of the machine meets them all."""
    times: list[list[float]] = [[] for _ in steps]
    while len(times[0]) < 4 or sum(map(sum, times)) < seconds:
        for step, own in zip(steps, times, strict=True):
            start = time.perf_counter()
            step()
            own.append(time.perf_counter() - start)
    return [statistics.median(own[1:]) for own in times]


def layer_of(x: Any, objective: Any, constraints: list[Any], *parameters: Any, **options: Any) -> CvxpyLayer:
    return CvxpyLayer(cp.Problem(cp.Minimize(objective), constraints), parameters, [x], **options)


def restated_models(batch: int, n: int = 20, m: int = 30) -> Iterator[tuple[str, Model, Model, list[Tensor]]]:
    """Each model as written, its hand-made DPP form with the PyTorch that this needs, and values."""
    x, t, p, b, w = cp.Variable(n), cp.Variable(m), cp.Parameter(n), cp.Parameter(m), cp.Parameter(n, pos=True)
    g, cap, A, G = cp.Parameter(pos=True), cp.Parameter(n), cp.Parameter((m, n)), cp.Parameter((n, n))
    Q, L, near = cp.Parameter((n, n), PSD=True), cp.Parameter((n, n)), cp.sum_squares(x - p)
    at_p, at_b, at_A, at_G = (torch.randn(batch, *shape) for shape in [(n,), (m,), (m, n), (n, n)])
    at_g, at_w = 0.5 + torch.rand(batch), 0.5 + torch.rand(batch, n)

    def scaled(layer: CvxpyLayer, by: Callable[[Tensor], Tensor]) -> Model:
        return lambda g, A, b: layer(by(g)[:, None, None] * A, by(g)[:, None] * b)

    written = layer_of(x, g * cp.sum_squares(A @ x - b) + cp.sum_squares(x), [], g, A, b)
    by_hand = layer_of(x, g * cp.sum_squares(t) + cp.sum_squares(x), [t == A @ x - b], g, A, b)
    yield "`gamma * sum_squares(A @ x - b)`", written, by_hand, [at_g, at_A, at_b]
    written = layer_of(x, g * cp.norm1(A @ x - b) + cp.sum_squares(x), [], g, A, b)
    by_hand = layer_of(x, cp.norm1(A @ x - b) + cp.sum_squares(x), [], A, b)
    yield "`gamma * norm1(A @ x - b)`", written, scaled(by_hand, lambda g: g), [at_g, at_A, at_b]
    written, capped = layer_of(x, near, [x <= cp.log(w) / g], p, w, g), layer_of(x, near, [x <= cap], p, cap)
    yield "`x <= log(a) / b`", written, lambda p, w, g: capped(p, w.log() / g[:, None]), [at_p, at_w, at_g]
    written = layer_of(x, cp.sum_squares(x / w - p), [cp.sum(x) == 1, x >= 0], w, p)
    weighted = layer_of(x, cp.sum_squares(cp.multiply(w, x) - p), [cp.sum(x) == 1, x >= 0], w, p)
    yield "`x / p`", written, lambda w, p: weighted(1 / w, p), [at_w, at_p]
    written, cut = layer_of(x, near, [A @ G @ x <= 1], p, A, G), layer_of(x, near, [A @ x <= 1], p, A)
    yield "`F @ G @ x`", written, lambda p, F, G: cut(p, F @ G), [at_p, at_A, at_G]
    written = layer_of(x, near, [cp.quad_form(x, Q) <= 1], p, Q)
    ball = layer_of(x, near, [cp.sum_squares(L.T @ x) <= 1], p, L)
    at_Q = at_G @ at_G.mT / n + torch.eye(n)
    yield "`quad_form(x, Q) <= 1`", written, lambda p, Q: ball(p, torch.linalg.cholesky(Q)), [at_p, at_Q]


def beyond_dpp() -> None:
    columns = ["model", "batch", "as written (ms)", "hand-made DPP form (ms)", "ratio"]
    timing.print_header("A whole step of a problem that is not DPP", columns)
    for batch in (1, 128):
        for name, written, by_hand, values in restated_models(batch):
            torch.testing.assert_close(written(*values), by_hand(*values))
            ours, theirs = side_by_side(step_of(written, values), step_of(by_hand, values))
            timing.print_row([name, batch, *map(timing.milliseconds, (ours, theirs)), f"{ours / theirs:.2f}"])


def masks() -> None:
    columns = ["layer", "entries", "plain (ms)", "masked (ms)", "ratio"]
    timing.print_header("A whole step of 256 items, three tenths of whose scores are −∞", columns)
    for n in (8, 32, 128):
        x, p, scores = cp.Variable(n), cp.Parameter(n), torch.randn(256, n)
        masked = scores.masked_fill((torch.rand(256, n) < 0.3) & (torch.arange(n) > 0), -torch.inf)
        sparsemax = layer_of(x, cp.sum_squares(x - p), [cp.sum(x) == 1, x >= 0], p)
        softmax = layer_of(x, -p @ x - cp.sum(cp.entr(x)), [cp.sum(x) == 1], p)
        torch.testing.assert_close(softmax(masked)[0], masked.softmax(1))
        for name, layer in ("sparsemax", sparsemax), ("softmax", softmax):
            plain, ours = side_by_side(step_of(layer, [scores]), step_of(layer, [masked]))
            timing.print_row([name, n, *map(timing.milliseconds, (plain, ours)), f"{ours / plain:.2f}"])


def random_qps(batch: int, n: int, m: int, conflict: float) -> list[Tensor]:
    """A, b, c and P. As QPLayer needs, A is shared and its first row is an equality.

    The next three rows add up to zero, so they cannot all hold once `conflict` is taken off their slacks.
    """
    A, root, slacks = torch.randn(m, n), torch.randn(batch, n, n), torch.rand(batch, m)
    A[3], slacks[:, 0], slacks[:, 1:4] = -A[1] - A[2], 0, slacks[:, 1:4] - conflict
    b = torch.randn(batch, n) @ A.T + slacks
    return [A, b, torch.randn(batch, n), root @ root.mT / n + 0.1 * torch.eye(n)]


def slope_error(model: Model, values: list[Tensor], truth: Model) -> float:
    """The median relative error of a step's gradient in c along a direction, against differences of the truth."""
    (c, P), move = values, torch.randn_like(values[0])
    gradients: Any = step_of(model, values)()
    slopes = (gradients[0] * move).sum(1)
    after, before = (truth(c + step * move, P)[0].sin().sum(1) for step in (1e-5, -1e-5))
    return float(((slopes - (after - before) / 2e-5).abs() / slopes.abs().mean()).median())


def by_two_solves(*values: Tensor) -> list[Tensor]:
    """The closest feasible QPs' solutions, with the least shift from SciPy and the rest from Clarabel."""
    (A, *batched), found = (value.numpy() for value in values), []
    generators = np.hstack([A, -A, np.eye(len(A))[:, 1:]])
    for b, c, P in zip(*batched, strict=True):
        x, shifted = cp.Variable(len(c)), generators @ scipy.optimize.nnls(generators, b, maxiter=100_000)[0]
        constraints = [A[0] @ x == shifted[0], A[1:] @ x <= shifted[1:] + 1e-11]
        problem = cp.Problem(cp.Minimize(cp.quad_form(x, P, assume_PSD=True) / 2 + c @ x), constraints)
        problem.solve("CLARABEL", tol_feas=1e-12, tol_gap_abs=1e-12, tol_gap_rel=1e-12)
        found.append(x.value)
    return [torch.tensor(np.array(found))]


def relax() -> None:
    from proxsuite.torch.qplayer import QPFunction

    def qplayer(A: Tensor, b: Tensor, c: Tensor, P: Tensor) -> list[Tensor]:
        solve, upper = QPFunction(structural_feasibility=False), b[:, 1:]
        return [solve(P, c, A[:1], b[:, :1], A[1:], torch.full_like(upper, -1e20), upper)[0]]

    columns = ["variables", "rows", "infeasible", "layer", "step (ms)", "ratio", "error of x", "error of the gradient"]
    timing.print_header("A whole step of 32 QPs, with relax and with ProxSuite's QPLayer", columns)
    for n, m in (6, 8), (15, 20), (40, 50):
        # QPLayer's gradient in the bounds has the wrong shape, so only c and P are differentiated.
        layer, (A, b, *values) = ConicLayer({"z": 1, "l": m - 1}, outputs=["x"], relax=True), random_qps(32, n, m, 1.0)
        models = {"dOPT": lambda *v, layer=layer: layer(*v)[:1], "QPLayer": qplayer, "truth": by_two_solves}
        models = {name: functools.partial(model, A, b) for name, model in models.items()}
        truth, infeasible = models.pop("truth"), int((layer(A, b, *values)[1] > 0).sum())
        times = side_by_side(*(step_of(model, values) for model in models.values()))
        for (name, model), seconds in zip(models.items(), times, strict=True):
            errors = (
                timing.relative_error(*([f(*values)[0].numpy()] for f in (model, truth))),
                slope_error(model, values, truth),
            )
            speed = timing.milliseconds(seconds), f"{seconds / times[0]:.1f}"
            timing.print_row([n, m, infeasible, name, *speed, *(f"{error:.0e}" for error in errors)])

    timing.print_header("A whole step of 256 feasible QPs", ["variables", "rows", "plain (ms)", "relax (ms)", "ratio"])
    for n, m in (6, 8), (40, 50):
        layers = [ConicLayer({"z": 1, "l": m - 1}, outputs=["x"], relax=choice) for choice in (False, True)]
        values = random_qps(256, n, m, 0.0)
        plain, ours = side_by_side(*(step_of(lambda *v, one=one: one(*v)[:1], values) for one in layers))
        timing.print_row([n, m, *map(timing.milliseconds, (plain, ours)), f"{ours / plain:.2f}"])


SECTIONS = {"dpp": beyond_dpp, "masks": masks, "relax": relax}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"some of {', '.join(SECTIONS)}; all by default")
    torch.set_default_dtype(torch.float64)
    torch.manual_seed(0)
    torch.set_num_threads(1)
    dopt.set_threads(1)  # as QPLayer has
    warnings.simplefilter("ignore")
    print(timing.hardware())
    for name in parser.parse_args().sections or SECTIONS:
        SECTIONS[name]()


if __name__ == "__main__":
    main()
