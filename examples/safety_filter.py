"""A safety filter in PyTorch: train a robot's policy through the quadratic program that keeps it off obstacles.

The filter changes the policy's command as little as a control barrier function allows, so the robot is safe at every
step of training. Heading straight for the goal, it is held up behind an obstacle. The gradient through the filter
teaches it to turn early.
"""

import argparse

import cvxpy as cp
import torch

from dopt.torch import CvxpyLayer

CENTRES, RADII = torch.tensor([[-1.7, 0.0], [-0.4, 1.1]]), torch.tensor([0.7, 0.4])  # the goal is the origin
PERIOD, HORIZON, ROBOTS, STEPS = 0.2, 25, 12, 40
APPROACH = 1.5  # the fastest rate at which the barrier may decay; safe up to 1 / PERIOD


class Robot(torch.nn.Module):
    """Maps positions to safe velocities."""

    def __init__(self) -> None:
        super().__init__()
        velocity, wanted = cp.Variable(2), cp.Parameter(2)
        normals, allowances = cp.Parameter((len(RADII), 2)), cp.Parameter(len(RADII))
        constraints = [normals @ velocity >= -allowances, velocity >= -1, velocity <= 1]
        problem = cp.Problem(cp.Minimize(cp.sum_squares(velocity - wanted)), constraints)
        self.filter = CvxpyLayer(problem, parameters=[wanted, normals, allowances], variables=[velocity])
        self.detour = torch.nn.Sequential(torch.nn.Linear(2, 32), torch.nn.Tanh(), torch.nn.Linear(32, 2))
        for weights in self.detour[-1].parameters():
            torch.nn.init.zeros_(weights)

    def forward(self, positions: torch.Tensor) -> torch.Tensor:
        offsets = positions[:, None] - CENTRES
        barriers = offsets.square().sum(dim=2) - RADII**2  # positive outside the obstacles
        return self.filter(self.detour(positions) - positions, 2 * offsets, APPROACH * barriers)[0]


def drive(robot: Robot, starts: torch.Tensor) -> torch.Tensor:
    """Returns the robots' positions, indexed by time first."""
    positions = [starts]
    for _ in range(HORIZON):
        positions.append(positions[-1] + PERIOD * robot(positions[-1]))
    return torch.stack(positions)


def main(plot: str | None = None) -> dict[str, float]:
    """Returns the mean distance from the goal before and after training, and the least clearance of any run."""
    torch.manual_seed(0)
    robot, starts = Robot(), torch.stack([torch.full((ROBOTS,), -3.0), torch.linspace(-0.25, 0.25, ROBOTS)], dim=1)
    optimiser, runs, losses = torch.optim.Adam(robot.parameters(), lr=0.02), [], []
    for step in range(STEPS):
        positions = drive(robot, starts)
        loss = positions.norm(dim=2).mean()
        optimiser.zero_grad()
        loss.backward()
        optimiser.step()
        runs.append(positions.detach())
        losses.append(loss.item())
        if step % 10 == 0 or step == STEPS - 1:
            print(f"step {step:3}   mean distance from the goal {losses[-1]:.3f}")
    clearance = float(((torch.stack(runs)[..., None, :] - CENTRES).norm(dim=-1) - RADII).min())
    print(f"least clearance in all of training {clearance:.3f}")
    if plot:
        draw(plot, {"before training": runs[0], "after training": runs[-1]})
    return {"before": losses[0], "after": losses[-1], "clearance": clearance}


def draw(path: str, runs: dict[str, torch.Tensor]) -> None:
    """Plots the robots' tracks, with a dot where each is halfway through its time."""
    from matplotlib.figure import Figure
    from matplotlib.patches import Circle

    figure = Figure((9, 3.3), layout="constrained")
    for axes, (name, run) in zip(figure.subplots(1, 2, sharex=True, sharey=True), runs.items(), strict=True):
        for centre, radius in zip(CENTRES.tolist(), RADII.tolist(), strict=True):
            axes.add_patch(Circle(centre, radius, color="0.8"))
        axes.plot(*run.unbind(dim=2), color="C0", linewidth=1, marker="o", markersize=4, markevery=[HORIZON // 2])
        axes.plot(0, 0, "*", color="C1", markersize=14, zorder=1)
        axes.set(title=name, aspect=1)
    figure.savefig(path, dpi=90)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plot", help="a file to draw the results in, such as plot.png")
    main(parser.parse_args().plot)
