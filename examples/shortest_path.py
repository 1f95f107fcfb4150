"""Shortest paths in PyTorch: learn to predict a road map's costs by the routes that the predictions lead to.

A route is the solution of a linear program, whose true gradient in the costs is zero. With `smoothing` the layer
returns a blend of routes that responds to every cost. The problem is that of Elmachtoub and Grigas, and their SPO+
loss is trained beside it. The regret is how much more the chosen routes cost than the best ones, on days that
training never sees.
"""

import argparse
import itertools
from collections.abc import Callable

import cvxpy as cp
import numpy as np
import torch

from dopt.torch import CvxpyLayer

SIDE, FEATURES, DAYS, BATCH, EPOCHS, SMOOTHING = 5, 5, 1000, 50, 20, 0.03

# Roads lead east and south on a grid, and every route goes from the first corner to the last.
NODES = list(itertools.product(range(SIDE), repeat=2))
ROADS = [((i, j), end) for i, j in NODES for end in ((i + 1, j), (i, j + 1)) if end in NODES]

Loss = Callable[[torch.Tensor, torch.Tensor], torch.Tensor]


def routing_layer() -> CvxpyLayer:
    """Returns the layer from the roads' costs to their flows. One of its equalities is redundant, as usual."""
    incidence = np.array([[(node == start) - (node == end) for start, end in ROADS] for node in NODES])
    supply = np.array([(node == NODES[0]) - (node == NODES[-1]) for node in NODES])
    flow, cost = cp.Variable(len(ROADS)), cp.Parameter(len(ROADS))
    problem = cp.Problem(cp.Minimize(cost @ flow), [incidence @ flow == supply, flow >= 0])
    return CvxpyLayer(problem, parameters=[cost], variables=[flow], smoothing=SMOOTHING)


def all_routes() -> torch.Tensor:
    """Returns a row of zeros and ones for each route. The grid is small enough to score models by trying them all."""
    routes, length = [], 2 * (SIDE - 1)
    for southward in itertools.combinations(range(length), SIDE - 1):
        rows = np.cumsum([0, *(step in southward for step in range(length))])
        taken = set(itertools.pairwise((row, step - row) for step, row in enumerate(rows)))
        routes.append([road in taken for road in ROADS])
    return torch.tensor(routes, dtype=torch.float64)


ROUTES = all_routes()


def shortest(costs: torch.Tensor) -> torch.Tensor:
    """Returns the best route for each row of costs."""
    return ROUTES[(costs @ ROUTES.T).argmin(dim=1)]


def spo_plus(predicted: torch.Tensor, costs: torch.Tensor) -> torch.Tensor:
    """A convex bound on the regret, which exists only where the unknowns are in a linear objective."""
    tilted = 2 * predicted - costs
    return (tilted * (shortest(costs) - shortest(tilted))).sum(dim=1).mean()


def simulate(seed: int) -> tuple[torch.Tensor, torch.Tensor]:
    """Returns each day's features, with a constant 1, and its costs, which no linear model fits."""
    rng = np.random.default_rng(seed)
    effects, features = rng.integers(0, 2, (len(ROADS), FEATURES)), rng.standard_normal((2 * DAYS, FEATURES))
    costs = ((features @ effects.T / np.sqrt(FEATURES) + 3) ** 6 + 1) / 3.5**6
    costs *= rng.uniform(0.5, 1.5, costs.shape)
    return torch.tensor(np.column_stack([features, np.ones(2 * DAYS)])), torch.tensor(costs)


def train(loss: Loss, features: torch.Tensor, costs: torch.Tensor) -> list[float]:
    """Trains a linear model from least squares on the first days, and returns each epoch's regret on the rest."""
    weights = torch.linalg.lstsq(features[:DAYS], costs[:DAYS]).solution.clone().requires_grad_()
    optimiser, order = torch.optim.Adam([weights], lr=0.01), torch.Generator().manual_seed(0)
    least = (costs[DAYS:] * shortest(costs[DAYS:])).sum()

    def regret() -> float:
        return float((costs[DAYS:] * shortest(features[DAYS:] @ weights)).sum() / least - 1)

    regrets = [regret()]
    for _ in range(EPOCHS):
        for days in torch.randperm(DAYS, generator=order).split(BATCH):
            optimiser.zero_grad()
            loss(features[days] @ weights, costs[days]).backward()
            optimiser.step()
        regrets.append(regret())
    return regrets


def main(plot: str | None = None, seed: int = 1) -> dict[str, float]:
    """Returns the last regret of each method."""
    route, (features, costs) = routing_layer(), simulate(seed)

    def cost_of_routes(predicted: torch.Tensor, costs: torch.Tensor) -> torch.Tensor:
        (flows,) = route(predicted)
        return (costs * flows).sum(dim=1).mean()

    curves = {"smoothed layer": train(cost_of_routes, features, costs), "SPO+": train(spo_plus, features, costs)}
    curves["least squares"] = curves["SPO+"][:1] * (EPOCHS + 1)
    for name, regrets in curves.items():
        print(f"{name:15} regret {regrets[-1]:.1%}")
    if plot:
        draw(plot, curves, {level: route(costs[DAYS], smoothing=level)[0] for level in (0.003, SMOOTHING)})
    return {name: regrets[-1] for name, regrets in curves.items()}


def draw(path: str, curves: dict[str, list[float]], flows: dict[float, torch.Tensor]) -> None:
    """Plots the regrets, and one day's flows at each level of smoothing."""
    from matplotlib.figure import Figure

    figure = Figure((9, 3), layout="constrained")
    left, *maps = figure.subplots(1, 1 + len(flows), width_ratios=[1.7] + [1] * len(flows))
    for name, regrets in curves.items():
        left.plot(100 * np.array(regrets), label=name)
    left.set(xlabel="epoch", ylabel="regret on new days (%)", xticks=range(0, EPOCHS + 1, 5))
    left.legend(loc="upper right", bbox_to_anchor=(1, 0.93))
    for axes, (level, flow) in zip(maps, flows.items(), strict=True):
        for road, amount in zip(ROADS, flow.tolist(), strict=True):
            rows, columns = zip(*road, strict=True)
            axes.plot(columns, rows, color="0.85", linewidth=0.5)
            axes.plot(columns, rows, color="C0", linewidth=7 * amount, solid_capstyle="round")
        axes.set(title=f"flow at smoothing={level}", ylim=(SIDE - 0.7, -0.3))
        axes.set_axis_off()
    figure.savefig(path, dpi=90)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plot", help="a file to draw the results in, such as plot.png")
    parser.add_argument("--seed", type=int, default=1, help="of the simulated costs")
    main(**vars(parser.parse_args()))
