"""Learning a vehicle platoon's two modes, with a reward for their stability margin.

The platoon is that of Ben Makhlouf and Kowalewski (ARCH 2014). Each vehicle has a
spacing error, its rate, and an acceleration. In mode 0 the vehicles communicate,
and in mode 1 they do not.
"""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import scipy.linalg
import torch
from numpy.typing import NDArray

Array = NDArray[np.float64]
Margin = Callable[[torch.Tensor], torch.Tensor]

TRAJECTORIES, LENGTH, COMMANDS, SWITCH, PERIOD = 16, 30, 6, 14, 0.1
SEED = 12
REWARD, APPENDIX_REWARD = 0.0015, 0.015  # the margin's weight in the loss, for each dimension
SOFT_EPOCHS, HARD_EPOCHS = 50, 200
FLOOR = 1e-3  # of the Lyapunov matrix's eigenvalues

THREE_VEHICLES = [
    [1.6050, 4.8680, -3.5754, -0.8198, 0.4270, -0.0450, -0.1942, 0.3626, -0.0946],
    [0.8718, 3.8140, -0.0754, 1.1936, 3.6258, -3.2396, -0.5950, 0.1294, -0.0796],
    [0.7132, 3.5730, -0.0964, 0.8472, 3.2568, -0.0876, 1.2726, 3.0720, -3.1356],
]


class Epoch(NamedTuple):
    """An epoch's results, and the seconds of the margin's forward and backward passes."""

    loss: float
    margin: float
    forward: float
    backward: float


def connected(vehicles: int) -> Array:
    """Return the closed loop in continuous time: as published for three, and else by LQR."""
    d = 3 * vehicles
    loop = np.kron(np.eye(vehicles), [[0, 1, 0], [0, 0, -1], [0, 0, -2.0]])
    loop += np.kron(np.eye(vehicles, k=-1), [[0, 0, 0], [0, 0, 1], [0, 0, 0]])
    if vehicles == 3:
        loop[2::3] = THREE_VEHICLES
        return np.asarray(loop)
    throttle = 2 * np.eye(d)[:, 2::3]
    cost = scipy.linalg.solve_continuous_are(loop, throttle, np.eye(d), np.eye(vehicles))
    return np.asarray(loop - throttle @ throttle.T @ cost)


def true_modes(vehicles: int) -> tuple[Array, Array]:
    """Return both modes' state matrices and the leader's input vectors, in discrete time."""
    d = 3 * vehicles
    flows = np.zeros((2, d + 1, d + 1))
    flows[:, :d, :d], flows[:, 1, d] = connected(vehicles), 1
    for vehicle in range(vehicles - 1):
        flows[1, 3 * vehicle + 2, :d] *= np.arange(d) // 3 == vehicle
    steps = np.stack([scipy.linalg.expm(PERIOD * flow) for flow in flows])
    return steps[:, :d, :d], steps[:, :d, d]


def gaussian(generator: torch.Generator, *shape: int) -> Array:
    """Draw standard normal numbers."""
    return torch.randn(shape, generator=generator, dtype=torch.float64).numpy()


def observe(modes: Array, inputs: Array, generator: torch.Generator) -> tuple[Array, Array]:
    """Return noisy trajectories, indexed by time first, and the leader's commands.

    The numbers are drawn in the order of the authors' scripts, so that a seed gives their data.
    """
    d = modes.shape[-1]
    states = [0.35 * gaussian(generator, TRAJECTORIES, d)]
    draws = [
        [torch.empty((), dtype=torch.float64).uniform_(-2, 1, generator=generator).item() for _ in range(1 + COMMANDS)]
        for _ in range(TRAJECTORIES)
    ]
    commands = np.repeat(np.array(draws).T[1:, :, None], LENGTH // COMMANDS, axis=0)[:-1]  # the first is not used
    for k, command in enumerate(commands):
        mode = int(k >= SWITCH)
        states.append(states[-1] @ modes[mode].T + command * inputs[mode])
    clean, noise = np.stack(states), gaussian(generator, TRAJECTORIES, LENGTH, d).swapaxes(0, 1)
    return clean + 0.01 * clean.std(axis=(0, 1), ddof=1) * noise, commands


def first_guess(states: Array, commands: Array, inputs: Array, generator: torch.Generator) -> Array:
    """Fit one matrix to all transitions, and split it into two that differ slightly."""
    d = states.shape[-1]
    before, after = states[:-1].reshape(-1, d), (states[1:] - commands * inputs.mean(axis=0)).reshape(-1, d)
    pooled = np.linalg.solve(before.T @ before + 1e-5 * np.eye(d), before.T @ after).T
    nudge = gaussian(generator, d, d)
    nudge *= 1e-4 * np.linalg.norm(pooled) / np.linalg.norm(nudge)
    return np.stack([pooled - nudge, pooled + nudge])


def train(
    vehicles: int, margin: Margin, seed: int = SEED, mean: bool = True, reward: float = REWARD
) -> Iterator[Epoch]:
    """Run the paper's recipe. `margin` maps the two modes to t*.

    The one-step loss averages over the coordinates; without `mean` it sums over them.
    """
    generator = torch.Generator().manual_seed(seed)
    truth, known_inputs = true_modes(vehicles)
    observed = observe(truth, known_inputs, generator)
    modes = torch.tensor(first_guess(*observed, known_inputs, generator), requires_grad=True)
    states, commands, inputs = (torch.tensor(part) for part in (*observed, known_inputs))
    logit = torch.logit(torch.tensor(20.3 / (LENGTH - 1), dtype=torch.float64)).requires_grad_()
    times = torch.arange(LENGTH - 1, dtype=torch.float64)

    def blend(gate: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        """Return each transition's transposed matrix, and its input's effect."""
        shares = torch.stack([1 - gate, gate], dim=1)
        return torch.einsum("km,mij->kji", shares, modes), commands * (shares @ inputs)[:, None]

    def step(optimiser: torch.optim.Optimizer, fit: torch.Tensor) -> Epoch:
        optimiser.zero_grad()
        torch.autograd.backward(fit)
        start = time.perf_counter()
        t = margin(modes)
        middle = time.perf_counter()
        bonus = reward * 3 * vehicles * t
        torch.autograd.backward(-bonus)
        end = time.perf_counter()
        optimiser.step()
        return Epoch(fit.item() - bonus.item(), t.item(), middle - start, end - middle)

    # First the switch is soft, so that its time is learnt too, from whole rollouts.
    optimiser = torch.optim.Adam([{"params": [modes], "lr": 1e-3}, {"params": [logit], "lr": 5e-2}])
    for temperature in np.geomspace(3.0, 0.25, SOFT_EPOCHS):
        matrices, pushes = blend(torch.sigmoid((times - (LENGTH - 1) * torch.sigmoid(logit)) / temperature))
        rollout = [states[0]]
        for matrix, push in zip(matrices.unbind(), pushes.unbind(), strict=True):
            rollout.append(torch.addmm(push, rollout[-1], matrix))
        yield step(optimiser, torch.nn.functional.mse_loss(torch.stack(rollout), states))

    # Then it is fixed, and each transition is predicted from the observed state.
    gate = (times >= (LENGTH - 1) * torch.sigmoid(logit.detach())).double()
    optimiser = torch.optim.Adam([modes], lr=3e-3)
    active, weight = gate.long(), 1 if mean else 3 * vehicles
    targets = states[1:] - blend(gate)[1]
    for _ in range(HARD_EPOCHS):
        yield step(optimiser, weight * torch.nn.functional.mse_loss(states[:-1] @ modes[active].mT, targets))
