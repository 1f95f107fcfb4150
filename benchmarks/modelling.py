"""What it costs to state a model as one would write it, beside the nearest way round.

python benchmarks/modelling.py [SECTION ...]
"""

from __future__ import annotations

import argparse
import statistics
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import cvxpy as cp
import timing
import torch
from torch import Tensor

from dopt.torch import CvxpyLayer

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


SECTIONS = {"dpp": beyond_dpp}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"some of {', '.join(SECTIONS)}; all by default")
    torch.set_default_dtype(torch.float64)
    torch.manual_seed(0)
    warnings.simplefilter("ignore")
    print(timing.hardware())
    for name in parser.parse_args().sections or SECTIONS:
        SECTIONS[name]()


if __name__ == "__main__":
    main()
