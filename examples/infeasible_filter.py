"""A safety filter that starts out infeasible on many states, and is trained back.

A cart brakes before a wall. Its filter keeps the acceleration within the motor's limits, and below the ceiling that a
learnt barrier condition sets. At first that ceiling often asks for more braking than the motor has, so the filter has
no solution there, and an ordinary layer would have no gradient either. With `relax`, it brakes as hard as it can, and
returns by how much the ceiling was missed. A loss on that violation teaches the barrier what the motor can do.
"""

import argparse

import cvxpy as cp
import torch

from dopt.torch import CvxpyLayer

MOTOR, STATES, STEPS = 1.0, 256, 150


class Filter(torch.nn.Module):
    """Maps the distance to the wall, the speed and a wanted acceleration to a safe one and a violation."""

    def __init__(self) -> None:
        super().__init__()
        acceleration, wanted, ceiling = cp.Variable(bounds=[-MOTOR, MOTOR]), cp.Parameter(), cp.Parameter()
        problem = cp.Problem(cp.Minimize(cp.square(acceleration - wanted)), [acceleration <= ceiling])
        self.layer = CvxpyLayer(problem, [wanted, ceiling], [acceleration], relax=True)  # the bounds stay hard
        self.log_rates = torch.nn.Parameter(torch.tensor([0.1, 6.0]).log())

    def forward(self, distance: torch.Tensor, speed: torch.Tensor, wanted: torch.Tensor) -> tuple[torch.Tensor, ...]:
        # The distance may decay no faster than a second-order system with these two rates would let it.
        rates = self.log_rates.exp()
        return self.layer(wanted, rates.prod() * distance - rates.sum() * speed)


def main(plot: str | None = None) -> dict[str, float]:
    """Returns the share of states on which the filter is infeasible, before and after training."""
    torch.manual_seed(0)
    distance = 1 + 3 * torch.rand(STATES)
    speed = 0.9 * (MOTOR * distance).sqrt() * torch.rand(STATES)  # from which the cart can easily stop
    # The driver pushes on, and the demonstrations show how a careful one would have held back.
    wanted, shown = torch.full((STATES,), 0.8), (0.25 * distance - speed).clamp(-MOTOR, 0.8)
    model, violations = Filter(), []
    optimiser = torch.optim.Adam(model.parameters(), lr=0.05)
    for step in range(STEPS):
        acceleration, violation = model(distance, speed, wanted)
        loss = (acceleration - shown).square().mean() + violation.mean()
        optimiser.zero_grad()
        loss.backward()
        optimiser.step()
        violations.append(violation.detach())
        if step % 25 == 0 or step == STEPS - 1:
            print(f"step {step:3}   loss {loss.item():.4f}   infeasible on {int((violation > 0).sum())} states")
    if plot:
        draw(plot, distance, speed, {"before training": violations[0], "after training": violations[-1]})
    return {name: float((violations[k] > 0).float().mean()) for name, k in (("before", 0), ("after", -1))}


def draw(path: str, distance: torch.Tensor, speed: torch.Tensor, violations: dict[str, torch.Tensor]) -> None:
    """Plots the states, with those on which the filter is infeasible marked."""
    from matplotlib.figure import Figure

    figure = Figure((9, 3.3), layout="constrained")
    for axes, (name, violation) in zip(figure.subplots(1, 2, sharey=True), violations.items(), strict=True):
        axes.plot(distance[violation == 0], speed[violation == 0], ".", color="C0", label="feasible")
        axes.plot(distance[violation > 0], speed[violation > 0], "x", color="C3", label="infeasible")
        axes.set(title=name, xlabel="distance to the wall")
    figure.axes[0].set_ylabel("speed")
    figure.axes[1].legend(loc="upper left")
    figure.savefig(path, dpi=90)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plot", help="a file to draw the results in, such as plot.png")
    main(parser.parse_args().plot)
