"""NonlinearLayer beside Ipopt, as CasADi carries it: a batch of swing-ups, and Hock and Schittkowski's problems."""

from __future__ import annotations

import argparse
import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from hock_schittkowski import PROBLEMS, Problem
from timing import hardware, median_time, milliseconds, print_header, print_row

import dopt
from dopt.torch import NonlinearLayer

PERIOD, GRAVITY, TORQUE = 0.1, 10, 6
QUIET = {"ipopt.print_level": 0, "ipopt.sb": "yes", "print_time": False, "show_eval_warnings": False}

# A warm step follows one whose starting states differ by Gaussian noise of this size.
DRIFT = 0.01


def swing_up(xp: Any, join: Callable[..., Any], horizon: int) -> tuple[Callable[..., Any], ...]:
    """Returns f, G and h. The variables are the angles, the speeds and the torques, and the parameter is the state."""

    def parts(z: Any) -> tuple[Any, Any, Any]:
        return z[:horizon], z[horizon : 2 * horizon], z[2 * horizon :]

    def cost(z: Any, state: Any) -> Any:
        angle, speed, torque = parts(z)
        return xp.sum(2 * (1 - xp.cos(angle)) + 0.1 * speed**2 + 0.01 * torque**2)

    def limits(z: Any, state: Any) -> Any:
        return join([TORQUE - parts(z)[2], TORQUE + parts(z)[2]])

    def dynamics(z: Any, state: Any) -> Any:
        angle, speed, torque = parts(z)
        last_angle, last_speed = join([state[:1], angle[:-1]]), join([state[1:], speed[:-1]])
        pushed = last_speed + PERIOD * (GRAVITY * xp.sin(last_angle) + torque)
        return join([speed - pushed, angle - last_angle - PERIOD * speed])

    return cost, limits, dynamics


def pendulums(count: int, horizon: int, seed: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """Returns the starting states, and first guesses that hold them with no torque."""
    states = np.random.default_rng(seed).uniform([-np.pi, -1], [np.pi, 1], (count, 2))
    return states, np.hstack([states.repeat(horizon, axis=1), np.zeros((count, horizon))])


def ipopt_swing_ups(states: np.ndarray, guesses: np.ndarray) -> tuple[float, np.ndarray]:
    """Returns the seconds of the bare solves, and the costs, which are NaN where Ipopt failed."""
    import casadi

    horizon = guesses.shape[1] // 3
    z, state = casadi.SX.sym("z", 3 * horizon), casadi.SX.sym("state", 2)
    cost, _, dynamics = swing_up(casadi, casadi.vcat, horizon)
    solver = casadi.nlpsol("ipopt", "ipopt", {"x": z, "p": state, "f": cost(z, state), "g": dynamics(z, state)}, QUIET)
    bound = np.repeat([np.inf, np.inf, TORQUE], horizon)
    seconds, costs = 0.0, []
    for own, guess in zip(states, guesses, strict=True):
        began = time.perf_counter()
        found = solver(x0=guess, p=own, lbx=-bound, ubx=bound, lbg=0, ubg=0)
        seconds += time.perf_counter() - began
        costs.append(float(found["f"]) if solver.stats()["success"] else np.nan)
    return seconds, np.array(costs)


def torch_step(horizon: int) -> Callable[..., tuple[Any, Any]]:
    """Returns a whole step: the solve, a random linear loss and its gradient. It gives the solutions and statuses."""
    layer = NonlinearLayer(*swing_up(torch, torch.cat, horizon))
    weights = torch.tensor(np.random.default_rng(1).normal(size=3 * horizon))

    def step(states: np.ndarray, guesses: np.ndarray, warm: bool) -> tuple[Any, Any]:
        state = torch.tensor(states, requires_grad=True)
        z, _, status = layer(state, start=torch.tensor(guesses), warm_start=warm, return_status=True)
        (z @ weights).sum().backward()
        return z.detach().numpy(), status.numpy()

    return step


def jax_step(horizon: int) -> Callable[..., tuple[Any, Any]]:
    """As `torch_step`, under `jit`."""
    import jax

    jax.config.update("jax_enable_x64", True)
    layer = dopt.jax.NonlinearLayer(*swing_up(jax.numpy, jax.numpy.concatenate, horizon))
    weights = np.random.default_rng(1).normal(size=3 * horizon)

    def loss(states: Any, guesses: Any, warm: bool) -> Any:
        z, _, status = layer(states, start=guesses, warm_start=warm, return_status=True)
        return (z @ weights).sum(), (z, status)

    compiled = jax.jit(jax.grad(loss, has_aux=True), static_argnums=2)
    return lambda *arguments: tuple(map(np.asarray, jax.block_until_ready(compiled(*arguments))[1]))


def time_swing_ups(count: int = 256, horizon: int = 30) -> None:
    states, guesses = pendulums(count, horizon)
    peer, peer_costs = min((ipopt_swing_ups(states, guesses) for _ in range(2)), key=lambda run: run[0])
    print_header(f"{count} swing-ups of {horizon} steps", ["", "ms", "Ipopt's time over it", "solved", "mean cost"])
    print_row(
        ["Ipopt, bare solves", milliseconds(peer), 1, np.isfinite(peer_costs).sum(), f"{np.nanmean(peer_costs):.2f}"]
    )
    cost, random = swing_up(np, np.concatenate, horizon)[0], np.random.default_rng(2)
    for name, step in (("PyTorch", torch_step(horizon)), ("JAX", jax_step(horizon))):
        for warm in (False, True):

            def once(step: Any = step, warm: bool = warm) -> Any:
                return step(states + warm * DRIFT * random.normal(size=states.shape), guesses, warm)

            z, status = once()
            seconds, mean = median_time(once, 3), np.mean([cost(own, None) for own in z[status == 0]])
            title = f"{name}, {'warm' if warm else 'cold'} step"
            print_row([title, milliseconds(seconds), f"{peer / seconds:.1f}", (status == 0).sum(), f"{mean:.2f}"])


def time_horizons(count: int = 16) -> None:
    print_header(f"{count} pendulums that start near the top", ["horizon", "cold step, ms", "for each stage, µs"])
    for horizon in (30, 120, 480, 1920):
        step, (states, guesses) = torch_step(horizon), (0.1 * part for part in pendulums(count, horizon))
        assert (step(states, guesses, False)[1] == 0).all()
        seconds = median_time(lambda: step(states, guesses, False), 1.5)  # noqa: B023
        print_row([horizon, milliseconds(seconds), f"{1e6 * seconds / horizon / count:.0f}"])


def layer_of(problem: Problem) -> NonlinearLayer:
    """The layer for a problem, with its bounds among the inequalities."""

    def stacked(z: torch.Tensor, rows: list[torch.Tensor]) -> torch.Tensor:
        return torch.stack(rows) if rows else z[:0]

    def inequalities(z: torch.Tensor) -> torch.Tensor:
        lower, upper = z.new_tensor(problem.lower), z.new_tensor(problem.upper)
        own = stacked(z, problem.formulas(torch, *z)[2])
        return torch.cat([own, (z - lower)[lower.isfinite()], (upper - z)[upper.isfinite()]])

    return NonlinearLayer(
        lambda z: problem.formulas(torch, *z)[0], inequalities, lambda z: stacked(z, problem.formulas(torch, *z)[1])
    )


def by_layer(problem: Problem, start: np.ndarray) -> np.ndarray | None:
    with warnings.catch_warnings(), torch.no_grad():
        warnings.simplefilter("ignore", dopt.DerivativeWarning)
        z, _, status = layer_of(problem)(start=torch.tensor(start), return_status=True)
    return z.numpy() if status >= 0 else None


def by_ipopt(problem: Problem, start: np.ndarray) -> np.ndarray | None:
    import casadi

    z = casadi.SX.sym("z", len(start))
    f, equalities, inequalities = problem.formulas(casadi, *casadi.vertsplit(z))
    solver = casadi.nlpsol("ipopt", "ipopt", {"x": z, "f": f, "g": casadi.vertcat(*equalities, *inequalities)}, QUIET)
    most = [0] * len(equalities) + [np.inf] * len(inequalities)
    found = solver(x0=start, lbx=problem.lower, ubx=problem.upper, lbg=0, ubg=most)
    return found["x"].full().ravel() if solver.stats()["success"] else None


def value_at(problem: Problem, z: np.ndarray | None) -> float:
    """The objective at a point that a solver calls a minimum, or NaN unless it is feasible to 1e-6 of its size."""
    if z is None:
        return np.nan
    f, equalities, inequalities = problem.formulas(np, *z)
    slacks = [*(-abs(value) for value in equalities), *inequalities, *(z - problem.lower), *(problem.upper - z)]
    return float(f) if min(slacks) >= -1e-6 * max(1, np.abs(z).max()) else np.nan


def is_published(problem: Problem, value: float) -> bool:
    return value <= problem.least + 1e-5 * max(1, abs(problem.least))


def count_minima(random_starts: int = 3) -> None:
    random, solvers = np.random.default_rng(2026), {"dOPT": by_layer, "Ipopt": by_ipopt}
    usual = [(name, problem, np.array(problem.start)) for name, problem in PROBLEMS.items()]
    moved = [
        (name, problem, np.clip(z + np.maximum(1, abs(z)) * random.normal(size=len(z)), problem.lower, problem.upper))
        for name, problem, z in usual * random_starts
    ]
    for title, runs in (("their usual points", usual), ("random points within their bounds", moved)):
        columns = ["", "a minimum", "the published value", "no minimum", "another minimum"]
        print_header(f"Hock and Schittkowski's problems, {len(runs)} runs from {title}", columns)
        for solver, solve in solvers.items():
            values = [(name, problem, value_at(problem, solve(problem, start))) for name, problem, start in runs]
            failed = [name for name, _, value in values if np.isnan(value)]
            other = [name for name, problem, value in values if not (np.isnan(value) or is_published(problem, value))]
            names = (" ".join(dict.fromkeys(name[2:] for name in group)) for group in (failed, other))
            print_row([solver, len(runs) - len(failed), len(runs) - len(failed) - len(other), *names])


if __name__ == "__main__":
    parts = {"swing-up": time_swing_ups, "horizons": time_horizons, "minima": count_minima}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; by default all")
    print(hardware())
    for part in parser.parse_args().parts or parts:
        parts[part]()
