"""Tuning model predictive control in JAX: learn the terminal cost that makes a short horizon act like a long one.

A cart with a bounded force must stop at the origin. Planning three steps ahead, it brakes too late. Each step of a
simulation solves the planner's quadratic program, and the gradient of the simulation's cost goes back through all of
them.
"""

import argparse
from collections.abc import Callable

import cvxpy as cp
import jax
import jax.numpy as jnp
import numpy as np

from dopt.jax import CvxpyLayer

# The state is the cart's position and speed.
PERIOD, INPUT_COST, SHORT, LONG, DURATION, STEPS = 0.2, 0.05, 3, 25, 40, 30
A, B = np.array([[1.0, PERIOD], [0.0, 1.0]]), np.array([PERIOD**2 / 2, PERIOD])
STARTS = np.array([[3.0, 0.0], [-2.0, 0.5], [1.0, 1.5], [-1.0, -1.0]])

Simulation = Callable[[jax.Array], tuple[jax.Array, jax.Array]]


def simulation(horizon: int) -> Simulation:
    """Returns a function from the terminal cost's factor to the mean cost of the runs, and their positions."""
    states, forces = cp.Variable((horizon + 1, 2)), cp.Variable(horizon)
    now, terminal = cp.Parameter(2), cp.Parameter((2, 2))
    running = cp.sum_squares(states[1:, 0]) + INPUT_COST * cp.sum_squares(forces)
    dynamics = [states[0] == now, states[1:] == states[:-1] @ A.T + cp.outer(forces, B)]
    objective = cp.Minimize(running + cp.sum_squares(terminal @ states[-1]))
    plan = CvxpyLayer(cp.Problem(objective, [*dynamics, forces >= -1, forces <= 1]), [now, terminal], [forces])

    def simulate(factor: jax.Array) -> tuple[jax.Array, jax.Array]:
        def advance(states: jax.Array, _: None) -> tuple[jax.Array, tuple[jax.Array, jax.Array]]:
            force = plan(states, factor)[0][:, 0]  # the runs are a batch, and each applies its plan's first force
            return states @ A.T + jnp.outer(force, B), (states[:, 0], force)

        _, (positions, applied) = jax.lax.scan(advance, jnp.asarray(STARTS), length=DURATION)
        return jnp.mean(positions**2 + INPUT_COST * applied**2), positions

    return simulate


def main(plot: str | None = None) -> dict[str, float]:
    """Returns the cost with the short horizon before and after tuning, and with the long one."""
    cost_and_gradient = jax.jit(jax.value_and_grad(simulation(SHORT), has_aux=True))
    factor = first = 0.1 * jnp.eye(2)
    costs, runs = [], []
    for step in range(STEPS):
        (cost, positions), gradient = cost_and_gradient(factor)
        factor -= 0.3 * 0.93**step * gradient / jnp.linalg.norm(gradient)
        costs.append(float(cost))
        runs.append(positions)
    ideal, ideal_run = simulation(LONG)(first)
    names = f"horizon {SHORT}", f"horizon {SHORT}, tuned", f"horizon {LONG}"
    for name, cost in zip(names, (costs[0], costs[-1], ideal), strict=True):
        print(f"{name:17} cost {cost:.3f}")
    if plot:
        draw(plot, costs, float(ideal), dict(zip(names, (runs[0], runs[-1], ideal_run), strict=True)))
    return {"before": costs[0], "after": costs[-1], "long": float(ideal)}


def draw(path: str, costs: list[float], ideal: float, runs: dict[str, jax.Array]) -> None:
    """Plots the cost during tuning, and the first run under each controller."""
    from matplotlib.figure import Figure

    figure = Figure((9, 3), layout="constrained")
    left, right = figure.subplots(1, 2)
    left.plot(costs, color="C1")
    left.axhline(ideal, color="black", linestyle=":")
    left.set(xlabel="step", ylabel="cost of the simulations")
    for (name, positions), style in zip(runs.items(), ("C0", "C1", "k:"), strict=True):
        right.plot(PERIOD * np.arange(DURATION), positions[:, 0], style, label=name)
    right.set(xlabel="time", ylabel="position")
    right.legend()
    figure.savefig(path, dpi=90)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plot", help="a file to draw the results in, such as plot.png")
    main(parser.parse_args().plot)
