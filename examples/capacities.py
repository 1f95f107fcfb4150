"""Learning constraints in PyTorch: find the capacities of a power network's lines from what its plants produce.

Each hour, the cheapest dispatch meets the demand of six towns on a ring. The flows are not observed. The unknowns are
in the constraints, so losses such as SPO+ do not apply. At the first guess no line is full, so the exact gradient is
zero; with `smoothing`, a constraint has an effect before it binds.
"""

import argparse

import cvxpy as cp
import numpy as np
import torch

from dopt.torch import CvxpyLayer

TOWNS, HOURS, BATCH, STEPS, FIRST_GUESS = 6, 400, 16, 200, 4.0
CAPACITIES = torch.tensor([0.4, 1.6, 0.8, 1.2, 0.6, 1.0], dtype=torch.float64)


def dispatch_layer() -> CvxpyLayer:
    """Returns the layer from prices, demands and capacities to the plants' outputs."""
    output, flow = cp.Variable(TOWNS), cp.Variable(TOWNS)
    price, demand, capacity = cp.Parameter(TOWNS), cp.Parameter(TOWNS), cp.Parameter(TOWNS)
    ring = np.eye(TOWNS) - np.roll(np.eye(TOWNS), 1, axis=0)  # line i leads from town i to the next
    constraints = [output - demand == ring @ flow, output >= 0, flow <= capacity, -capacity <= flow]
    return CvxpyLayer(cp.Problem(cp.Minimize(price @ output), constraints), [price, demand, capacity], [output])


def main(plot: str | None = None) -> dict[str, float]:
    """Returns the largest error of a capacity, after training with each gradient."""
    dispatch, random = dispatch_layer(), torch.Generator().manual_seed(0)
    prices, demands = 0.5 + torch.rand(2, HOURS, TOWNS, generator=random, dtype=torch.float64)
    (observed,) = dispatch(prices, demands, CAPACITIES)

    def train(levels: list[float | None]) -> torch.Tensor:
        logarithms = torch.full_like(CAPACITIES, FIRST_GUESS).log().requires_grad_()
        optimiser, history = torch.optim.Adam([logarithms], lr=0.1), []
        schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimiser, STEPS)
        for level in levels:
            hours = torch.randint(HOURS, (BATCH,), generator=random)
            (output,) = dispatch(prices[hours], demands[hours], logarithms.exp(), smoothing=level)
            optimiser.zero_grad()
            (output - observed[hours]).square().mean().backward()
            optimiser.step()
            schedule.step()
            history.append(logarithms.detach().exp())
        return torch.stack(history)

    # The smoothing falls as training goes on, so that the model ends near the exact problem.
    histories = {"smoothed": train(np.geomspace(0.03, 0.001, STEPS).tolist()), "exact": train([None] * STEPS)}
    for name, capacities in {"true": CAPACITIES[None], **histories}.items():
        print(f"{name:9}", *(f"{capacity:.2f}" for capacity in capacities[-1]))
    if plot:
        draw(plot, histories)
    return {name: float((history[-1] - CAPACITIES).abs().max()) for name, history in histories.items()}


def draw(path: str, histories: dict[str, torch.Tensor]) -> None:
    """Plots each line's capacity during training, beside the true one."""
    from matplotlib.figure import Figure

    figure = Figure((9, 3), layout="constrained")
    for axes, (name, history) in zip(figure.subplots(1, 2, sharey=True), histories.items(), strict=True):
        axes.plot(history)
        axes.hlines(CAPACITIES, 0, STEPS, [f"C{line}" for line in range(TOWNS)], "dotted")
        axes.set(title=f"{name} gradient", xlabel="step", ylim=(0, 1.1 * FIRST_GUESS))
    figure.axes[0].set_ylabel("capacities (dotted: true)")
    figure.savefig(path, dpi=90)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plot", help="a file to draw the results in, such as plot.png")
    main(parser.parse_args().plot)
