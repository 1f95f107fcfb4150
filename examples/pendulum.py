"""Learning through a nonlinear controller: find a pendulum's mass and its controller's costs from demonstrations.

An expert swings a pendulum up with a torque that is too weak to lift it directly. We see only its noisy angles, speeds
and torques. Each step of training plans the same swings with the present mass and costs, and the gradient of the plans'
distance from the demonstrations goes back through the planner.
"""

import argparse

import torch
from torch import Tensor

from dopt.torch import NonlinearLayer

PERIOD, GRAVITY, TORQUE, HORIZON, SWINGS, NOISE, STEPS = 0.1, 10.0, 6.0, 30, 16, 0.05, 70
NAMES = "mass", "cost of speed", "cost of torque"
TRUE, FIRST_GUESS = (1.0, 0.1, 0.01), (0.6, 0.4, 0.05)


# A plan z holds the angles from upright, then the speeds, then the torques. `state` is the first angle and speed.
def cost(z: Tensor, state: Tensor, model: Tensor) -> Tensor:
    angle, speed, torque = z.reshape(3, HORIZON)
    return (2 * (1 - angle.cos()) + model[1] * speed**2 + model[2] * torque**2).sum()


def limits(z: Tensor, state: Tensor, model: Tensor) -> Tensor:
    torque = z[2 * HORIZON :]
    return torch.cat([TORQUE - torque, TORQUE + torque])


def dynamics(z: Tensor, state: Tensor, model: Tensor) -> Tensor:
    angle, speed, torque = z.reshape(3, HORIZON)
    last_angle, last_speed = torch.cat([state[:1], angle[:-1]]), torch.cat([state[1:], speed[:-1]])
    acceleration = GRAVITY * last_angle.sin() + torque / model[0]
    return torch.cat([speed - last_speed - PERIOD * acceleration, angle - last_angle - PERIOD * speed])


def main(plot: str | None = None) -> dict[str, float]:
    """Returns the learnt mass and costs."""
    random = torch.Generator().manual_seed(0)
    states = (2 * torch.rand(SWINGS, 2, generator=random, dtype=torch.float64) - 1) * torch.tensor([torch.pi, 1])
    at_rest = torch.cat([states.repeat_interleave(HORIZON, 1), states.new_zeros(SWINGS, HORIZON)], 1)
    expert, _ = NonlinearLayer(cost, limits, dynamics)(states, states.new_tensor(TRUE), start=at_rest)
    seen = expert + NOISE * torch.randn(expert.shape, generator=random, dtype=torch.float64)

    planner = NonlinearLayer(cost, limits, dynamics)
    logarithms = states.new_tensor(FIRST_GUESS).log().requires_grad_()
    optimiser = torch.optim.Adam([logarithms], lr=0.1, betas=(0.7, 0.9))
    schedule = torch.optim.lr_scheduler.LinearLR(optimiser, 1, 0, STEPS)
    models, plans = [], []
    for _ in range(STEPS):
        # A swing-up has many local minima. Starting from a demonstration finds the one that swings as it does.
        plan, _ = planner(states, logarithms.exp(), start=seen)
        models.append(logarithms.detach().exp())
        plans.append(plan.detach())
        optimiser.zero_grad()
        (plan - seen).square().mean(1).sqrt().mean().backward()
        optimiser.step()
        schedule.step()
    for name, first, learnt, true in zip(NAMES, FIRST_GUESS, models[-1], TRUE, strict=True):
        print(f"{name:15} first {first:.4f}  learnt {learnt:.4f}  true {true:.4f}")
    if plot:
        swing = int(states[:, 0].abs().argmax())
        draw(plot, torch.stack(models), seen[swing], plans[0][swing], plans[-1][swing])
    return dict(zip(NAMES, models[-1].tolist(), strict=True))


def draw(path: str, models: Tensor, seen: Tensor, before: Tensor, after: Tensor) -> None:
    """Plots the mass and the costs during training, and one swing's angles and torques."""
    from matplotlib.figure import Figure

    figure = Figure((9, 3), layout="constrained")
    left, middle, right = figure.subplots(1, 3)
    for k, name in enumerate(NAMES):
        left.semilogy(models[:, k], color=f"C{k + 2}", label=name)
        left.axhline(TRUE[k], color="black", linestyle=":")
    left.set(xlabel="step")
    left.legend(loc=(0.3, 0.62), fontsize="small")
    time = PERIOD * torch.arange(1, HORIZON + 1)
    for axes, part, name in ((middle, 0, "angle from upright"), (right, 2, "torque")):
        for z, style, label in ((seen, "k.", "demonstration"), (before, "C0", "before"), (after, "C1", "after")):
            axes.plot(time, z.reshape(3, HORIZON)[part], style, label=label)
        axes.set(xlabel="time", ylabel=name)
    middle.legend(fontsize="small")
    figure.savefig(path, dpi=90)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plot", help="a file to draw the results in, such as plot.png")
    main(parser.parse_args().plot)
