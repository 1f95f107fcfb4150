"""A semidefinite relaxation in PyTorch: learn which features matter for splitting items into two groups.

The best split z in {−1, 1}ⁿ maximises Σ Wᵢⱼzᵢzⱼ for the items' similarities W. The layer solves the relaxation that
is used for the maximum cut, in which a PSD matrix with a unit diagonal stands for zzᵀ. Where the relaxation is tight
its solution does not move with W, so training uses `smoothing`. Only two of the features tell the groups apart.
"""

import argparse

import cvxpy as cp
import torch

from dopt.torch import CvxpyLayer

ITEMS, FEATURES, BATCH, HELD_OUT, STEPS, SMOOTHING = 10, 8, 8, 50, 60, 0.3


class Splitter(torch.nn.Module):
    """Maps the items' features to a matrix that is near 1 for two items in one group, and near −1 otherwise."""

    def __init__(self) -> None:
        super().__init__()
        together, similarity = cp.Variable((ITEMS, ITEMS), PSD=True), cp.Parameter((ITEMS, ITEMS))
        problem = cp.Problem(cp.Maximize(cp.sum(cp.multiply(similarity, together))), [cp.diag(together) == 1])
        self.relaxation = CvxpyLayer(problem, parameters=[similarity], variables=[together])
        self.relevance = torch.nn.Parameter(torch.full((FEATURES,), 0.3))

    def forward(self, features: torch.Tensor) -> torch.Tensor:
        similarity = (features * self.relevance) @ features.mT
        return self.relaxation(similarity, smoothing=SMOOTHING if self.training else None)[0]


def draw_sets(count: int) -> tuple[torch.Tensor, torch.Tensor]:
    """Returns the features of so many sets of items, and the true zzᵀ. Each set has a direction of its own."""
    groups = torch.where(torch.arange(ITEMS) < ITEMS // 2, 1.0, -1.0)
    features, direction = torch.randn(count, ITEMS, FEATURES), torch.randn(count, 1, 2)
    features[..., :2] = 0.4 * features[..., :2] + groups[:, None] * direction / direction.norm(dim=2, keepdim=True)
    return features, torch.outer(groups, groups)


def main(plot: str | None = None) -> dict[str, float]:
    """Returns the share of pairs in new sets that are judged rightly, before and after training."""
    torch.manual_seed(0)
    splitter, (held_out, truth) = Splitter(), draw_sets(HELD_OUT)
    optimiser = torch.optim.Adam(splitter.parameters(), lr=0.03)

    before = splitter.eval()(held_out).detach()
    splitter.train()
    for _ in range(STEPS):
        optimiser.zero_grad()
        (splitter(draw_sets(BATCH)[0]) - truth).square().mean().backward()
        optimiser.step()
    solutions = {"before": before, "after": splitter.eval()(held_out).detach()}

    pairs = ~torch.eye(ITEMS, dtype=torch.bool)
    shares = {name: float((found * truth > 0)[:, pairs].double().mean()) for name, found in solutions.items()}
    for name, share in shares.items():
        print(f"{name:6} training, {share:.0%} of the pairs are judged rightly")
    if plot:
        draw(plot, solutions, splitter.relevance.detach())
    return shares


def draw(path: str, solutions: dict[str, torch.Tensor], relevance: torch.Tensor) -> None:
    """Plots the solution for one new set, whose first five items are a group, and the learnt weights."""
    from matplotlib.figure import Figure

    figure = Figure((9, 3), layout="constrained")
    *matrices, right = figure.subplots(1, 3)
    for axes, (name, found) in zip(matrices, solutions.items(), strict=True):
        image = axes.imshow(found[0].numpy(), cmap="RdBu", vmin=-1, vmax=1)
        axes.set(title=f"solution {name} training", xlabel="item", ylabel="item")
    figure.colorbar(image, ax=matrices, ticks=[-1, 0, 1])
    right.bar(range(FEATURES), relevance.numpy())
    right.set(title="learnt weights", xlabel="feature")
    figure.savefig(path, dpi=90)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plot", help="a file to draw the results in, such as plot.png")
    main(parser.parse_args().plot)
