"""The steps of steps.py that are whole models: a chain of filters, and the examples' layers.

Each function takes a library's name, and returns a step. That returns the loss, and its gradient
in the argument `at`, so that differences of the one can judge the other.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import step_problems
from workloads import Array


class Model(NamedTuple):
    """`step(prepare(at))` returns the loss and its gradient."""

    at: Array
    prepare: Callable[[Array], Any]
    step: Callable[[Any], tuple[Any, Any]]


def _jax_model(loss: Callable[[Any], Any], at: Array, *, compiled: bool = True) -> Model:
    import jax

    step = jax.jit(jax.value_and_grad(loss)) if compiled else jax.value_and_grad(loss)
    return Model(at, jax.device_put, lambda at: jax.block_until_ready(step(at)))


def rollout(library: str) -> Model:
    """200 filters under `lax.scan`. Each one's solution moves the next one's costs."""
    import jax

    jax.config.update("jax_enable_x64", True)
    batch = step_problems.filters(200, np.random.default_rng(0))
    if library == "qpax":
        from qpax import solve_qp_primal

        def solve(A: Any, b: Any, c: Any, P: Any) -> Any:
            return (solve_qp_primal(P, c, np.zeros((0, batch.n)), np.zeros(0), A, b),)
    else:
        from dopt.jax import ConicLayer

        solve = ConicLayer(batch.cones, outputs=["x"])

    def advance(before: Any, item: tuple[Any, ...]) -> tuple[Any, Any]:
        A, b, c, P = item
        (x,) = solve(A, b, c + 0.1 * before, P)
        return x, x

    def loss(c: Any) -> Any:
        items = batch.data["A"], batch.data["b"], c, batch.data["P"]
        return (jax.lax.scan(advance, np.zeros(batch.n), items)[1] * batch.weights).sum()

    return _jax_model(loss, batch.data["c"])


def _torch_model(library: str, problem: Any, values: dict[Any, Array], learnt: list[Any], x: Any) -> Model:
    """The first of the learnt parameters is the model's argument."""
    import torch

    if library == "cvxpylayers":
        from cvxpylayers.torch import CvxpyLayer
    else:
        from dopt.torch import CvxpyLayer

    layer, ids = CvxpyLayer(problem, list(values), [x]), [parameter.id for parameter in learnt]
    tensors = {p.id: torch.tensor(value, requires_grad=p.id in ids) for p, value in values.items()}
    weights = torch.tensor(np.random.default_rng(1).standard_normal((64, x.size)))

    def step(at: torch.Tensor) -> tuple[Any, Any]:
        tensors[ids[0]] = at
        loss = (layer(*tensors.values())[0] * weights).sum()
        return loss.detach(), torch.autograd.grad(loss, [tensors[k] for k in ids])[0]

    return Model(values[learnt[0]], lambda at: torch.tensor(at, requires_grad=True), step)


def projection(library: str) -> Model:
    """The layer of examples/projection.py: 64 points in R⁴, and a shared polytope with 6 faces."""
    import cvxpy as cp

    rng = np.random.default_rng(0)
    x, point, normals, offsets = cp.Variable(4), cp.Parameter(4), cp.Parameter((6, 4)), cp.Parameter(6)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - point)), [normals @ x <= offsets])
    values = {point: 2 * rng.standard_normal((64, 4)), normals: rng.standard_normal((6, 4)), offsets: np.ones(6)}
    return _torch_model(library, problem, values, [normals], x)


def portfolio(library: str) -> Model:
    """The layer of examples/portfolio.py: 64 days of 8 assets. cvxpylayers needs a factor of the risk."""
    import cvxpy as cp

    rng = np.random.default_rng(0)
    factor = np.eye(8) + 0.1 * rng.standard_normal((8, 8))
    x, forecast, risk = cp.Variable(8, nonneg=True), cp.Parameter(8), cp.Parameter((8, 8), PSD=library == "dOPT")
    variance = cp.quad_form(x, risk) if library == "dOPT" else cp.sum_squares(risk.T @ x)
    problem = cp.Problem(cp.Maximize(forecast @ x - variance), [cp.sum(x) == 1])
    values = {forecast: 0.5 * rng.standard_normal((64, 8)), risk: factor @ factor.T if library == "dOPT" else factor}
    return _torch_model(library, problem, values, [forecast, risk], x)


def control(library: str) -> Model:
    """The cost of examples/control.py: 8 runs of 20 steps. cvxpylayers cannot be compiled, so it loops."""
    import cvxpy as cp
    import jax

    jax.config.update("jax_enable_x64", True)
    if library == "cvxpylayers":
        from cvxpylayers.jax import CvxpyLayer
    else:
        from dopt.jax import CvxpyLayer

    A, B, horizon = np.array([[1.0, 0.2], [0.0, 1.0]]), np.array([[0.02], [0.2]]), 20
    u, drift, gain = cp.Variable(1), cp.Parameter(2), cp.Parameter((2, 1))
    objective = 0.1 * cp.sum_squares(u) + cp.sum_squares(drift + gain @ u)
    policy = CvxpyLayer(cp.Problem(cp.Minimize(objective), [u >= -1, u <= 1]), [drift, gain], [u])

    def loss(S: Any) -> Any:
        def advance(states: Any, _: None = None) -> tuple[Any, Any]:
            (forces,) = policy(states @ (S @ A).T, S @ B)
            return states @ A.T + forces @ B.T, (states**2).sum() + 0.1 * (forces**2).sum()

        states, total = jax.device_put(np.random.default_rng(0).standard_normal((8, 2))), 0.0
        if library == "dOPT":
            return jax.lax.scan(advance, states, length=horizon)[1].sum()
        for _ in range(horizon):
            states, cost = advance(states)
            total += cost
        return total

    return _jax_model(loss, np.array([[1.0, 0.3], [0.0, 1.0]]), compiled=library == "dOPT")


MODELS = {
    "rollout": rollout,
    "projection example": projection,
    "portfolio example": portfolio,
    "control example": control,
}
